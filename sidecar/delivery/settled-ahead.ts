import type { Runs } from '../log/contracts.ts';
import type { LogRecord } from '../record/entry.ts';
import { NO_KEY, orderKeyOf } from './order-key.ts';
import type { RetryQueue } from './retry-queue/queue.ts';

/** Past this many, a record that is settled already is sent again, as after any crash. */
const RECORDS_MAX = 100_000;

export type Place = Pick<LogRecord, 'position' | 'index'>;

/**
 * Records that the cursor has not passed, and that must not be sent from the log: probes that were taken,
 * records that were skipped by id, and those that an earlier sender moved to the retry queue.
 */
export class SettledAhead {
  readonly #entries = new Map<number, Set<number>>();
  /** A key's records are settled in order, so all of them up to this place are. */
  readonly #keys = new Map<number, Place>();
  /** The ends of entries of which the sink is owed nothing more. */
  readonly #wholeEntries = new Map<number, number>();
  #keysUntilPosition = -1;
  #firstPosition = Infinity;
  #records = 0;

  get isFull(): boolean {
    return this.#records + this.#keys.size >= RECORDS_MAX;
  }

  /** `entry` says how many records the sink selects in the record's entry, and where that ends. */
  add({ position, index }: Place, entry?: { records: number; endPosition: number }): void {
    const indexes = this.#entries.get(position) ?? new Set();
    this.#entries.set(position, indexes.add(index));
    this.#firstPosition = Math.min(this.#firstPosition, position);
    this.#records++;
    if (indexes.size === entry?.records) this.#wholeEntries.set(position, entry.endPosition);
  }

  /** Adds what an earlier sender moved to the retry queue, and the cursor at `position` has not passed. */
  addWaiting(queue: RetryQueue, position: number, runs: Runs): Promise<void> {
    return queue.load(position, ({ record, orderKey }) => {
      // In a restored directory, its place may be another record's by now.
      if (runs.placeOf(record.id as string)) this.#addWithItsKey(record, orderKey);
    });
  }

  #addWithItsKey(record: LogRecord, orderKey: number): void {
    const { position, index } = record;
    if (this.isFull && !this.#keys.has(orderKey)) return;
    if (orderKey === NO_KEY) return this.add(record);
    this.#keys.set(orderKey, { position, index });
    this.#keysUntilPosition = Math.max(this.#keysUntilPosition, position);
  }

  hasPlace({ position, index }: Place): boolean {
    return this.#entries.get(position)?.has(index) ?? false;
  }

  has(record: LogRecord): boolean {
    if (this.hasPlace(record)) return true;
    const last = record.position <= this.#keysUntilPosition && this.#keys.get(orderKeyOf(record));
    return last ? (record.position - last.position || record.index - last.index) <= 0 : false;
  }

  hasWhole(position: number, endPosition: number): boolean {
    return (this.#wholeEntries.get(position) ?? -1) >= endPosition;
  }

  /** Whether it may have a record from these entries. */
  overlaps(firstPosition: number, lastPosition: number): boolean {
    if (firstPosition <= this.#keysUntilPosition) return true;
    if (lastPosition < this.#firstPosition) return false;
    if (firstPosition === lastPosition) return this.#entries.has(firstPosition);
    for (const position of this.#entries.keys())
      if (position >= firstPosition && position <= lastPosition) return true;
    return false;
  }

  /** The cursor has reached `position`. */
  trim(position: number): void {
    if (position > this.#keysUntilPosition && this.#keys.size > 0) this.#keys.clear();
    if (position <= this.#firstPosition) return;
    this.#firstPosition = Infinity;
    for (const [each, indexes] of this.#entries) {
      if (each >= position) {
        this.#firstPosition = Math.min(this.#firstPosition, each);
        continue;
      }
      this.#records -= indexes.size;
      this.#entries.delete(each);
      this.#wholeEntries.delete(each);
    }
  }
}
