// One sink's waiting records. They lie in the store's files, in the order in which they came. Memory holds
// a few numbers for each file and 16 bytes for each key, and nothing for each record.
import { join } from 'node:path';
import type { Logger } from 'pino';
import { backoffMs } from '../../base/backoff.ts';
import type { Clock } from '../../base/clock.ts';
import { Mutex } from '../../base/mutex.ts';
import type { Disk } from '../../disk/disk.ts';
import type { LogRecord } from '../../record/entry.ts';
import { NO_KEY } from '../order-key.ts';
import { RecordStore, type StoreFile, unpackedBytesOf } from '../store.ts';
import { KeyTable } from './key-table.ts';
import { PassingKeys } from './passing-keys.ts';
import { RecentEntries } from './recent-entries.ts';
import {
  decodeWaiting,
  encodeWaiting,
  type Failures,
  positionOf,
  type WaitingRecord,
} from './waiting-record.ts';

export const RETRY_FOLDER = 'retry';
export const WAITING_SUFFIX = '.waiting';
const FILE_BYTES_MAX = 256 * 1024;
/** As many as fit in a table of 32 MiB. Records with further keys stay in the log, and are retried there. */
const KEYS_MAX = 1_500_000;
const UNWRITTEN_RECORDS_MAX = 2048;

export interface RetryQueueOptions {
  dataDirectory: string;
  /** The sink's, which outlasts a rename. */
  identity: string;
  logId: string;
  disk: Disk;
  clock: Clock;
  /** The wall clock. */
  now(this: void): number;
  random?: (() => number) | undefined;
  logger: Logger;
  bytesByProducer: Map<string, number>;
}

/** What is known of a file without reading it. */
interface FileSummary {
  /** As many as the key table knows of. */
  records: number;
  /** The earliest among the records that are free to go. */
  dueAtMs: number;
  failedAtMs: number;
  oldestReceivedAtMs: number;
  lastPosition: number;
}

/** What becomes of a record: it leaves, or it stays with these failures. */
export type Change = 'leave' | Failures;

export class RetryQueue {
  /** Called when records have been added or removed, or have become due. */
  onChange: () => void = () => {};
  /** Why the last write failed, until one succeeds. */
  writeError: string | undefined;
  /** The size of the records on their way to the disk, which are not in `bytes` yet. */
  unwrittenBytes = 0;
  readonly now: () => number;
  readonly #options: RetryQueueOptions;
  readonly #store: RecordStore;
  readonly #summaries = new Map<StoreFile, FileSummary>();
  readonly #keys = new KeyTable();
  /** No key that lacks a first record has a record up to this id. */
  #searchedId = Infinity;
  readonly #passingKeys: PassingKeys;
  readonly #recentEntries = new RecentEntries();
  /** Records that failed before this are due, whatever their own time. */
  #allDueBeforeMs = 0;
  readonly #unwritten: WaitingRecord[] = [];
  /** Each is called once the record with its id is durable. */
  readonly #waiters: { id: number; written: () => void }[] = [];
  #writing: Promise<void> | undefined;
  #stopWaiting: (() => void) | undefined;
  #closed = false;
  /** Changes and the reading of whole files take turns, so that the key table always matches the files. */
  readonly #changes = new Mutex();

  constructor(options: RetryQueueOptions) {
    this.#options = options;
    this.now = options.now;
    this.#passingKeys = new PassingKeys(options.clock);
    this.#store = new RecordStore({
      ...options,
      directory: join(options.dataDirectory, RETRY_FOLDER),
      prefix: `${options.identity}.`,
      suffix: WAITING_SUFFIX,
      positionOf,
    });
  }

  get records(): number {
    return this.#store.records;
  }

  get bytes(): number {
    return this.#store.bytes;
  }

  /** It has no record, not even one on its way to the disk, and no file. */
  get isEmpty(): boolean {
    return this.#store.files.size === 0 && this.#unwritten.length === 0;
  }

  /** Whether so many records are on their way to the disk that more should stay in their compact batches. */
  get isBehind(): boolean {
    return this.#unwritten.length >= UNWRITTEN_RECORDS_MAX;
  }

  get hasKeys(): boolean {
    return this.#keys.size > 0;
  }

  get files(): ReadonlySet<StoreFile> {
    return this.#store.files;
  }

  get oldestReceivedAtMs(): number {
    let oldestMs = Infinity;
    for (const summary of this.#summaries.values()) oldestMs = Math.min(oldestMs, summary.oldestReceivedAtMs);
    return oldestMs;
  }

  /** When a record is next due; 0 if one is to be looked for now. */
  get dueAtMs(): number {
    if (this.#keys.withoutFirst > 0 && this.#lastWrittenId() > this.#searchedId) return 0;
    let dueAtMs = Infinity;
    for (const file of this.#summaries.keys()) dueAtMs = Math.min(dueAtMs, this.fileDueAtMs(file));
    return dueAtMs;
  }

  /**
   * Reads the files that it has not read yet. Nothing may be added before that is done. `each` sees the
   * records from `fromPosition` in the log on, in order.
   */
  load(fromPosition = Infinity, each: (record: WaitingRecord) => void = () => {}): Promise<void> {
    return this.#changes.run(async () => {
      await this.#store.confirm();
      for (const file of this.#store.files) {
        const summary = this.#summaries.get(file);
        if (this.#closed) return;
        if (summary && summary.lastPosition < fromPosition) continue;
        const records = this.read(file);
        for (const waiting of records) {
          if (!summary) {
            this.#index(waiting);
            this.#recentEntries.add(waiting.record.position);
          }
          if (waiting.record.position >= fromPosition) each(waiting);
        }
        this.#summarize(file, records);
        await this.#yield();
      }
    });
  }

  read(file: StoreFile): WaitingRecord[] {
    return this.#store.read(file).map(decodeWaiting);
  }

  holdsKey(orderKey: number): boolean {
    return orderKey !== NO_KEY && this.#keys.has(orderKey);
  }

  canHoldKey(orderKey: number): boolean {
    return orderKey === NO_KEY || this.#keys.size < KEYS_MAX || this.#keys.has(orderKey);
  }

  isPassing(orderKey: number): boolean {
    return this.#passingKeys.has(orderKey);
  }

  /** Whether no record of its key is before it. */
  isFree({ orderKey, id }: WaitingRecord): boolean {
    return orderKey === NO_KEY || this.#keys.isFirst(orderKey, id);
  }

  /** When a record that is free will be tried. */
  dueAtMsOf({ dueAtMs, failedAtMs }: Pick<Failures, 'dueAtMs' | 'failedAtMs'>): number {
    // If the clock has been set back, records would be due again as soon as they had failed.
    this.#allDueBeforeMs = Math.min(this.#allDueBeforeMs, this.now());
    return failedAtMs < this.#allDueBeforeMs ? 0 : dueAtMs;
  }

  fileDueAtMs(file: StoreFile): number {
    const summary = this.#summaries.get(file);
    return summary ? this.dueAtMsOf(summary) : Infinity;
  }

  /** Whether it may hold a record from these entries of the log. A repeat asks about one of an earlier run. */
  mayHold(position: number, endPosition: number): boolean {
    if (this.#summaries.size < this.#store.files.size) return true;
    return !this.isEmpty && this.#recentEntries.mayHold(position, endPosition);
  }

  /**
   * From now on, their keys are held. Resolves once they are durable, however long the disk refuses
   * them, and never if the queue closes first. Each record's `id` must be set.
   */
  add(records: readonly LogRecord[], failuresOf: (index: number) => Failures): Promise<void> {
    const added = records.map((record, index) => encodeWaiting(this.#store, record, failuresOf(index)));
    for (const waiting of added) {
      this.#index(waiting);
      this.#recentEntries.add(waiting.record.position);
      this.#unwritten.push(waiting);
      this.unwrittenBytes += waiting.payload.length;
    }
    return new Promise((written) => {
      this.#waiters.push({ id: this.#store.lastId, written });
      this.#writing ??= this.#writeAll();
    });
  }

  /** Applies what `changeOf` gives for each record of the file; undefined leaves one as it is. */
  change(file: StoreFile, changeOf: (record: WaitingRecord) => Change | undefined): Promise<void> {
    return this.#changes.run(async () => {
      const left: WaitingRecord[] = [];
      const failedKeys: number[] = [];
      const recordsBefore = this.#summaries.get(file)?.records ?? 0;
      const kept = await this.#store.rewrite(file, (stored) =>
        stored.map(decodeWaiting).flatMap((waiting) => {
          const change = changeOf(waiting);
          if (!change) return waiting;
          if (change === 'leave') {
            left.push(waiting);
            return [];
          }
          failedKeys.push(waiting.orderKey);
          return encodeWaiting(this.#store, waiting.record, change, waiting.id);
        }),
      );
      const isDamaged = left.length + kept.length < recordsBefore;
      // Only now may later records of their keys go: after a crash these would have been sent again.
      for (const waiting of left) this.#forget(waiting);
      for (const orderKey of failedKeys) this.#passingKeys.delete(orderKey);
      if (this.#store.files.has(file)) this.#summarize(file, kept);
      else this.#summaries.delete(file);
      if (isDamaged) this.#recountKeys();
      this.onChange();
    });
  }

  /** Looks up the next record of each key whose first one has left. */
  findFirsts(): Promise<void> {
    return this.#changes.run(async () => {
      for (const file of this.#store.files) {
        if (this.#keys.withoutFirst === 0 || this.#closed) break;
        if (file.lastId <= this.#searchedId) continue;
        const records = this.read(file);
        for (const { orderKey, id } of records) if (orderKey !== NO_KEY) this.#keys.offerFirst(orderKey, id);
        this.#summarize(file, records);
        this.#searchedId = file.lastId;
        await this.#yield();
      }
      if (this.#keys.withoutFirst === 0) this.#searchedId = Infinity;
      else if (this.#unwritten.length === 0 && !this.#closed) this.#recountKeys();
    });
  }

  /** Makes every record due that has failed so far. */
  retryAll(): void {
    this.#allDueBeforeMs = this.now();
    this.onChange();
  }

  /** What is not written by now is still owed in the log. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#stopWaiting?.();
    await this.#writing;
    await this.#changes.idle;
  }

  /** Lets every record go. */
  async discard(): Promise<void> {
    await this.close();
    for (const file of this.#store.files) await this.#store.rewrite(file, () => []);
    this.#summaries.clear();
  }

  async #writeAll(): Promise<void> {
    // Records that are set aside in the same turn share a write.
    await this.#yield();
    while (this.#unwritten.length > 0 && !this.#closed) {
      let count = 0;
      for (let bytes = 0; count < this.#unwritten.length && bytes < FILE_BYTES_MAX; count++)
        bytes += this.#unwritten[count].payload.length;
      if (!(await this.#write(this.#unwritten.slice(0, count)))) return;
      const nextId = this.#unwritten[0]?.id ?? Infinity;
      while (this.#waiters.length > 0 && this.#waiters[0].id < nextId) this.#waiters.shift()?.written();
      this.onChange();
    }
    this.#writing = undefined;
  }

  /** False if the queue closed first. */
  async #write(records: readonly WaitingRecord[]): Promise<boolean> {
    const { clock, random, logger, identity } = this.#options;
    for (let failures = 1; !this.#closed; failures++) {
      try {
        await this.#changes.run(async () => {
          const file = await this.#store.add(records, 0);
          this.unwrittenBytes -= unpackedBytesOf(this.#unwritten.splice(0, records.length));
          this.#summarize(file, records, this.#summaries.get(file));
        });
        this.writeError = undefined;
        return true;
      } catch (error) {
        this.writeError = `cannot write the retry queue, so its records stay in the log: ${(error as Error).message}`;
        if (failures === 1) logger.error({ sink: identity }, this.writeError);
        if (this.#closed) break;
        await new Promise<void>((resolve) => {
          const cancel = clock.after(backoffMs(failures, random), resolve);
          this.#stopWaiting = () => resolve(cancel());
        });
      }
    }
    return false;
  }

  /** Damage has taken a record that the table still counts, and its key must not be held for ever. */
  #recountKeys(): void {
    this.#keys.clear();
    for (const file of this.#store.files) {
      const records = this.read(file);
      for (const waiting of records) this.#index(waiting);
      this.#summarize(file, records);
    }
    for (const waiting of this.#unwritten) this.#index(waiting);
    this.#searchedId = Infinity;
  }

  #index({ orderKey, id }: WaitingRecord): void {
    if (orderKey !== NO_KEY) this.#keys.add(orderKey, id);
  }

  #summarize(file: StoreFile, records: readonly WaitingRecord[], earlier?: FileSummary): void {
    const summary = earlier ?? {
      records: 0,
      // A file that is damaged throughout is due, so that a sweep removes it.
      dueAtMs: records.length > 0 ? Infinity : 0,
      failedAtMs: Infinity,
      oldestReceivedAtMs: Infinity,
      lastPosition: -1,
    };
    summary.records += records.length;
    for (const waiting of records) {
      summary.oldestReceivedAtMs = Math.min(summary.oldestReceivedAtMs, waiting.record.receivedAtMs);
      summary.lastPosition = Math.max(summary.lastPosition, waiting.record.position);
      if (!this.isFree(waiting)) continue;
      summary.dueAtMs = Math.min(summary.dueAtMs, waiting.failures.dueAtMs);
      summary.failedAtMs = Math.min(summary.failedAtMs, waiting.failures.failedAtMs);
    }
    this.#summaries.set(file, summary);
  }

  #lastWrittenId(): number {
    let lastId = 0;
    for (const file of this.#store.files) lastId = file.lastId;
    return lastId;
  }

  #forget({ orderKey, id, record }: WaitingRecord): void {
    this.#recentEntries.remove(record.position);
    if (orderKey === NO_KEY) return;
    this.#keys.remove(orderKey, id);
    if (!this.#keys.has(orderKey)) return this.#passingKeys.delete(orderKey);
    this.#searchedId = Math.min(this.#searchedId, id);
    this.#passingKeys.add(orderKey);
  }

  #yield(): Promise<void> {
    return new Promise((resolve) => this.#options.clock.after(0, resolve));
  }
}
