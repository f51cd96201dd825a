import { join } from 'node:path';
import type { Logger } from 'pino';
import type { Disk } from '../disk/disk.ts';
import type { Segments } from './segments.ts';
import { type Format, writeStateFile } from '../disk/state-file.ts';

const FORMAT: Format = { magic: 'WDMG', version: 1 };
const NAME_PATTERN = /^(\d+)-(\d+)\.bytes$/;
const COPY_BYTES_MAX = 1024 * 1024;
const COPIES_MAX = 64;

/** Counts and logs each damaged range once, and keeps a copy under `damaged/` for whoever wants a look. */
export class DamageReport {
  bytes = 0;
  readonly #positions = new Set<number>();
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #segments: Segments;
  readonly #logger: Logger;

  constructor(disk: Disk, dataDirectory: string, segments: Segments, logger: Logger) {
    this.#disk = disk;
    this.#directory = join(dataDirectory, 'damaged');
    this.#segments = segments;
    this.#logger = logger;
    for (const name of disk.list(this.#directory)) {
      const match = NAME_PATTERN.exec(name);
      if (match) this.#count(Number(match[1]), Number(match[2]));
    }
  }

  add(position: number, endPosition: number): void {
    if (!this.#count(position, endPosition)) return;
    const segment = this.#segments.all[this.#segments.indexOf(position)]?.path;
    this.#logger.error(
      { segment, position, bytes: endPosition - position },
      'part of the log is damaged: the request that it held is lost, and reading goes on after it',
    );
    if (this.#positions.size > COPIES_MAX) return;
    this.#keepCopy(position, endPosition).catch((error: Error) => {
      this.#logger.warn(`cannot keep a copy of the damaged bytes: ${error.message}`);
    });
  }

  #count(position: number, endPosition: number): boolean {
    if (this.#positions.has(position)) return false;
    this.#positions.add(position);
    this.bytes += endPosition - position;
    return true;
  }

  async #keepCopy(position: number, endPosition: number): Promise<void> {
    const copy = Buffer.alloc(Math.min(endPosition - position, COPY_BYTES_MAX));
    this.#segments.read(position, copy, copy.length);
    await this.#disk.makeDirectory(this.#directory);
    await writeStateFile(join(this.#directory, `${position}-${endPosition}.bytes`), FORMAT, copy, this.#disk);
  }
}
