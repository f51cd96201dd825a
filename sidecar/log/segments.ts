// The segment files. Each holds a stretch of the log, frame for frame as the terms held it, after a
// header of one page. Its name is the position at which it starts; it ends where the next starts.
import { join } from 'node:path';
import type { Disk, DiskFile } from '../disk/disk.ts';
import { type Format, seal, unseal } from '../disk/state-file.ts';
import type { StoredRun } from './runs.ts';

export const SEGMENT_HEADER_BYTES = 4096;
const FORMAT: Format = { magic: 'WSEG', version: 2 };
const NAME_PATTERN = /^(\d{20})\.segment$/;
const OPEN_FILES_MAX = 32;

/** What tells one log from another. The session id is never shown, so no record can pose as a frame. */
export interface LogIdentity {
  id: string;
  sessionId: number;
}

export interface Segment {
  readonly basePosition: number;
  readonly path: string;
  readonly createdAtMs: number;
  /** The first chunk of the oldest request that was open when it began; else `basePosition`. */
  readonly dependsOnPosition: number;
  /** Undefined when its header is damaged. */
  readonly identity: LogIdentity | undefined;
  /** The latest runs, ending with the one that wrote it. Format version 1 has none. */
  readonly runs?: readonly StoredRun[] | undefined;
  fileBytes: number;
}

export class Segments {
  readonly directory: string;
  /** Oldest first. */
  readonly all: Segment[] = [];
  readonly #disk: Disk;
  readonly #leaving: Segment[] = [];
  #removing: Promise<void> | undefined;
  readonly #readFiles = new Map<Segment, DiskFile>();

  /** Reads the headers, and changes nothing. */
  constructor(disk: Disk, directory: string) {
    this.#disk = disk;
    this.directory = directory;
    for (const name of disk.list(directory).sort()) {
      const match = NAME_PATTERN.exec(name);
      if (match) this.all.push(this.#describe(join(directory, name), Number(match[1])));
    }
  }

  get last(): Segment | undefined {
    return this.all[this.all.length - 1];
  }

  get storedBytes(): number {
    return this.all.reduce((sum, segment) => sum + segment.fileBytes, 0);
  }

  /** What the disk is about to get back. */
  get leavingBytes(): number {
    return this.#leaving.reduce((sum, segment) => sum + segment.fileBytes, 0);
  }

  /** The index of the segment that holds `position`; -1 if it is before the first. */
  indexOf(position: number): number {
    let low = -1;
    for (let high = this.all.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if (this.all[middle].basePosition <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Where the segment that holds `position` ends; Infinity for the last. */
  endOf(position: number): number {
    return this.all[this.indexOf(position) + 1]?.basePosition ?? Infinity;
  }

  /** Reads from one segment. Fewer bytes than asked means that its file ends early. */
  read(position: number, target: Buffer, length: number): number {
    const segment = this.all[this.indexOf(position)];
    return segment ? this.#readFile(segment).read(target, 0, length, fileOffset(segment, position)) : 0;
  }

  /** Adds a segment that holds only its header, durably, and returns its file, open for writing. */
  async begin(fields: Omit<Segment, 'path' | 'fileBytes'>): Promise<DiskFile> {
    const path = join(this.directory, `${String(fields.basePosition).padStart(20, '0')}.segment`);
    const header = Buffer.alloc(SEGMENT_HEADER_BYTES);
    seal(FORMAT, Buffer.from(JSON.stringify(fields))).copy(header);
    // Renamed into place, so that a segment never exists without its header.
    const temporary = join(this.directory, 'next.segment.new');
    const file = this.#disk.open(temporary, 'create');
    try {
      file.write(header, 0, header.length, 0);
      await file.sync();
      this.#disk.rename(temporary, path);
      if (this.last?.path === path) this.#forget(this.all.length - 1);
      this.all.push({ ...fields, path, fileBytes: header.length });
      await this.#disk.syncDirectory(this.directory);
      return file;
    } catch (error) {
      file.close();
      throw error;
    }
  }

  /** The oldest segment leaves the log now, and the disk in its turn. */
  removeOldest(): void {
    this.#leaving.push(this.all[0]);
    this.#forget(0);
    this.removeLeaving();
  }

  /** One at a time, each synced, or a power cut could bring an older one back and leave a hole after it. */
  removeLeaving(): void {
    if (this.#removing || this.#leaving.length === 0) return;
    this.#disk.remove(this.#leaving[0].path);
    this.#leaving.shift();
    this.#removing = this.#disk
      .syncDirectory(this.directory)
      .finally(() => (this.#removing = undefined))
      .then(() => this.removeLeaving())
      // Housekeeping calls again.
      .catch(() => {});
  }

  async removed(): Promise<void> {
    while (this.#removing) await this.#removing;
  }

  close(): void {
    for (const file of this.#readFiles.values()) file.close();
    this.#readFiles.clear();
  }

  #forget(index: number): void {
    const [segment] = this.all.splice(index, 1);
    this.#closeReadFile(segment);
  }

  #closeReadFile(segment: Segment): void {
    this.#readFiles.get(segment)?.close();
    this.#readFiles.delete(segment);
  }

  #readFile(segment: Segment): DiskFile {
    let file = this.#readFiles.get(segment);
    if (file) return file;
    if (this.#readFiles.size >= OPEN_FILES_MAX)
      this.#closeReadFile(this.#readFiles.keys().next().value as Segment);
    file = this.#disk.open(segment.path, 'read');
    this.#readFiles.set(segment, file);
    return file;
  }

  #describe(path: string, basePosition: number): Segment {
    const file = this.#disk.open(path, 'read');
    try {
      const bytes = Buffer.alloc(SEGMENT_HEADER_BYTES);
      file.read(bytes, 0, bytes.length, 0);
      const header = unseal(FORMAT, bytes, path);
      // Its frames check themselves, so a damaged header only makes retention assume the worst.
      const fields =
        header.state === 'whole'
          ? (JSON.parse(header.payload.toString()) as Segment)
          : { createdAtMs: Date.now(), dependsOnPosition: 0, identity: undefined };
      return { ...fields, basePosition, path, fileBytes: file.size() };
    } finally {
      file.close();
    }
  }
}

export function fileOffset(segment: Segment, position: number): number {
  return SEGMENT_HEADER_BYTES + position - segment.basePosition;
}
