// The log as far as it is in the bucket, for a projection that must never show what a lost disk would undo.
import type { EntryReader } from '../record/entry-reader.ts';
import type { Log, LogReader, Projection, Runs } from './contracts.ts';
import { isPassingReadFault } from './reader.ts';
import type { TermLog } from './term-log.ts';

/** Past this, the last range grows instead, and the entries between are read in vain. */
const RANGES_MAX = 4096;

export class ReplicatedView implements Log {
  readonly id: string;
  readonly runs: Runs;
  /** It begins at the log's, since the projection must know of every entry before new ones are written. */
  durablePosition: number;
  /** The end of the last wanted entry that was replayed at the start. */
  replayedPosition = 0;
  readonly #log: TermLog;
  readonly #wants: (entry: EntryReader) => boolean;
  readonly #reader: LogReader;
  /** Wanted entries that are durable, and not replicated yet. */
  readonly #ranges: { start: number; end: number }[] = [];

  /** The projection is given only the entries that it `wants`, so that the others are not read twice. */
  constructor(log: TermLog, wants: (entry: EntryReader) => boolean) {
    this.id = log.id;
    this.runs = log.runs;
    this.durablePosition = log.durablePosition;
    this.#log = log;
    this.#wants = wants;
    this.#reader = log.reader(log.durablePosition);
  }

  get startPosition(): number {
    return this.#log.startPosition;
  }

  get streamsStartPosition(): number {
    return this.#log.streamsStartPosition;
  }

  reader(position: number, options?: { keepBytes?: boolean }): LogReader {
    return this.#log.reader(position, options);
  }

  onDurable(listener: () => void): () => void {
    return this.#log.onDurable(listener);
  }

  /** For one projection. */
  project(projection: Projection, from: number): Promise<void> | undefined {
    this.#log.onReplicated = () => this.#catchUp(projection);
    const delayed: Projection = {
      apply: (entry) => {
        if (!this.#wants(entry)) return;
        if (entry.endPosition > this.durablePosition) return this.#note(entry);
        this.replayedPosition = entry.endPosition;
        projection.apply(entry.rewind());
      },
      flush: () => this.#catchUp(projection),
      get savedPosition() {
        return projection.savedPosition;
      },
      save: async () => projection.save?.(this.durablePosition),
      trim: (position) => projection.trim?.(position),
    };
    return this.#log.project(delayed, from);
  }

  #note({ position, endPosition }: EntryReader): void {
    const last = this.#ranges.at(-1);
    if (last && (last.end === position || this.#ranges.length >= RANGES_MAX)) last.end = endPosition;
    else this.#ranges.push({ start: position, end: endPosition });
  }

  #catchUp(projection: Projection): void {
    const limit = Math.min(this.#log.replicatedPosition, this.#log.durablePosition);
    try {
      for (let range = this.#ranges[0]; range?.start < limit; range = this.#ranges[0]) {
        this.#reader.seek(range.start);
        const entry = this.#reader.next();
        if (entry && entry.position >= limit) range.start = entry.position;
        else if (entry && entry.position < range.end) {
          range.start = entry.endPosition;
          projection.apply(entry);
        } else range.start = range.end;
        if (range.start >= range.end) this.#ranges.shift();
      }
    } catch (error) {
      // The log's housekeeping calls again.
      if (!isPassingReadFault(error)) throw error;
    }
    this.durablePosition = Math.max(this.durablePosition, Math.min(limit, this.#ranges[0]?.start ?? limit));
    projection.flush?.(this.durablePosition);
  }
}
