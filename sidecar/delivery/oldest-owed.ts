import type { Cursor } from '../flow/contracts.ts';
import type { Log } from '../log/contracts.ts';
import { isPassingReadFault } from '../log/reader.ts';

/** For one look, so that /status stays quick. The next look goes on from there. */
const BYTES_MAX = 4 * 1024 * 1024;

/** Finds when the first record that a cursor is owed was received. It reads only when the cursor has moved. */
export class OldestOwed {
  readonly #log: Log;
  readonly #cursor: Cursor;
  /** Nothing between the cursor and here is owed. */
  #position = 0;
  #isOwed: (() => boolean) | undefined;
  #receivedAtMs = Infinity;

  constructor(log: Log, cursor: Cursor) {
    this.#log = log;
    this.#cursor = cursor;
  }

  /** Infinity if it is owed nothing, or none has been found yet. */
  receivedAtMs(): number {
    const cursor = this.#cursor;
    if (cursor.lagRecords === 0) return Infinity;
    if (this.#position >= cursor.position && this.#isOwed?.()) return this.#receivedAtMs;
    this.#isOwed = undefined;
    const reader = this.#log.reader(cursor.position);
    try {
      reader.seek((this.#position = Math.max(this.#position, cursor.position)));
      for (let bytes = 0; bytes < BYTES_MAX; this.#position = reader.position) {
        const entry = reader.next();
        if (!entry) break;
        while (entry.nextRun()) {
          const { label, position } = entry;
          if (!cursor.selects(label, position)) continue;
          this.#position = position;
          this.#isOwed = () => cursor.selects(label, position);
          return (this.#receivedAtMs = entry.receivedAtMs);
        }
        bytes += entry.end - entry.start;
      }
      return Infinity;
    } catch (error) {
      if (!isPassingReadFault(error)) throw error;
      return this.#receivedAtMs;
    } finally {
      reader.release?.();
    }
  }
}
