// Decides for each dead letter in the log whether a sink has taken it, and copies those that none will
// take into the store. It keeps the log from dropping a letter until one or the other has happened.
import { join } from 'node:path';
import { setImmediate as yieldTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Cursor } from '../../flow/contracts.ts';
import type { Log, Projection } from '../../log/contracts.ts';
import { whenFetched } from '../../log/pending-read.ts';
import { type Disk, localDisk } from '../../disk/disk.ts';
import type { Label } from '../../record/entry.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { readStateFile, writeStateFile } from '../../disk/state-file.ts';
import { backoffMs } from '../../base/backoff.ts';
import { isDeadLetter } from '../../record/dead-letter.ts';
import { Mutex } from '../../base/mutex.ts';
import { type EncodedRecord, RecordStore } from '../store.ts';

const FORMAT = { magic: 'WDLK', version: 1 };
/** Past this, the last range grows instead, and the entries between its letters are read in vain. */
const RANGES_MAX = 4096;
const TURN_BYTES_MAX = 1024 * 1024;

/** A sink that has selected `_dead` ever since its cursor was at `from`. */
interface Taker {
  /** The sink's identity. */
  name: string;
  from: number;
  /** Once it no longer selects them: it took those before this position. */
  until?: number;
}

interface State {
  logId: string;
  position: number;
  lastId: number;
  takers: Taker[];
}

/** Entries with letters that are not settled yet. */
interface Range {
  start: number;
  end: number;
  /** Their stored size. A large entry lies in chunks before its position, so this can pass the span. */
  bytes: number;
  /** It holds a letter that was refused in its turn, which no sink will see. */
  refused: boolean;
}

export interface CollectorOptions {
  dataDirectory: string;
  log: Log;
  logger: Logger;
  disk?: Disk;
  bytesByProducer?: Map<string, number>;
}

/** A replayed letter is for its target alone, whose cursor keeps it. */
const isOwn = (label: Label): boolean => isDeadLetter(label) && !label.target;

export class DeadLetterCollector implements Projection {
  readonly store: RecordStore;
  savedPosition: number;
  readonly replays = isOwn;
  readonly #options: CollectorOptions;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #ranges: Range[] = [];
  readonly #closing = new AbortController();
  #takers: Taker[];
  /** Unknown until the sinks are configured, and while they change. */
  #cursors: ReadonlyMap<string, Cursor> | undefined;
  #appliedPosition: number;
  #savedText = '';
  #copying: Promise<void> | undefined;
  readonly #saves = new Mutex();

  constructor(options: CollectorOptions) {
    const { dataDirectory, log, logger, disk = localDisk } = options;
    this.#options = options;
    this.#disk = disk;
    this.#path = join(dataDirectory, 'dead.state');
    const file = readStateFile(this.#path, FORMAT, disk);
    const found: State | undefined = file.state === 'whole' ? JSON.parse(file.payload.toString()) : undefined;
    const state = found?.logId === log.id ? found : undefined;
    this.store = new RecordStore({
      directory: join(dataDirectory, 'dead'),
      prefix: '',
      suffix: '.letters',
      logId: log.id,
      disk,
      logger,
      bytesByProducer: options.bytesByProducer ?? new Map(),
    });
    this.store.lastId = Math.max(this.store.lastId, found?.lastId ?? 0);
    // A copy of a running directory can have a state that is newer than its log.
    const inLog = (position: number): number => Math.min(position, log.durablePosition);
    this.#takers = (state?.takers ?? []).map(({ name, from, until }) => ({
      name,
      from: inLog(from),
      ...(until !== undefined && { until: inLog(until) }),
    }));
    this.savedPosition = Math.min(Math.max(state?.position ?? 0, log.startPosition), log.durablePosition);
    this.#appliedPosition = Math.min(
      Math.max(this.savedPosition, this.store.throughPosition),
      log.durablePosition,
    );
    void log.project(this, this.#appliedPosition);
  }

  /** Whether the log holds letters that no sink has taken and that are not in the store yet. */
  get unsettled(): boolean {
    return this.#ranges.length > 0;
  }

  /** What it keeps from being evicted. While a sink takes dead letters, that sink's cursor accounts for the log. */
  get backlogBytes(): number {
    return this.#cursors?.size === 0 ? this.letterBytes : this.store.bytes;
  }

  /** All letters that no sink has taken, in the store or in the log. */
  get letterBytes(): number {
    let bytes = this.store.bytes;
    for (const range of this.#ranges) bytes += range.bytes;
    return bytes;
  }

  apply(entry: EntryReader): void {
    while (entry.nextRun()) {
      if (!isOwn(entry.label)) continue;
      let last = this.#ranges.at(-1);
      if (!last || (last.end < entry.position && this.#ranges.length < RANGES_MAX)) {
        last = { start: entry.position, end: 0, bytes: 0, refused: false };
        this.#ranges.push(last);
      }
      if (last.end < entry.endPosition) last.bytes += entry.storedBytes;
      last.end = entry.endPosition;
      last.refused ||= entry.label.space === 'internal';
    }
  }

  flush(position: number): void {
    this.#appliedPosition = position;
    this.wake();
  }

  save(): Promise<void> {
    return this.#saves.run(async () => {
      await this.store.confirm();
      const position = this.#ranges[0]?.start ?? this.#appliedPosition;
      this.#takers = this.#takers.filter(({ until = Infinity }) => until > position);
      const { id: logId } = this.#options.log;
      const state: State = { logId, position, lastId: this.store.lastId, takers: this.#takers };
      // Retention need not wait for the file, which a full disk refuses: what lies before is settled.
      this.savedPosition = position;
      const text = JSON.stringify(state);
      if (text !== this.#savedText) await writeStateFile(this.#path, FORMAT, Buffer.from(text), this.#disk);
      this.#savedText = text;
    });
  }

  /**
   * Call it, with their senders stopped, before the sinks that are not in `names` may pass a letter
   * without taking it. A crash afterwards must not find them still listed.
   */
  async retainTakers(names: readonly string[]): Promise<void> {
    const leaving = this.#takers.filter(({ name, until }) => until === undefined && !names.includes(name));
    for (const taker of leaving) taker.until = this.#cursors?.get(taker.name)?.position ?? taker.from;
    if (leaving.length > 0) await this.save();
  }

  /** `cursors` are those of the sinks that select `_dead` from now on, by identity. */
  setTakers(cursors: ReadonlyMap<string, Cursor>): void {
    this.#cursors = cursors;
    const known = this.#takers.length;
    for (const [name, { position }] of cursors) {
      const listed = this.#takers.some((taker) => taker.name === name && taker.until === undefined);
      if (!listed) this.#takers.push({ name, from: position });
    }
    // Without this, a crash would only make letters that were taken look as if they had not been.
    if (this.#takers.length > known) this.save().catch(() => {});
    this.wake();
  }

  /** Call it when a taker's cursor has moved. */
  wake(): void {
    if (!this.#cursors || this.#copying || this.#closing.signal.aborted) return;
    while (this.#ranges.length > 0) {
      const { start, end, refused } = this.#ranges[0];
      if (refused || !this.#takers.some((taker) => taker.from <= start && end <= this.#reach(taker))) break;
      this.#ranges.shift();
    }
    if (this.#ranges.length === 0 || this.#isAwaited(this.#ranges[0].start)) return;
    this.#copying = this.#copyWithRetries().finally(() => {
      this.#copying = undefined;
      this.wake();
    });
  }

  /** Reads the store once, so that each producer is charged for the letters of earlier runs. */
  async chargeStored(): Promise<void> {
    for (const file of this.store.files) {
      await yieldTurn();
      if (this.#closing.signal.aborted) return;
      if (!file.charged) this.store.read(file);
    }
  }

  /** What is not settled by then stays in the log, and is found at the next start. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#copying;
    await this.save().catch((error: Error) =>
      this.#options.logger.warn(`cannot save ${this.#path}: ${error.message}`),
    );
  }

  #reach({ name, from, until }: Taker): number {
    return until ?? this.#cursors?.get(name)?.position ?? from;
  }

  #isTaken(position: number): boolean {
    return this.#takers.some((taker) => taker.from <= position && position < this.#reach(taker));
  }

  /** No sink has passed it, and one is still to come to it. */
  #isAwaited(position: number): boolean {
    const coming = this.#takers.some(({ from, until }) => until === undefined && from <= position);
    return coming && !this.#isTaken(position);
  }

  async #copyWithRetries(): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 1; ; failures++) {
      await yieldTurn();
      try {
        return await this.#copy();
      } catch (error) {
        const message = `cannot store dead letters, which stay in the log: ${(error as Error).message}`;
        if (failures === 1) this.#options.logger.error(message);
        await sleep(backoffMs(failures), undefined, { signal }).catch(() => {});
        if (signal.aborted) return;
      }
    }
  }

  /** Settles the first letters, up to one that a sink is still to come to. */
  async #copy(): Promise<void> {
    const letters: EncodedRecord[] = [];
    let position = this.#ranges[0].start;
    const { log } = this.#options;
    const reader = log.reader(position);
    let bytes = 0;
    let bytesOfLastRange = 0;
    for (const { start, end } of this.#ranges) {
      if (bytes >= TURN_BYTES_MAX) break;
      bytesOfLastRange = 0;
      position = start;
      reader.seek(start);
      while (position < end && bytes < TURN_BYTES_MAX && !this.#isAwaited(position)) {
        const entry = await whenFetched(() => reader.next(), this.#closing.signal);
        // Past damage, the next entry can lie beyond the range.
        if (!entry || entry.position >= end) {
          position = end;
          break;
        }
        position = entry.position;
        if (this.#isAwaited(position)) break;
        if (this.#collect(entry, letters)) bytesOfLastRange += entry.storedBytes;
        bytes += entry.end - entry.start;
        position = entry.endPosition;
      }
      if (position < end) break;
    }
    reader.release?.();
    if (letters.length > 0) await this.store.add(letters, position);
    while (this.#ranges.length > 0 && this.#ranges[0].end <= position) this.#ranges.shift();
    const [first] = this.#ranges;
    if (!first || first.start >= position) return;
    first.start = position;
    first.bytes -= bytesOfLastRange;
  }

  /** Returns whether the entry has any letter, taken or not. */
  #collect(entry: EntryReader, letters: EncodedRecord[]): boolean {
    let hasLetters = false;
    const taken = this.#isTaken(entry.position);
    while (entry.nextRun()) {
      if (!isOwn(entry.label)) continue;
      hasLetters = true;
      if (taken && entry.label.space === 'topic') continue;
      while (entry.nextRecord()) letters.push(this.store.encode(entry.record()));
    }
    return hasLetters;
  }
}
