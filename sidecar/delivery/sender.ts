// One sink's way through the log: it hands the batcher's batches to the retrier, moves the cursor past
// what is settled, and winds both down.
import type { SinkHealth } from '../../crds/status.ts';
import { backoffMs } from '../base/backoff.ts';
import { type Clock, systemClock } from '../base/clock.ts';
import type { Log } from '../log/contracts.ts';
import type { LogRecord } from '../record/entry.ts';
import type { Sink } from '../sdk/sink.ts';
import type { SubBatch } from './batch.ts';
import { Batcher, type Phase, type ReadyBatch } from './batcher.ts';
import type { SenderParts, SinkSender } from './contracts.ts';
import { Job, Part } from './job.ts';
import { orderKeyOf } from './order-key.ts';
import { Prober } from './prober.ts';
import { Progress } from './progress.ts';
import { Retrier } from './retrier.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { Sweeper } from './retry-queue/sweeper.ts';
import { NO_LIMITS, type RetryLimits } from './retry-queue/waiting-record.ts';
import { type Place, SettledAhead } from './settled-ahead.ts';
import { newCounters, SinkHealthTracker } from './sink-health.ts';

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
  readonly #batcher: Batcher;
  readonly #ahead = new SettledAhead();

  /** Nothing is sent until it is known which keys wait in the retry queue. */
  #queueIsLoaded = false;
  /** No record of a later entry has been sent, except as a probe. */
  #furthestSentPosition = -1;
  #hasNews = false;

  #cancelTurn: (() => void) | undefined;
  #cancelLoadRetry: (() => void) | undefined;
  #phase: Phase = 'running';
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
        readPlace: () => this.#batcher.readPlace(),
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
    this.#batcher = new Batcher({
      ...options,
      clock,
      random,
      progress: this.#progress,
      tracker: this.#tracker,
      retrier: this.#retrier,
      phase: () => this.#phase,
      wake: () => this.#scheduleTurn(),
    });
    this.#loadQueue(1);
    this.wake();
  }

  wake(): void {
    this.#batcher.resume();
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
    this.#batcher.stop();
    this.#cancelLoadRetry?.();
    this.#sweeper.stop();
    this.#retrier.abort();
    this.#stopped.resolve();
  }

  async #windDown(phase: 'draining' | 'retiring', deadline: AbortSignal): Promise<void> {
    if (this.#phase === 'running') this.#phase = phase;
    this.#batcher.forgetFetch();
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
        if (this.#batcher.read()) this.#scheduleTurn();
        if (this.#queueIsLoaded) this.#dispatch();
      }
      this.#commit();
      if (this.#hasNews) this.#options.onSettled?.();
      this.#hasNews = false;
      if (this.#phase === 'running') return;
      const done = retrier.halted || (this.#batcher.isAtEnd && this.#progress.isSettled);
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
    for (const batch of this.#batcher.waiting()) if (batch.holds(position, endPosition)) return true;
    for (const job of this.#retrier.jobs) if (job.holds(position, endPosition)) return true;
    return false;
  }

  /** The batches that have been read and not sent, with each key's in order. */
  *#unsentBatches(): Iterable<SubBatch> {
    for (const job of this.#retrier.jobs) if (job.origin === 'log') yield* job.unsent();
    yield* this.#batcher.waiting();
  }

  *#unsettled(): Iterable<LogRecord> {
    for (const batch of this.#unsentBatches()) yield* batch.records();
  }

  #isWorthProbing(record: LogRecord): boolean {
    const { position, index } = record;
    if (this.#ahead.has(record) || this.#options.queue.holdsKey(orderKeyOf(record))) return false;
    if (this.#retrier.isBeingTried(record)) return false;
    const read = this.#batcher.readPlace();
    if ((position - read.position || index - read.index) > 0) return true;
    for (const batch of this.#unsentBatches()) if (batch.holds(position, position + 1, index)) return true;
    return false;
  }

  #crash(error: unknown): void {
    this.abort();
    this.#options.fail(error);
  }

  #dispatch(): void {
    const next = this.#batcher.beginTurn();
    this.#retrier.dispatch(() => {
      const ready = next();
      return ready && this.#jobOf(ready);
    });
  }

  #jobOf({ batch, range, fill }: ReadyBatch): Job {
    const { lane } = batch;
    const slot = this.#tracker.occupy(fill);
    const job = new Job('log', [new Part(batch)], (outcome) => {
      this.#tracker.vacate(slot);
      if (outcome === 'abandoned') return;
      if (!job.tainted) batch.recycle();
      this.#batcher.release(batch);
      this.#progress.release(range);
      this.#commit();
    });
    job.slot = slot;
    job.firstPosition = batch.firstPosition;
    job.lastPosition = batch.lastPosition;
    this.#furthestSentPosition = Math.max(this.#furthestSentPosition, batch.lastPosition);
    if (lane !== undefined) job.onSent = () => this.#batcher.freeLane(lane);
    return job;
  }
}
