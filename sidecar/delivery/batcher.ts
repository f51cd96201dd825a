// Reads what a sink selects from the log into batches, and says which of them may be sent now.
import { backoffMs } from '../base/backoff.ts';
import { hashBytes } from '../base/bytes.ts';
import type { Clock } from '../base/clock.ts';
import { invariant } from '../base/invariant.ts';
import { PendingReadError } from '../log/pending-read.ts';
import { isPassingReadFault } from '../log/reader.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { Sink } from '../sdk/sink.ts';
import { SendBatch } from './batch.ts';
import type { SenderParts } from './contracts.ts';
import type { Progress, Range } from './progress.ts';
import type { Retrier } from './retrier.ts';
import type { Place } from './settled-ahead.ts';
import type { SinkHealthTracker } from './sink-health.ts';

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

export type Phase = 'running' | 'draining' | 'retiring' | 'stopped';

export interface BatcherParts extends Pick<SenderParts, 'reader' | 'cursor' | 'heldBytesMax'> {
  sink: Sink;
  progress: Progress;
  tracker: SinkHealthTracker;
  retrier: Pick<Retrier, 'delayedJobs' | 'sending' | 'sizeLimit'>;
  clock: Clock;
  random: () => number;
  phase(): Phase;
  /** Asks for a turn of the sender. */
  wake(): void;
}

export interface ReadyBatch {
  batch: SendBatch;
  range: Range;
  /** How much of a send's capacity it uses, 0 to 1. */
  fill: number;
}

export class Batcher {
  readonly #parts: BatcherParts;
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
  #heldBytes = 0;
  #partialSentAtMs = -Infinity;
  /** As it was when this turn began, so that the batches of all lanes go together. */
  #partialSentBeforeMs = -Infinity;
  #cancelLinger: (() => void) | undefined;
  #cancelReadRetry: (() => void) | undefined;

  constructor(parts: BatcherParts) {
    const { sink } = parts;
    this.#parts = parts;
    this.#lanes = sink.batchRecordsMax === 1 && sink.concurrency > 1 ? SINGLE_RECORD_LANES : sink.concurrency;
    // Room for a batch under way and a batch being filled, in each lane.
    const batches = 2 * sink.concurrency;
    const wantedBytes = Math.max(batches * sink.batchBytesMax, HELD_BYTES_USUAL);
    this.#heldBytesMax = Math.min(wantedBytes, parts.heldBytesMax ?? HELD_BYTES_USUAL);
    const shareBytes = Math.max(Math.floor(this.#heldBytesMax / batches), BATCH_BYTES_MIN);
    this.#batchBytesMax = Math.min(sink.batchBytesMax, shareBytes);
  }

  /** Whether it has read all that it is going to, until `resume`. */
  get isAtEnd(): boolean {
    return this.#caughtUp && !this.#fetching;
  }

  /** The batches that have been read and not given out, oldest first. */
  waiting(): Iterable<SendBatch> {
    return this.#waiting.keys();
  }

  /** There may be more to read. */
  resume(): void {
    this.#caughtUp = false;
    this.#parts.wake();
  }

  /** A read that is under way no longer keeps it from its end. */
  forgetFetch(): void {
    this.#fetching = false;
  }

  stop(): void {
    this.#cancelLinger?.();
    this.#cancelReadRetry?.();
  }

  /** For one turn: each call of the result gives out the next batch that may go, whose lane is then busy. */
  beginTurn(): () => ReadyBatch | undefined {
    const waiting = this.#waiting.entries();
    this.#partialSentBeforeMs = this.#partialSentAtMs;
    return () => {
      // A loop that ends early leaves the iterator where it is.
      for (const [batch, range] of waiting) if (this.#mayGo(batch)) return this.#giveOut(batch, range);
      return undefined;
    };
  }

  freeLane(lane: number): void {
    this.#busyLanes.delete(lane);
  }

  /** A batch that was given out is settled. */
  release(batch: SendBatch): void {
    this.#heldBytes -= batch.memoryBytes;
    invariant(this.#heldBytes >= 0, 'a batch gives back the bytes that it held', this.#heldBytes);
  }

  readPlace(): Place {
    return this.#entry
      ? { position: this.#entry.position, index: this.#takenIndex }
      : { position: this.#parts.progress.readPosition, index: -1 };
  }

  /** Returns true when it stopped only to let others run. */
  read(): boolean {
    const { reader, cursor } = this.#parts;
    for (let budget = TURN_BYTES_MAX; !this.#caughtUp; budget -= STEP_BYTES) {
      if (budget <= 0) return true;
      const entry = this.#entry;
      if (!entry) {
        this.#entry = this.#parts.phase() === 'retiring' ? undefined : this.#nextEntry();
        this.#takenIndex = -1;
        if (this.#entry) continue;
        this.#caughtUp = true;
        this.#parts.progress.pass(reader.position);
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

  #hasRoom(): boolean {
    const batches = this.#waiting.size + this.#parts.retrier.delayedJobs;
    return this.#heldBytes < this.#heldBytesMax && batches < WAITING_BATCHES_MAX;
  }

  /** Running out of descriptors, or a disk that cannot read just now, holds this sink and ends nothing. */
  #nextEntry(): EntryReader | undefined {
    if (this.#cancelReadRetry && this.#parts.phase() === 'running') return undefined;
    this.#fetching = false;
    try {
      const entry = this.#parts.reader.next();
      if (this.#readFailures > 0) this.#parts.tracker.readAgain();
      this.#readFailures = 0;
      return entry;
    } catch (error) {
      if (!isPassingReadFault(error)) throw error;
      const fetched = error instanceof PendingReadError && error.failure === undefined && error.ready;
      if (fetched) {
        this.#fetching = true;
        void fetched.then(() => this.resume());
        return undefined;
      }
      this.#parts.tracker.cannotRead(error.message);
      this.#cancelReadRetry ??= this.#parts.clock.after(
        backoffMs(++this.#readFailures, this.#parts.random),
        () => {
          this.#cancelReadRetry = undefined;
          this.resume();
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
      if (!this.#parts.cursor.selects(entry.label, entry.position)) continue;
      this.#parts.progress.owe(entry.label.producer, entry.runBytes, entry.runRecordCount);
    }
    this.#parts.progress.pass(entry.endPosition);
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
    const recordsMax = this.#parts.sink.batchRecordsMax;
    const bytesMax =
      recordsMax === 1 ? 0 : Math.min(this.#batchBytesMax, this.#parts.retrier.sizeLimit.bytesMax);
    let batch = this.#open.get(lane);
    let bytesBefore = batch?.memoryBytes ?? 0;
    if (!batch?.add(entry, attributes, this.#run, bytesMax)) {
      if (batch) batch.full = true;
      batch = new SendBatch(lane);
      batch.begunAtMs = this.#parts.clock.now();
      bytesBefore = 0;
      this.#open.set(lane, batch);
      this.#waiting.set(batch, this.#parts.progress.hold());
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

  #mayGo(batch: SendBatch): boolean {
    if (batch.lane !== undefined && this.#busyLanes.has(batch.lane)) return false;
    if (batch.full) return true;
    // A batch that is not full is the last of its lane, so passing it over reorders nothing.
    const { batchWaitMs = BATCH_WAIT_MS_USUAL } = this.#parts.sink;
    const nowMs = this.#parts.clock.now();
    const fromMs = batchWaitMs > BATCH_WAIT_MS_USUAL ? batch.begunAtMs : this.#partialSentBeforeMs;
    const waitMs = fromMs + batchWaitMs - nowMs;
    if (waitMs > 0 && this.#parts.phase() === 'running' && this.#hasRoom()) {
      this.#cancelLinger ??= this.#parts.clock.after(waitMs, this.#endLinger);
      return false;
    }
    this.#partialSentAtMs = nowMs;
    if (!this.#caughtUp && this.#hasRoom() && this.#parts.retrier.sending > 0) return false;
    this.#open.delete(batch.lane);
    return true;
  }

  readonly #endLinger = (): void => {
    this.#cancelLinger = undefined;
    this.#parts.wake();
  };

  #giveOut(batch: SendBatch, range: Range): ReadyBatch {
    const { batchRecordsMax } = this.#parts.sink;
    const fill = batch.full ? 1 : Math.max(batch.length / batchRecordsMax, batch.bytes / this.#batchBytesMax);
    this.#waiting.delete(batch);
    if (batch.lane !== undefined) this.#busyLanes.add(batch.lane);
    // With a backlog behind it, even a small batch shows that the sink is the limit.
    return { batch, range, fill: this.#hasRoom() ? fill : 1 };
  }
}
