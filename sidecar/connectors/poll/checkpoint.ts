import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { localDisk } from '../../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../../disk/state-file.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';

export const CHECKPOINT_FORMAT: Format = { magic: 'WPOL', version: 1 };

export interface Checkpoint {
  cursor?: string | undefined;
  /** A last page gives no new cursor, and so is fetched again. These are its records that were stored. */
  taken?: { count: number; digest: string };
}

export function digestOf(records: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const record of records) hash.update(`${record.length}:`).update(record);
  return hash.digest('base64');
}

/** How many of the page's first records were stored when it was last fetched. */
export function alreadyTaken({ taken }: Checkpoint, records: readonly Buffer[]): number {
  return taken && digestOf(records.slice(0, taken.count)) === taken.digest ? taken.count : 0;
}

export class CheckpointFile {
  readonly #directory: string;
  readonly #path: string;
  readonly #tracker: SourceHealthTracker;
  #unsaved: Checkpoint | undefined;
  #saving: Promise<void> | undefined;

  constructor(dataDirectory: string, source: string, tracker: SourceHealthTracker) {
    this.#directory = join(dataDirectory, 'poll');
    this.#path = join(this.#directory, `${source}.cursor`);
    this.#tracker = tracker;
  }

  read(): Checkpoint {
    const file = readStateFile(this.#path, CHECKPOINT_FORMAT);
    if (file.state === 'whole') return JSON.parse(file.payload.toString()) as Checkpoint;
    if (file.state === 'damaged')
      this.#tracker.logger.warn(`${this.#path} is damaged; polling from the start`);
    return {};
  }

  /** In the background. Of the checkpoints that come during one write, only the last is written. */
  save(checkpoint: Checkpoint): void {
    this.#unsaved = checkpoint;
    void this.flush();
  }

  /** Also tries again after a failed write. Never rejects: a failure is reported. */
  flush(): Promise<void> {
    this.#saving ??= this.#write();
    return this.#saving;
  }

  async #write(): Promise<void> {
    // Lets `flush` keep the promise before it is cleared below.
    await Promise.resolve();
    try {
      for (let checkpoint = this.#unsaved; checkpoint; checkpoint = this.#unsaved) {
        await localDisk.makeDirectory(this.#directory);
        await writeStateFile(this.#path, CHECKPOINT_FORMAT, Buffer.from(JSON.stringify(checkpoint)));
        if (this.#unsaved === checkpoint) this.#unsaved = undefined;
      }
      this.#tracker.report('cursor', undefined);
    } catch (error) {
      this.#tracker.report('cursor', new Error(`cannot store the cursor: ${(error as Error).message}`));
    }
    this.#saving = undefined;
  }
}
