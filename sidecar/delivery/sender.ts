// One sink's way through the log: it reads what the sink selects into batches, hands them to the
// retrier, and moves the cursor past what is done.
import type { SinkHealth } from '../../crds/status.ts';
import { hashBytes } from '../base/bytes.ts';
import type { SenderParts, SinkSender } from './contracts.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { isPassingReadFault } from '../log/reader.ts';
import { backoffMs } from '../base/backoff.ts';
import type { Sink } from '../sdk/sink.ts';
import { SendBatch } from './batch.ts';
import { type Clock, systemClock } from '../base/clock.ts';
import { Retrier, type Job } from './retrier.ts';
import { Progress, type Range } from './progress.ts';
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
}

export class Sender implements SinkSender {
  readonly #options: SenderOptions;
  readonly #clock: Clock;
  readonly #progress: Progress;
  readonly #tracker: SinkHealthTracker;
  readonly #retrier: Retrier;
  readonly #lanes: number;
  readonly #heldBytesMax: number;
  readonly #batchBytesMax: number;

  /** The entry being read, which may take many turns. */
  #entry: EntryReader | undefined;
  #inSelectedRun = false;
  #run = 0;
  #runLane: number | undefined;
  #caughtUp = false;
  /** Reads of the log that failed in a row. */
  #readFailures = 0;

  /** For each lane, the batch that still takes records. */
  readonly #open = new Map<number | undefined, SendBatch>();
  /** In the order in which they were begun. */
  readonly #waiting = new Map<SendBatch, Range>();
  readonly #busyLanes = new Set<number>();
  #sending = 0;
  #heldBytes = 0;
  #partialSentAtMs = -Infinity;

  #cancelTurn: (() => void) | undefined;
  #cancelLinger: (() => void) | undefined;
  #cancelReadRetry: (() => void) | undefined;
  #phase: 'running' | 'draining' | 'retiring' | 'halting' | 'stopped' = 'running';
  readonly #stopped = Promise.withResolvers<void>();

  /** It starts at once. Call `wake` whenever the log's durable position moves. */
  constructor(options: SenderOptions) {
    const { sink, writeDeadLetters, clock = systemClock, random = Math.random } = options;
    this.#options = options;
    this.#clock = clock;
    this.#progress = new Progress(options.cursor);
    this.#tracker = new SinkHealthTracker(clock, sink.concurrency, options.counters ?? newCounters());
    if (options.onHealthChange) this.#tracker.onChange = options.onHealthChange;
    this.#retrier = new Retrier({ sink, writeDeadLetters, clock, random, tracker: this.#tracker });
    this.#lanes = sink.batchRecordsMax === 1 && sink.concurrency > 1 ? SINGLE_RECORD_LANES : sink.concurrency;
    // Room for a batch under way and a batch being filled, in each lane.
    const batches = 2 * sink.concurrency;
    const wantedBytes = Math.max(batches * sink.batchBytesMax, HELD_BYTES_USUAL);
    this.#heldBytesMax = Math.min(wantedBytes, options.heldBytesMax ?? HELD_BYTES_USUAL);
    const shareBytes = Math.max(Math.floor(this.#heldBytesMax / batches), BATCH_BYTES_MIN);
    this.#batchBytesMax = Math.min(sink.batchBytesMax, shareBytes);
    this.wake();
  }

  wake(): void {
    this.#caughtUp = false;
    this.#scheduleTurn();
  }

  health(): SinkHealth {
    return this.#tracker.health();
  }

  /** Cuts back-off short. From now on, the first send that fails stops the sender. */
  beginShutdown(): void {
    this.#retrier.beginShutdown('lastTry');
  }

  /** Hurries, and delivers until the log's end, a failed send, or `deadline`. */
  stop(deadline: AbortSignal): Promise<void> {
    this.beginShutdown();
    return this.#windDown('draining', deadline);
  }

  /** Finishes the entries that it has begun, if it can with no retry, so that a successor repeats none. */
  retire(deadline: AbortSignal): Promise<void> {
    this.#retrier.beginShutdown('noRetry');
    return this.#windDown('retiring', deadline);
  }

  /** Stops at once. The cursor moves no more, and whatever was under way stays in the log. */
  abort(): void {
    this.#phase = 'stopped';
    this.#cancelTurn?.();
    this.#cancelLinger?.();
    this.#cancelReadRetry?.();
    this.#retrier.abort();
    this.#stopped.resolve();
  }

  async #windDown(phase: 'draining' | 'retiring', deadline: AbortSignal): Promise<void> {
    if (this.#phase === 'running') this.#phase = phase;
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
    try {
      if (this.#phase !== 'halting') {
        if (this.#read()) this.#scheduleTurn();
        this.#dispatch();
      }
      this.#commit();
      const done = this.#phase === 'halting' || (this.#caughtUp && this.#waiting.size === 0);
      if (this.#phase !== 'running' && done && this.#sending === 0) this.abort();
    } catch (error) {
      this.#crash(error);
    }
  };

  #commit(): void {
    if (this.#progress.commit()) this.#options.onAdvance?.();
  }

  #crash(error: unknown): void {
    this.abort();
    this.#options.fail(error);
  }

  #hasRoom(): boolean {
    return this.#heldBytes < this.#heldBytesMax && this.#waiting.size < WAITING_BATCHES_MAX;
  }

  /** Returns true when it stopped only to let others run. */
  #read(): boolean {
    const { reader, cursor } = this.#options;
    for (let budget = TURN_BYTES_MAX; !this.#caughtUp; budget -= STEP_BYTES) {
      if (budget <= 0) return true;
      const entry = this.#entry;
      if (!entry) {
        this.#entry = this.#phase === 'retiring' ? undefined : this.#nextEntry();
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
    try {
      const entry = this.#options.reader.next();
      if (this.#readFailures > 0) this.#tracker.readAgain();
      this.#readFailures = 0;
      return entry;
    } catch (error) {
      if (!isPassingReadFault(error)) throw error;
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
    const bytesMax = recordsMax === 1 ? 0 : Math.min(this.#batchBytesMax, this.#retrier.bytesCap);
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
    this.#heldBytes += batch.memoryBytes - bytesBefore;
    return batch.memoryBytes - bytesBefore;
  }

  #dispatch(): void {
    const nowMs = this.#clock.now();
    const { batchWaitMs = BATCH_WAIT_MS_USUAL } = this.#options.sink;
    const moreToRead = !this.#caughtUp && this.#hasRoom();
    for (const [batch, range] of this.#waiting) {
      if (this.#sending >= this.#options.sink.concurrency) return;
      if (batch.lane !== undefined && this.#busyLanes.has(batch.lane)) continue;
      if (!batch.full) {
        // A batch that is not full is the last of its lane, so passing it over reorders nothing.
        const fromMs = batchWaitMs > BATCH_WAIT_MS_USUAL ? batch.begunAtMs : this.#partialSentAtMs;
        const lingerMs = fromMs + batchWaitMs - nowMs;
        if (lingerMs > 0 && this.#phase === 'running' && this.#hasRoom()) {
          this.#cancelLinger ??= this.#clock.after(lingerMs, this.#endLinger);
          continue;
        }
        this.#partialSentAtMs = nowMs;
        if (moreToRead && this.#sending > 0) continue;
        this.#open.delete(batch.lane);
      }
      this.#waiting.delete(batch);
      this.#send(batch, range).catch((error) => this.#crash(error));
    }
  }

  readonly #endLinger = (): void => {
    this.#cancelLinger = undefined;
    this.#scheduleTurn();
  };

  async #send(batch: SendBatch, range: Range): Promise<void> {
    const { batchRecordsMax } = this.#options.sink;
    const fill = batch.full ? 1 : Math.max(batch.length / batchRecordsMax, batch.bytes / this.#batchBytesMax);
    // With a backlog behind it, even a small batch shows that the sink is the limit.
    const job: Job = { slot: this.#tracker.occupy(this.#hasRoom() ? fill : 1), failures: 0, tainted: false };
    this.#sending++;
    if (batch.lane !== undefined) this.#busyLanes.add(batch.lane);
    const outcome = await this.#retrier.deliver(batch, job);
    this.#tracker.vacate(job.slot);
    this.#sending--;
    if (this.#phase === 'stopped') return;
    if (outcome === 'abandoned') {
      this.#phase = 'halting';
    } else {
      if (batch.lane !== undefined) this.#busyLanes.delete(batch.lane);
      if (outcome === 'taken' && !job.tainted) batch.recycle();
      this.#heldBytes -= batch.memoryBytes;
      this.#progress.release(range);
      this.#commit();
    }
    this.#scheduleTurn();
  }
}
