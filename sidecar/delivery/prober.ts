// While everything fails, a record from elsewhere in the backlog may still pass, and so show that the sink
// is up. This picks them: the newest, and others at doubling distances from the cursor.
import type { Clock } from '../base/clock.ts';
import type { Cursor } from '../flow/contracts.ts';
import type { Log, LogReader } from '../log/contracts.ts';
import { isPassingReadFault } from '../log/reader.ts';
import type { LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { copyOf } from './batch.ts';
import { NO_KEY, orderKeyOf } from './order-key.ts';
import type { Place, SettledAhead } from './settled-ahead.ts';

const PLACES_AT_EACH_DISTANCE = 8;
/** One bit for each key that has been seen. A key that shares another's bit is only passed over. */
const KEY_BITS = 2 ** 23;
const TURN_BYTES_MAX = 512 * 1024;
const STEP_BYTES = 64;
const RESTART_MS = 5000;

export interface Probe {
  record: LogRecord;
  /** How many records the sink selects in its entry, and where that ends. */
  entry: { records: number; endPosition: number };
}

export interface ProberParts {
  log: Pick<Log, 'reader'>;
  cursor: Cursor;
  ahead: SettledAhead;
  clock: Clock;
  random: () => number;
  /** What the sender has read and not settled, with each key's records in order. */
  unsettled(): Iterable<LogRecord>;
  /** The last record that the sender has read; the index is -1 if it has read none of that entry. */
  readPlace(): Place;
  /** Whether the record is still owed, and is not being tried anyway. */
  isWorthTrying(record: LogRecord): boolean;
}

/** One pass over what the sink is owed. It goes on with what arrives later. */
interface Search {
  readonly startedAtMs: number;
  readonly from: Place;
  readonly reader: LogReader;
  seenKeys: Uint8Array | undefined;
  /** How many records have been found that are first of their key. */
  count: number;
  /** At index n, a random sample of those from the 2^n-th up to the 2^(n+1)-th. */
  readonly samples: Place[][];
  newest: Place | undefined;
}

export class Prober {
  readonly #parts: ProberParts;
  #search: Search | undefined;
  #cancelTurn: (() => void) | undefined;
  #distance = 0;
  #newestWasLast = false;

  constructor(parts: ProberParts) {
    this.#parts = parts;
  }

  /** A record that overtakes no other of its key, if one is known now. */
  next(): Probe | undefined {
    if (this.#parts.ahead.isFull) return undefined;
    const search = (this.#search ??= this.#begin());
    if (!this.#cancelTurn) this.#turn();
    for (let place = this.#pick(search); place; place = this.#pick(search)) {
      const probe = this.#read(place);
      if (probe && this.#parts.isWorthTrying(probe.record)) return probe;
    }
    if (!this.#cancelTurn && this.#parts.clock.now() - search.startedAtMs > RESTART_MS) this.reset();
    return undefined;
  }

  /** Forgets what it has found. Call it when the sink is up again. */
  reset(): void {
    this.#cancelTurn?.();
    this.#search = this.#cancelTurn = undefined;
  }

  #begin(): Search {
    const { log, clock } = this.#parts;
    const from = this.#parts.readPlace();
    const reader = log.reader(from.position);
    const found = { seenKeys: undefined, count: 0, samples: [], newest: undefined };
    const search: Search = { startedAtMs: clock.now(), from, reader, ...found };
    this.#newestWasLast = false;
    for (const record of this.#parts.unsettled()) this.#offer(search, record, orderKeyOf(record));
    return search;
  }

  #pick(search: Search): Place | undefined {
    const { samples, newest } = search;
    // The newest takes turns with the others, or steady traffic would leave them none.
    for (let tries = newest && !this.#newestWasLast ? 0 : samples.length; tries > 0; tries--) {
      const sample = samples[this.#distance++ % samples.length];
      if (sample.length === 0) continue;
      this.#newestWasLast = false;
      return sample.splice(Math.floor(this.#parts.random() * sample.length), 1)[0];
    }
    this.#newestWasLast = true;
    search.newest = undefined;
    return newest;
  }

  readonly #turn = (): void => {
    const search = this.#search as Search;
    this.#cancelTurn = undefined;
    for (let budget = TURN_BYTES_MAX; budget > 0; ) {
      const entry = unlessUnreadable(() => search.reader.next());
      if (!entry) return;
      this.#searchEntry(search, entry);
      budget -= STEP_BYTES + entry.end - entry.start;
    }
    this.#cancelTurn = this.#parts.clock.after(0, this.#turn);
  };

  #searchEntry(search: Search, entry: EntryReader): void {
    const readIndex = entry.position === search.from.position ? search.from.index : -1;
    while (entry.nextRun()) {
      const { label } = entry;
      if (!this.#parts.cursor.selects(label, entry.position)) continue;
      while (entry.nextRecord()) {
        if (entry.index > readIndex)
          this.#offer(search, entry, orderKeyOf({ label, key: entry.attributes().key }));
      }
    }
  }

  #offer(search: Search, place: Place, orderKey: number): void {
    if (this.#parts.ahead.hasPlace(place)) return;
    if (orderKey !== NO_KEY) {
      const seen = (search.seenKeys ??= new Uint8Array(KEY_BITS / 8));
      const bit = orderKey & (KEY_BITS - 1);
      if (seen[bit >>> 3] & (1 << (bit & 7))) return;
      seen[bit >>> 3] |= 1 << (bit & 7);
    }
    search.newest = { position: place.position, index: place.index };
    const distance = Math.floor(Math.log2(++search.count));
    const sample = (search.samples[distance] ??= []);
    const slot = Math.floor(this.#parts.random() * (search.count - 2 ** distance + 1));
    if (sample.length < PLACES_AT_EACH_DISTANCE) sample.push(search.newest);
    else if (slot < sample.length) sample[slot] = search.newest;
  }

  #read({ position, index }: Place): Probe | undefined {
    const { log, cursor } = this.#parts;
    if (position < cursor.position) return undefined;
    const entry = unlessUnreadable(() => log.reader(position).readAt(position));
    let record: LogRecord | undefined;
    let records = 0;
    while (entry?.nextRun()) {
      if (!cursor.selects(entry.label, position)) continue;
      records += entry.runRecordCount;
      while (!record && entry.nextRecord()) if (entry.index === index) record = copyOf(entry.record());
    }
    return entry && record && { record, entry: { records, endPosition: entry.endPosition } };
  }
}

/** The sender's own reader reports a log that cannot be read. A probe can wait. */
function unlessUnreadable(read: () => EntryReader | undefined): EntryReader | undefined {
  try {
    return read();
  } catch (error) {
    if (isPassingReadFault(error)) return undefined;
    throw error;
  }
}
