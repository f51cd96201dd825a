import type { Log, LogReader } from '../../log/contracts.ts';
import type { EntryReader } from '../../record/entry-reader.ts';

/** A reader that remembers its last entry, since a large one is sent in many pieces. */
export class EntryCache {
  /** Whether the last `from` passed over records that have been freed. */
  skippedFreed = false;
  readonly #log: Log;
  readonly #reader: LogReader;
  #entry: EntryReader | undefined;

  constructor(log: Log) {
    this.#log = log;
    this.#reader = log.reader(log.durablePosition);
  }

  /** The entry at exactly this position. */
  at(position: number): EntryReader | undefined {
    if (position < this.#log.startPosition) return undefined;
    if (this.#entry?.position !== position) {
      // A read that throws may have overwritten the last entry's bytes.
      this.#entry = undefined;
      this.#entry = this.#reader.readAt(position);
    }
    return this.#entry?.rewind();
  }

  /** The first entry at or after this position, which must be one that the log has given. */
  from(position: number): EntryReader | undefined {
    this.skippedFreed = false;
    if (this.#entry?.position !== position) {
      if (this.#reader.position !== position) this.#reader.seek(position);
      this.#entry = undefined;
      this.#entry = this.#reader.next();
      this.skippedFreed = this.#reader.skippedFreed ?? false;
    }
    return this.#entry?.rewind();
  }
}
