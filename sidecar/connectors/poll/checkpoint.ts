import { join } from 'node:path';
import type { PollSourceSpec } from '../../../crds/connectors/poll.ts';
import { localDisk } from '../../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../../disk/state-file.ts';
import { redactUrl } from '../../net/http/client.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { digestOf, type StoredRecords } from './repeats.ts';

/** Version 1 has only `cursor` and `taken`, and its cursor is never a URL. */
export const CHECKPOINT_FORMAT: Format = { magic: 'WPOL', version: 2 };

export interface Validators {
  etag?: string | undefined;
  lastModified?: string | undefined;
}

export interface Checkpoint extends StoredRecords {
  /** A parameter's value, or a next URL. */
  cursor?: string | undefined;
  /** Set if `cursor` is a URL: the configured origin and path from which it was reached. */
  startedAt?: string | undefined;
  /** Of the page at `cursor`. */
  validators?: Validators | undefined;
  /** A digest of the settings under which it was made. */
  settings?: string | undefined;
  /** Under those settings, a reply has had the cursor's field. */
  isCursorProven?: boolean;
}

/** What every checkpoint says of the settings that made it. */
export function originOf(spec: PollSourceSpec): Pick<Checkpoint, 'startedAt' | 'settings'> {
  const { url, records, cursor, format } = spec;
  const location = redactUrl(url);
  const settings = JSON.stringify([location, new URL(url).search, records, cursor, format]);
  return {
    startedAt: cursor && cursor.param === undefined ? location : undefined,
    settings: digestOf([Buffer.from(settings)]),
  };
}

/** What still holds of a stored checkpoint, after any edit of the source. */
export function applicable(stored: Checkpoint, spec: PollSourceSpec): Checkpoint {
  const { startedAt, settings } = originOf(spec);
  // A next URL would override an edited `url` for ever, and is no value for a parameter.
  if (stored.startedAt !== startedAt) return {};
  return {
    ...stored,
    boundary: spec.cursor?.inclusive ? stored.boundary : undefined,
    validators: spec.conditional && stored.settings === settings ? stored.validators : undefined,
  };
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
