// One sink's way through the log: it reads what the sink selects into batches, hands them to the
// retrier, and moves the cursor past what is settled.
import type { SinkHealth } from '../../crds/status.ts';
import { backoffMs } from '../base/backoff.ts';
import { hashBytes } from '../base/bytes.ts';
import { type Clock, systemClock } from '../base/clock.ts';
import { invariant } from '../base/invariant.ts';
import type { Log } from '../log/contracts.ts';
import { PendingReadError } from '../log/pending-read.ts';
import { isPassingReadFault } from '../log/reader.ts';
import type { Label, LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { Sink } from '../sdk/sink.ts';
import { SendBatch, type SubBatch } from './batch.ts';
import type { SenderParts, SinkSender } from './contracts.ts';
import { Job, Part } from './job.ts';
import { orderKeyOf } from './order-key.ts';
import { Prober } from './prober.ts';
import { Progress, type Range } from './progress.ts';
import { Retrier } from './retrier.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { Sweeper } from './retry-queue/sweeper.ts';
import { NO_LIMITS, type RetryLimits } from './retry-queue/waiting-record.ts';
import { type Place, SettledAhead } from './settled-ahead.ts';
import { newCounters, SinkHealthTracker } from './sink-health.ts';

const HELD_BYTES_USUAL = 8 * 1024 * 1024;
const BATCH_BYTES_MIN = 64 * 1024;
const WAITING_BATCHES_MAX = 1024;
/** Where every batch is one record, more lanes cost nothing, and fewer keys wait for each other. */
const SINGLE_RECORD_LANES = 65_536;
/**
 * A turn reads about this much, counting a step for each entry and record, and then yields. It is more
 * than intake adds in a turn of the event loop, so that a backlog shrinks even on a shared core.
 */
const TURN_BYTES_MAX = 4 * 1024 * 1024;
const STEP_BYTES = 64;
/** Batches with room left go out at most this often, since a send costs as much as hundreds of records. */
const BATCH_WAIT_MS_USUAL = 5;

export interface SenderOptions extends SenderParts {
  sink: Sink;
  log: Pick<Log, 'reader' | 'runs'>;
  queue: RetryQueue;
  retryLimits?: RetryLimits;
  /** Whether the sink has ever taken a record at its present address, and what to call when it first does. */
  hasTaken?: boolean;
  onFirstTaken?: () => void;
  /** Called when `hasSettled` may have turned true with no cursor moving, or the retry queue has changed. */
  onSettled?: () => void;
}

export class Sender implements SinkSender {
  readonly #options: SenderOptions;
  readonly #clock: Clock;
  readonly #progress: Progress;
  readonly #tracker: SinkHealthTracker;
  readonly #retrier: Retrier;
  readonly #sweeper: Sweeper;
  readonly #ahead = new SettledAhead();
  readonly #lanes: number;
  readonly #heldBytesMax: number;
  readonly #batchBytesMax: number;

  /** The entry being read, which may take many turns. */
  #entry: EntryReader | undefined;
  /** The last of its records that is in a batch. */
  #takenIndex = -1;
  #inSelectedRun = false;
  #run = 0;
  #runLane: number | undefined;
  #caughtUp = false;
  /** The next entry is on its way from the bucket. */
  #fetching = false;
  /** Reads of the log that failed in a row. */
  #readFailures = 0;

  /** For each lane, the batch that still takes records. */
  readonly #open = new Map<number | undefined, SendBatch>();
  /** In the order in which they were begun. */
  readonly #waiting = new Map<SendBatch, Range>();
  readonly #busyLanes = new Set<number>();
  /** Nothing is sent until it is known which keys wait in the retry queue. */
  #queueIsLoaded = false;
  /** No record of a later entry has been sent, except as a probe. */
  #furthestSentPosition = -1;
  #hasNews = false;
  #heldBytes = 0;
  #partialSentAtMs = -Infinity;
  /** As it was when this turn began, so that the batches of all lanes go together. */
  #partialSentBeforeMs = -Infinity;

  #cancelTurn: (() => void) | undefined;
  #cancelLinger: (() => void) | undefined;
  #cancelReadRetry: (() => void) | undefined;
  #cancelLoadRetry: (() => void) | undefined;
  #phase: 'running' | 'draining' | 'retiring' | 'stopped' = 'running';
  readonly #stopped = Promise.withResolvers<void>();

  /** It starts at once. Call `wake` whenever the log's durable position moves. */
  constructor(options: SenderOptions) {
    const { sink, queue, log, cursor, writeDeadLetters, clock = systemClock, random = Math.random } = options;
    const { retryLimits: limits = NO_LIMITS, sendsPerSecondMax = Infinity } = options;
    this.#options = options;
    this.#clock = clock;
    this.#progress = new Progress(options.cursor);
    this.#tracker = new SinkHealthTracker(clock, sink.concurrency, options.counters ?? newCounters());
    if (options.onHealthChange) this.#tracker.onChange = options.onHealthChange;
    if (options.onFirstTaken) this.#tracker.onFirstTaken = options.onFirstTaken;
    this.#tracker.hasTaken = options.hasTaken ?? false;
    const shared = { clock, random, queue, limits, ahead: this.#ahead };
    this.#retrier = new Retrier({
      ...shared,
      sink,
      sendsPerSecondMax,
      writeDeadLetters,
      space: options.space,
      tracker: this.#tracker,
      prober: new Prober({
        ...shared,
        log,
        cursor,
        unsettled: () => this.#unsettled(),
        readPlace: () => this.#readPlace(),
        isWorthTrying: (record) => this.#isWorthProbing(record),
      }),
      recordId: (record) => log.runs.recordId(record),
      isOwedRecords: () => !this.#progress.isSettled,
      wake: () => this.#scheduleTurn(),
      onProgress: () => this.#announce(),
      giveUp: () => this.abort(),
      fail: (error) => this.#crash(error),
    });
    this.#sweeper = new Sweeper({
      ...shared,
      evidence: this.#retrier.evidence,
      submit: (job) => this.#retrier.submit(job),
      onError: (message) => this.#tracker.noteError(message),
    });
    this.#lanes = sink.batchRecordsMax === 1 && sink.concurrency > 1 ? SINGLE_RECORD_LANES : sink.concurrency;
    // Room for a batch under way and a batch being filled, in each lane.
    const batches = 2 * sink.concurrency;
    const wantedBytes = Math.max(batches * sink.batchBytesMax, HELD_BYTES_USUAL);
    this.#heldBytesMax = Math.min(wantedBytes, options.heldBytesMax ?? HELD_BYTES_USUAL);
    const shareBytes = Math.max(Math.floor(this.#heldBytesMax / batches), BATCH_BYTES_MIN);
    this.#batchBytesMax = Math.min(sink.batchBytesMax, shareBytes);
    this.#loadQueue(1);
    this.wake();
  }

  wake(): void {
    this.#caughtUp = false;
    this.#scheduleTurn();
  }

  health(): SinkHealth {
    const { writeError } = this.#options.queue;
    if (writeError) this.#tracker.noteError(writeError);
    const blockedBy = this.#retrier.blockedBy();
    return { ...this.#tracker.health(), ...(blockedBy && { blockedBy }) };
  }

  hasSettled(position: number, endPosition: number): boolean {
    if (this.#ahead.hasWhole(position, endPosition)) return true;
    if (position > this.#furthestSentPosition || endPosition > this.#progress.readPosition) return false;
    return this.#phase !== 'stopped' && !this.#holds(position, endPosition);
  }

  retryNow(): void {
    this.#retrier.retryNow();
  }

  omit(places: readonly Place[]): void {
    for (const place of places) this.#ahead.add(place);
    this.#retrier.retryNow();
  }

  /** Cuts back-off short. From now on, the first send that fails stops the sender. */
  beginShutdown(): void {
    this.#sweeper.stop();
    this.#retrier.beginShutdown('lastTry');
  }

  /** Hurries, and delivers until the log's end, a failed send, or `deadline`. */
  stop(deadline: AbortSignal): Promise<void> {
    this.beginShutdown();
    return this.#windDown('draining', deadline);
  }

  /** Finishes the entries that it has begun, if it can with no retry, so that a successor repeats none. */
  retire(deadline: AbortSignal): Promise<void> {
    this.#sweeper.stop();
    this.#retrier.beginShutdown('noRetry');
    return this.#windDown('retiring', deadline);
  }

  /** Stops at once. The cursor moves no more, and whatever was under way stays in the log. */
  abort(): void {
    this.#phase = 'stopped';
    this.#cancelTurn?.();
    this.#cancelLinger?.();
    this.#cancelReadRetry?.();
    this.#cancelLoadRetry?.();
    this.#sweeper.stop();
    this.#retrier.abort();
    this.#stopped.resolve();
  }

  async #windDown(phase: 'draining' | 'retiring', deadline: AbortSignal): Promise<void> {
    if (this.#phase === 'running') this.#phase = phase;
    this.#fetching = false;
    const abort = (): void => this.abort();
    if (deadline.aborted) abort();
    deadline.addEventListener('abort', abort);
    this.wake();
    await this.#stopped.promise;
    deadline.removeEventListener('abort', abort);
  }

  #scheduleTurn(): void {
    if (this.#phase !== 'stopped') this.#cancelTurn ??= this.#clock.after(0, this.#turn);
  }

  readonly #turn = (): void => {
    this.#cancelTurn = undefined;
    const retrier = this.#retrier;
    try {
      if (!retrier.halted) {
        if (this.#read()) this.#scheduleTurn();
        if (this.#queueIsLoaded) this.#dispatch();
      }
      this.#commit();
      if (this.#hasNews) this.#options.onSettled?.();
      this.#hasNews = false;
      if (this.#phase === 'running') return;
      const done = retrier.halted || (this.#caughtUp && !this.#fetching && this.#progress.isSettled);
      if (done && retrier.isQuiet) this.abort();
    } catch (error) {
      this.#crash(error);
    }
  };

  #announce(): void {
    this.#hasNews = true;
    this.#scheduleTurn();
  }

  #commit(): void {
    if (this.#phase === 'stopped' || !this.#progress.commit()) return;
    // A cursor that moves tells everyone by itself.
    this.#hasNews = false;
    this.#ahead.trim(this.#options.cursor.position);
    this.#options.onAdvance?.();
  }

  #loadQueue(attempt: number): void {
    const { queue, cursor, log, random } = this.#options;
    const begin = (): void => {
      if (this.#phase === 'stopped') return;
      this.#queueIsLoaded = true;
      queue.onChange = () => {
        this.#sweeper.wake();
        this.#options.onSettled?.();
      };
      queue.retryAll();
      this.#scheduleTurn();
    };
    if (queue.isEmpty) return begin();
    this.#ahead.addWaiting(queue, cursor.position, log.runs).then(begin, (error: Error) => {
      if (this.#phase === 'stopped') return;
      this.#tracker.noteError(`cannot read the retry queue, and will try again: ${error.message}`);
      const again = (): void => this.#loadQueue(attempt + 1);
      this.#cancelLoadRetry = this.#clock.after(backoffMs(attempt, random), again);
    });
  }

  #holds(position: number, endPosition: number): boolean {
    for (const batch of this.#waiting.keys()) if (batch.holds(position, endPosition)) return true;
    for (const job of this.#retrier.jobs) if (job.holds(position, endPosition)) return true;
    return false;
  }

  /** The batches that have been read and not sent, with each key's in order. */
  *#unsentBatches(): Iterable<SubBatch> {
    for (const job of this.#retrier.jobs) if (job.origin === 'log') yield* job.unsent();
    yield* this.#waiting.keys();
  }

  *#unsettled(): Iterable<LogRecord> {
    for (const batch of this.#unsentBatches()) yield* batch.records();
  }

  #readPlace(): Place {
    return this.#entry
      ? { position: this.#entry.position, index: this.#takenIndex }
      : { position: this.#progress.readPosition, index: -1 };
  }

  #isWorthProbing(record: LogRecord): boolean {
    const { position, index } = record;
    if (this.#ahead.has(record) || this.#options.queue.holdsKey(orderKeyOf(record))) return false;
    if (this.#retrier.isBeingTried(record)) return false;
    const read = this.#readPlace();
    if ((position - read.position || index - read.index) > 0) return true;
    for (const batch of this.#unsentBatches()) if (batch.holds(position, position + 1, index)) return true;
    return false;
  }

  #crash(error: unknown): void {
    this.abort();
    this.#options.fail(error);
  }

  #hasRoom(): boolean {
    const batches = this.#waiting.size + this.#retrier.delayedJobs;
    return this.#heldBytes < this.#heldBytesMax && batches < WAITING_BATCHES_MAX;
  }

  /** Returns true when it stopped only to let others run. */
  #read(): boolean {
    const { reader, cursor } = this.#options;
    for (let budget = TURN_BYTES_MAX; !this.#caughtUp; budget -= STEP_BYTES) {
      if (budget <= 0) return true;
      const entry = this.#entry;
      if (!entry) {
        this.#entry = this.#phase === 'retiring' ? undefined : this.#nextEntry();
        this.#takenIndex = -1;
        if (this.#entry) continue;
        this.#caughtUp = true;
        this.#progress.pass(reader.position);
      } else if (this.#inSelectedRun) {
        if (!this.#hasRoom()) break;
        this.#inSelectedRun = entry.nextRecord();
        if (this.#inSelectedRun) budget -= this.#take(entry);
      } else if (entry.nextRun()) {
        this.#inSelectedRun = cursor.selects(entry.label, entry.position);
        if (this.#inSelectedRun) this.#beginRun(entry.label);
        else budget -= entry.runBytes;
      } else {
        this.#endEntry(entry);
      }
    }
    return false;
  }

  /** Running out of descriptors, or a disk that cannot read just now, holds this sink and ends nothing. */
  #nextEntry(): EntryReader | undefined {
    if (this.#cancelReadRetry && this.#phase === 'running') return undefined;
    this.#fetching = false;
    try {
      const entry = this.#options.reader.next();
      if (this.#readFailures > 0) this.#tracker.readAgain();
      this.#readFailures = 0;
      return entry;
    } catch (error) {
      if (!isPassingReadFault(error)) throw error;
      const fetched = error instanceof PendingReadError && error.failure === undefined && error.ready;
      if (fetched) {
        this.#fetching = true;
        void fetched.then(() => this.wake());
        return undefined;
      }
      this.#tracker.cannotRead(error.message);
      this.#cancelReadRetry ??= this.#clock.after(
        backoffMs(++this.#readFailures, this.#options.random),
        () => {
          this.#cancelReadRetry = undefined;
          this.wake();
        },
      );
      return undefined;
    }
  }

  #beginRun(label: Label): void {
    this.#run++;
    // A stream has a total order, so its name is the key of all its records.
    if (this.#lanes === 1) this.#runLane = 0;
    else this.#runLane = label.space === 'stream' ? this.#laneOf(Buffer.from(label.name)) : undefined;
  }

  #endEntry(entry: EntryReader): void {
    for (entry.rewind(); entry.nextRun(); ) {
      if (!this.#options.cursor.selects(entry.label, entry.position)) continue;
      this.#progress.owe(entry.label.producer, entry.runBytes, entry.runRecordCount);
    }
    this.#progress.pass(entry.endPosition);
    this.#entry = undefined;
  }

  #laneOf(key: Buffer): number {
    const hash = hashBytes(key, 0, key.length);
    return ((hash ^ (hash >>> 16)) & 0xffff) % this.#lanes;
  }

  /** Returns the bytes that the record takes. */
  #take(entry: EntryReader): number {
    const attributes = entry.attributes();
    const lane = this.#runLane ?? (attributes.key && this.#laneOf(attributes.key));
    const recordsMax = this.#options.sink.batchRecordsMax;
    const bytesMax = recordsMax === 1 ? 0 : Math.min(this.#batchBytesMax, this.#retrier.sizeLimit.bytesMax);
    let batch = this.#open.get(lane);
    let bytesBefore = batch?.memoryBytes ?? 0;
    if (!batch?.add(entry, attributes, this.#run, bytesMax)) {
      if (batch) batch.full = true;
      batch = new SendBatch(lane);
      batch.begunAtMs = this.#clock.now();
      bytesBefore = 0;
      this.#open.set(lane, batch);
      this.#waiting.set(batch, this.#progress.hold());
      batch.add(entry, attributes, this.#run, bytesMax);
    }
    if (batch.length >= recordsMax || batch.bytes >= bytesMax) {
      batch.full = true;
      this.#open.delete(lane);
    }
    this.#takenIndex = entry.index;
    this.#heldBytes += batch.memoryBytes - bytesBefore;
    return batch.memoryBytes - bytesBefore;
  }

  #dispatch(): void {
    const waiting = this.#waiting.entries();
    this.#partialSentBeforeMs = this.#partialSentAtMs;
    this.#retrier.dispatch(() => {
      // A loop that ends early leaves the iterator where it is.
      for (const [batch, range] of waiting) if (this.#mayGo(batch)) return this.#jobOf(batch, range);
      return undefined;
    });
  }

  #mayGo(batch: SendBatch): boolean {
    if (batch.lane !== undefined && this.#busyLanes.has(batch.lane)) return false;
    if (batch.full) return true;
    // A batch that is not full is the last of its lane, so passing it over reorders nothing.
    const { batchWaitMs = BATCH_WAIT_MS_USUAL } = this.#options.sink;
    const nowMs = this.#clock.now();
    const fromMs = batchWaitMs > BATCH_WAIT_MS_USUAL ? batch.begunAtMs : this.#partialSentBeforeMs;
    const waitMs = fromMs + batchWaitMs - nowMs;
    if (waitMs > 0 && this.#phase === 'running' && this.#hasRoom()) {
      this.#cancelLinger ??= this.#clock.after(waitMs, this.#endLinger);
      return false;
    }
    this.#partialSentAtMs = nowMs;
    if (!this.#caughtUp && this.#hasRoom() && this.#retrier.sending > 0) return false;
    this.#open.delete(batch.lane);
    return true;
  }

  readonly #endLinger = (): void => {
    this.#cancelLinger = undefined;
    this.#scheduleTurn();
  };

  #jobOf(batch: SendBatch, range: Range): Job {
    const { lane } = batch;
    const { batchRecordsMax } = this.#options.sink;
    const fill = batch.full ? 1 : Math.max(batch.length / batchRecordsMax, batch.bytes / this.#batchBytesMax);
    this.#waiting.delete(batch);
    // With a backlog behind it, even a small batch shows that the sink is the limit.
    const slot = this.#tracker.occupy(this.#hasRoom() ? fill : 1);
    const job = new Job('log', [new Part(batch)], (outcome) => {
      this.#tracker.vacate(slot);
      if (outcome === 'abandoned') return;
      if (!job.tainted) batch.recycle();
      this.#heldBytes -= batch.memoryBytes;
      invariant(this.#heldBytes >= 0, 'a batch gives back the bytes that it held', this.#heldBytes);
      this.#progress.release(range);
      this.#commit();
    });
    job.slot = slot;
    job.firstPosition = batch.firstPosition;
    job.lastPosition = batch.lastPosition;
    this.#furthestSentPosition = Math.max(this.#furthestSentPosition, batch.lastPosition);
    if (lane === undefined) return job;
    this.#busyLanes.add(lane);
    job.onSent = () => this.#busyLanes.delete(lane);
    return job;
  }
}
