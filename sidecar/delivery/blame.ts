// What the outcome of a send means for its records: settled, split, tried again, or set aside.
import { backoffMs } from '../base/backoff.ts';
import type { Clock } from '../base/clock.ts';
import type { LogRecord } from '../record/entry.ts';
import type { SendResult, Sink } from '../sdk/sink.ts';
import { type SubBatch, subBatchOf } from './batch.ts';
import type { Rejected } from './dead-letters/rejected.ts';
import { Division } from './division.ts';
import type { Evidence } from './evidence.ts';
import type { Failure } from './failure.ts';
import type { Job, Part } from './job.ts';
import { orderKeyOf } from './order-key.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { afterFailure, limitReached, NO_FAILURES, type RetryLimits } from './retry-queue/waiting-record.ts';
import type { SetAside } from './set-aside.ts';
import type { SinkHealthTracker } from './sink-health.ts';
import type { SizeLimit } from './size-limit.ts';

/** A record that has failed alone this often, while others pass, goes to the retry queue. */
const FAILURES_TO_QUEUE = 3;
/** Between those failures, while the record's key waits with it. */
const BLAMED_WAIT_MS = 20;
/** A sink that says "too many" may never have room for so many at once: from this failure on, offer half. */
const THROTTLED_FAILURES_TO_HALVE = 3;
/** Without evidence a batch is halved only into this many parts, so that an outage leaves batches whole. */
const UNPROVEN_PARTS_MAX = 8;

export type Result = Exclude<SendResult, { outcome: 'retry' }> | Failure;

/** One send, as it was when it began. */
export interface Attempt {
  job: Job;
  part: Part;
  /** The part's records, or the piece of its record. */
  batch: SubBatch;
  /** Its number among all sends. */
  send: number;
  /** Another send had passed since the job first failed. */
  blamed: boolean;
}

export interface BlameParts {
  sink: Sink;
  limits: RetryLimits;
  evidence: Evidence;
  sizeLimit: SizeLimit;
  tracker: SinkHealthTracker;
  queue: RetryQueue;
  setAside: SetAside;
  clock: Clock;
  random: () => number;
  /** Whether no job that failed before this one is unfinished. */
  isOldestFailing(job: Job): boolean;
}

export class Blame {
  readonly #parts: BlameParts;
  /** Nothing overtakes, so there is never evidence. */
  readonly #ordered: boolean;

  constructor(parts: BlameParts) {
    this.#parts = parts;
    this.#ordered = parts.sink.concurrency === 1;
  }

  /** Changes the job's parts to what is to be sent next. */
  judge(attempt: Attempt, result: Result): void {
    const { evidence, tracker } = this.#parts;
    if (result.outcome === 'failed') return this.#failed(attempt, result);
    tracker.answered(attempt.job.slot);
    if (result.outcome === 'delivered') return this.#delivered(attempt, result);
    evidence.answered();
    this.#rejected(attempt, result.reason, result.detail, result.tooLarge);
  }

  #delivered(attempt: Attempt, result: SendResult & { outcome: 'delivered' }): void {
    const { evidence, tracker, sizeLimit, setAside } = this.#parts;
    const { job, part, batch } = attempt;
    const { rejected, partly = false } = result;
    const records = rejected?.length ? batch.records() : undefined;
    const letters = records && rejected?.map(({ index, reason }) => ({ record: records[index], reason }));
    const taken = batch.length - (letters?.length ?? 0);
    if (letters && taken === 0 && !partly) {
      evidence.answered();
      // A sink that has never taken a record may be set up wrongly, so it gets no quicker way to dead letters.
      if (batch.length > 1 && !tracker.hasTaken) return job.replace(part, [part.halve()]);
      if (job.origin === 'probe' && tracker.suspect) return job.replace(part, []);
      for (const { reason } of letters) tracker.rejected(reason);
    } else {
      const rejectedBytes = letters ? subBatchOf(letters.map(({ record }) => record)).bytes : 0;
      tracker.delivered(taken, batch.bytes - rejectedBytes - taken);
      if (letters) tracker.noteError('the sink refused part of a send; its dead letters say why');
      evidence.passed(attempt.send, part.doubtfulFailures > 0);
      sizeLimit.passed(batch.length === 1 || batch.bytes * 2 > sizeLimit.bytesMax);
      job.takenBytesMax = Math.max(job.takenBytesMax, batch.bytes);
    }
    if (letters) setAside.deadLetter(job, letters);
    if (part.division) this.#afterPiece(job, part, part.division.taken());
    else this.#settle(job, part);
  }

  #rejected({ job, part, batch }: Attempt, reason: string, detail?: string, tooLarge = false): void {
    const { sink, tracker } = this.#parts;
    job.tainted = true;
    if (batch.length > 1) {
      if (tooLarge) job.tooLargeBytes = Math.min(job.tooLargeBytes, batch.bytes);
      const separately = sink.keepsPartOfRejected && !tooLarge;
      return job.replace(part, [separately ? part.separate() : part.halve()]);
    }
    // Its turn will come. Until then it shows only that the sink still takes nothing.
    if (job.origin === 'probe' && tracker.suspect) return job.replace(part, []);
    const letter = { record: batch.records()[0], reason: detail ? `${reason}: ${detail}` : reason };
    // A record that is refused alone explains its batch's refusal, and says nothing of what a batch may weigh.
    job.hasRejections = true;
    part.division ??= new Division(sink);
    const letters = part.division.rejected(letter, tooLarge);
    for (let count = letters.length; count > 0; count--) tracker.rejected(reason);
    this.#afterPiece(job, part, letters);
  }

  #afterPiece(job: Job, part: Part, letters: readonly Rejected[]): void {
    this.#parts.setAside.deadLetter(job, letters);
    part.failures = 0;
    if (!part.division?.piece) this.#settle(job, part);
  }

  #settle(job: Job, part: Part): void {
    job.onSettled?.(part.batch.records());
    job.replace(part, part.successors());
  }

  #failed(attempt: Attempt, failure: Failure): void {
    const { evidence, tracker, sizeLimit, clock, random } = this.#parts;
    const { job, part, batch, blamed } = attempt;
    const { reason, sinkFault, overloaded } = failure;
    job.tainted = part.isRetry = true;
    part.failures++;
    if (!sinkFault) part.doubtfulFailures++;
    if (job.origin === 'queue') {
      tracker.retryFailed(reason);
      if (sinkFault) evidence.retryFailed(false);
    } else {
      job.failedAfterSends = Math.min(job.failedAfterSends, evidence.sends);
      tracker.failed(job.slot, reason, overloaded);
      evidence.failed(sinkFault ? 'sink' : blamed ? 'record' : 'unknown');
    }
    if (job.origin === 'probe') return job.replace(part, []);
    if (!sinkFault && !this.#ordered) job.replace(part, [part, ...part.releaseOthers()]);
    const timedOut = overloaded && !sinkFault;
    if (timedOut && (job.origin === 'log' || batch.length > 1)) sizeLimit.timedOut(batch.length, batch.bytes);

    const isQuick = blamed && !sinkFault && !evidence.isFlaky;
    const waitMs = isQuick ? BLAMED_WAIT_MS * part.failures : backoffMs(part.failures, random);
    // Only a record that the retry queue has no room for fails here so often.
    const slowMs = part.failures > FAILURES_TO_QUEUE ? backoffMs(part.failures, random) : waitMs;
    part.dueAtMs = clock.now() + Math.max(slowMs, failure.afterMs);
    if (part.batch.length === 1) {
      if (!sinkFault) this.#failedAlone(attempt, failure);
    } else if (timedOut || this.#shouldHalve(attempt, failure)) {
      const halves = blamed && !sinkFault && !this.#ordered ? part.halveByKey() : [part.halve()];
      for (const half of halves) {
        half.isRetry = true;
        half.dueAtMs = isQuick ? -Infinity : clock.now() + backoffMs(1, random);
      }
      job.replace(part, halves);
    }
  }

  #shouldHalve({ job, part, blamed }: Attempt, { sinkFault, overloaded }: Failure): boolean {
    const { evidence } = this.#parts;
    const mayGuess = job.parts.length < UNPROVEN_PARTS_MAX;
    if (sinkFault) return overloaded && mayGuess && part.failures >= THROTTLED_FAILURES_TO_HALVE;
    if (blamed) return part.doubtfulFailures >= (evidence.isFlaky ? 2 : 1);
    return mayGuess && part.doubtfulFailures >= 2 && this.#parts.isOldestFailing(job);
  }

  #failedAlone({ job, part, blamed }: Attempt, { reason, answered }: Failure): void {
    const { evidence, queue, setAside, limits, clock } = this.#parts;
    const [record] = part.batch.records();
    if (job.onFailed) {
      const limit = job.onFailed(record, reason);
      return limit ? this.#giveUp(job, part, record, limit) : job.replace(part, []);
    }
    if (this.#ordered ? answered : !evidence.isDown) {
      part.attempts++;
      part.failingSinceMs = Math.min(part.failingSinceMs, clock.now());
    }
    if (this.#ordered ? !answered : !blamed) return;
    const spanMs = Math.max(clock.now() - part.failingSinceMs, 0);
    const failingMs = this.#ordered ? spanMs : evidence.upMsWithin(spanMs);
    const limit = limitReached({ attempts: part.attempts, failingMs, lastError: reason }, limits);
    if (limit) return this.#giveUp(job, part, record, limit);
    if (this.#ordered || part.doubtfulFailures < FAILURES_TO_QUEUE) return;
    const orderKey = orderKeyOf(record);
    // After a crash, a waiting record stands for all before it with its key, so those must be durable first.
    if (!queue.canHoldKey(orderKey) || setAside.isWritingLetterOf(orderKey)) return;
    const queuedBytes = part.behind.reduce((sum, { bytes }) => sum + bytes, part.batch.bytes);
    if (!setAside.mayEnqueue(job, queuedBytes)) return;
    const counted = { countedMs: failingMs, countedAttempts: part.attempts };
    const failure = { atMs: queue.now(), reason, isBlamed: true, ...counted };
    // Since it failed, only records of its own key have been behind it.
    const followers = part.behind.flatMap((batch) => batch.records());
    setAside.enqueue(job, [record, ...followers], afterFailure(NO_FAILURES, failure, limits));
    job.replace(part, []);
  }

  /** Its key waits until the letter is durable: after a crash the record is sent again, and may then pass. */
  #giveUp(job: Job, part: Part, record: LogRecord, reason: string): void {
    // Keeps the retrier from choosing the part meanwhile.
    part.sending = true;
    this.#parts.setAside.deadLetter(job, [{ record, reason }], () => this.#settle(job, part));
  }
}
