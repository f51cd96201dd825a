// Where each session was left. A publisher's SETUP names what it will send next, so a receiver that came
// back without these would skip whatever was sent, and not yet stored, when it went away.
import { dirname, join } from 'node:path';
import { localDisk } from '../../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../../disk/state-file.ts';
import type { Shape } from './wire.ts';

const FORMAT: Format = { magic: 'WAER', version: 1 };
const CHECKPOINTS_MAX = 1024;
const SAVE_INTERVAL_MS = 500;
/** A publisher keeps half a term for NAKs, so a fast one is saved every quarter; but not more often than this. */
const SAVE_DISTANCE_BYTES_MIN = 1024 * 1024;

/** Session id and initial term id are both random, and together tell one publication from any other. */
function keyOf({ sessionId, initialTermId, streamId, termLength }: Shape): string {
  return `${sessionId} ${initialTermId} ${streamId} ${termLength}`;
}

export class Checkpoints {
  /** Whether the file was there and could not be used. */
  readonly wasDamaged: boolean;
  readonly #path: string;
  readonly #onError: (error: unknown) => void;
  /** The least recently moved come first. */
  readonly #positions: Map<string, number>;
  #timer: NodeJS.Timeout | undefined;
  #unsaved = false;
  #saving = Promise.resolve();

  constructor(dataDirectory: string, sourceName: string, onError: (error: unknown) => void) {
    this.#path = join(dataDirectory, 'aeron', `${sourceName}.bookmarks`);
    this.#onError = onError;
    const file = readStateFile(this.#path, FORMAT);
    this.wasDamaged = file.state === 'damaged';
    this.#positions = new Map(
      file.state === 'whole' ? (JSON.parse(file.payload.toString()) as [string, number][]) : [],
    );
  }

  get(shape: Shape): number | undefined {
    return this.#positions.get(keyOf(shape));
  }

  /** `position` lies between two messages, and all before it are acknowledged. Undefined forgets the session. */
  set(shape: Shape, position: number | undefined): void {
    const key = keyOf(shape);
    const previous = this.#positions.get(key);
    this.#positions.delete(key);
    if (position !== undefined) this.#positions.set(key, position);
    if (this.#positions.size > CHECKPOINTS_MAX)
      this.#positions.delete(this.#positions.keys().next().value as string);
    this.#unsaved = true;
    this.#timer ??= setTimeout(() => void this.flush(), SAVE_INTERVAL_MS);
    const distance = Math.max(shape.termLength / 4, SAVE_DISTANCE_BYTES_MIN);
    // A new session at once: after a crash, one without a checkpoint would skip ahead with no warning.
    if (previous === undefined || Math.floor((position ?? 0) / distance) !== Math.floor(previous / distance))
      void this.flush();
  }

  /** Saves any change now. A failure is only reported, and the next call tries again. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saving = this.#saving
      .then(() => this.#save())
      .catch((error) => {
        this.#unsaved = true;
        this.#onError(error);
      });
    return this.#saving;
  }

  async #save(): Promise<void> {
    if (!this.#unsaved) return;
    this.#unsaved = false;
    await localDisk.makeDirectory(dirname(this.#path));
    await writeStateFile(this.#path, FORMAT, Buffer.from(JSON.stringify([...this.#positions])));
  }
}
