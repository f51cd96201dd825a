// The one retry loop. It decides which send goes next, and when: fresh batches first, retries behind them,
// and only a few a second while the sink is down. A part that waits holds none of the sink's concurrency.
import { setMaxListeners } from 'node:events';
import type { SinkHealth } from '../../crds/status.ts';
import { backoffMs } from '../base/backoff.ts';
import type { Clock } from '../base/clock.ts';
import { invariant } from '../base/invariant.ts';
import type { LogRecord } from '../record/entry.ts';
import type { SendResult, Sink } from '../sdk/sink.ts';
import { type SubBatch, subBatchOf } from './batch.ts';
import { type Attempt, Blame, type Result } from './blame.ts';
import type { WriteDeadLetters } from './dead-letters/rejected.ts';
import { Evidence } from './evidence.ts';
import { failureOf, thrownFailureOf } from './failure.ts';
import { Job, Part } from './job.ts';
import { orderKeyOf } from './order-key.ts';
import type { Prober } from './prober.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import type { RetryLimits } from './retry-queue/waiting-record.ts';
import { SendPace, SUSPECT_INTERVAL_MS } from './send-pace.ts';
import { SetAside } from './set-aside.ts';
import type { SetAsideSpace } from './set-aside-space.ts';
import type { SettledAhead } from './settled-ahead.ts';
import type { SinkHealthTracker } from './sink-health.ts';
import { SizeLimit } from './size-limit.ts';

/** When both wait, a retry gets one send in this many. */
const SENDS_FOR_EACH_RETRY = 3;
/** After a part was too large, others are halved until they are at most this share of its size. */
const NEARLY_AS_LARGE = 0.75;
const RECHECK_MS = 10;
const QUEUE_FULL_RECHECK_MS = 250;

type Choice = { job: Job; part: Part } | undefined;

export interface RetrierParts {
  sink: Sink;
  limits: RetryLimits;
  sendsPerSecondMax: number;
  queue: RetryQueue;
  ahead: SettledAhead;
  prober: Prober;
  tracker: SinkHealthTracker;
  writeDeadLetters: WriteDeadLetters;
  space: SetAsideSpace | undefined;
  recordId(this: void, record: LogRecord): string;
  clock: Clock;
  random: () => number;
  /** Whether the log holds records for the sink that are not settled. */
  isOwedRecords(): boolean;
  /** Asks for a call of `dispatch`. */
  wake(this: void): void;
  /** Records have been settled. */
  onProgress(): void;
  /** At shutdown, a dead letter could not be written. */
  giveUp(): void;
  fail(error: unknown): void;
}

export class Retrier {
  readonly evidence: Evidence;
  readonly sizeLimit: SizeLimit;
  /** Every unfinished job. */
  readonly jobs = new Set<Job>();
  /** A send failed at shutdown, so no more begin. */
  halted = false;
  sending = 0;
  readonly #parts: RetrierParts;
  readonly #blame: Blame;
  readonly #pace: SendPace;
  readonly #setAside: SetAside;
  readonly #abort = new AbortController();
  /** The jobs that one send did not finish. Only these are searched for retries. */
  readonly #delayed = new Set<Job>();
  readonly #probing = new Set<LogRecord>();
  #sendingRetries = 0;
  #turn = 0;
  #queuePausedUntilMs = -Infinity;
  #timer: { atMs: number; cancel: () => void } | undefined;
  /** `patient` until shutdown. Then what waits gets a last try, or no retry at all. */
  #mode: 'patient' | 'lastTry' | 'noRetry' = 'patient';

  constructor(parts: RetrierParts) {
    this.#parts = parts;
    this.#pace = new SendPace(parts.sendsPerSecondMax);
    this.evidence = new Evidence(parts.clock, parts.sink.concurrency);
    this.sizeLimit = new SizeLimit(parts.clock);
    this.#setAside = new SetAside({
      ...parts,
      jobs: this.jobs,
      onWritten: (job) => this.#review(job),
      onOldest: (job) => {
        for (const part of job.parts) part.dueAtMs = -Infinity;
      },
      onWriteFailed: () => {
        if (this.#mode !== 'patient') parts.giveUp();
      },
    });
    this.#blame = new Blame({
      ...parts,
      evidence: this.evidence,
      sizeLimit: this.sizeLimit,
      setAside: this.#setAside,
      isOldestFailing: (job) => this.#oldestDelayed() === job,
    });
    setMaxListeners(0, this.#abort.signal);
  }

  get delayedJobs(): number {
    return this.#delayed.size;
  }

  /** Whether no send and no write of its own is under way. */
  get isQuiet(): boolean {
    return this.sending === 0 && [...this.#delayed].every(({ writes }) => writes.size === 0);
  }

  /** Ends all waiting. With `lastTry`, a part that was waiting is sent once more. */
  beginShutdown(mode: 'lastTry' | 'noRetry'): void {
    if (this.#mode !== 'noRetry') this.#mode = mode;
    this.#parts.prober.reset();
    this.#parts.wake();
  }

  abort(): void {
    this.halted = true;
    this.#abort.abort();
    this.#timer?.cancel();
    this.#setAside.stop();
    this.#parts.prober.reset();
    for (const job of this.jobs) job.onEnd('abandoned');
    this.jobs.clear();
    this.#delayed.clear();
  }

  /** Adds a job from the retry queue. */
  submit(job: Job): void {
    if (this.halted) return job.onEnd('abandoned');
    this.jobs.add(job);
    this.#delayed.add(job);
    this.#parts.wake();
  }

  /** Tries everything now that is waiting for its time. */
  retryNow(): void {
    for (const { parts } of this.#delayed) for (const part of parts) part.dueAtMs = -Infinity;
    this.#queuePausedUntilMs = -Infinity;
    this.#parts.wake();
  }

  blockedBy(): SinkHealth['blockedBy'] {
    if (this.#parts.sink.concurrency > 1 || this.evidence.isSinkAtFault) return undefined;
    const part = this.#oldestDelayed()?.parts[0];
    if (part?.batch.length !== 1 || part.doubtfulFailures === 0) return undefined;
    const [record] = part.batch.records();
    const failingMs = Math.max(this.#parts.clock.now() - part.failingSinceMs, 0);
    return {
      id: this.#parts.recordId(record),
      topic: record.label.name,
      attempts: part.doubtfulFailures,
      since: new Date(this.#parts.queue.now() - failingMs).toISOString(),
    };
  }

  /** Whether the record is being sent, or waits to be sent alone. A probe of it would add nothing. */
  isBeingTried({ position, index }: LogRecord): boolean {
    if ([...this.#probing].some((each) => each.position === position && each.index === index)) return true;
    return [...this.jobs].some(
      (job) =>
        job.holds(position, position + 1) &&
        job.parts.some(
          ({ batch, sending, failures }) =>
            (sending || (batch.length === 1 && failures > 0)) && batch.holds(position, position + 1, index),
        ),
    );
  }

  /** Starts every send that may start now. `nextFresh` gives the next batch from the log that may go. */
  dispatch(nextFresh: () => Job | undefined): void {
    const { sink, clock, tracker } = this.#parts;
    while (!this.halted && this.sending < sink.concurrency) {
      const nowMs = clock.now();
      const patient = this.#mode === 'patient';
      // A last try would only turn more records into dead letters.
      if (!patient && tracker.suspect) return this.#halt();
      const slowed = patient && (this.evidence.isDown || tracker.suspect);
      const allowedAtMs = this.#pace.allowedAtMs(patient, slowed);
      if (nowMs < allowedAtMs) return this.#wakeAt(allowedAtMs);
      if (this.#mode === 'noRetry' && nowMs < this.#pace.retryAfterMs) return this.#halt();
      const choice = slowed ? this.#chooseSlowed(nowMs, nextFresh) : this.#choose(nowMs, nextFresh);
      if (!choice) return;
      this.#pace.started(nowMs, tracker.suspect);
      this.#run(choice.job, choice.part).catch((error) => this.#parts.fail(error));
    }
  }

  #oldestDelayed(): Job | undefined {
    for (const job of this.#delayed) if (job.origin === 'log') return job;
    return undefined;
  }

  #halt(): void {
    this.halted = true;
  }

  #choose(nowMs: number, nextFresh: () => Job | undefined): Choice {
    if (this.#delayed.size === 0) return this.#fresh(nextFresh) ?? this.#retry(nowMs);
    const early = ++this.#turn % SENDS_FOR_EACH_RETRY === 0 ? this.#retry(nowMs) : undefined;
    return early ?? this.#fresh(nextFresh) ?? this.#retry(nowMs);
  }

  /** Retries, probes and fresh batches take turns. */
  #chooseSlowed(nowMs: number, nextFresh: () => Job | undefined): Choice {
    const probe = (): Choice => this.#probe();
    const retry = (): Choice => this.#retry(nowMs);
    const fresh = (): Choice => this.#fresh(nextFresh);
    // A suspect sink gets one batch's records after another, so that few batches are split.
    const kinds = this.#parts.tracker.suspect
      ? [probe, (): Choice => retry() ?? fresh()]
      : [probe, retry, fresh];
    for (let tries = 0; tries < kinds.length; tries++) {
      const choice = kinds[this.#turn++ % kinds.length]();
      if (choice) return choice;
    }
    return undefined;
  }

  #fresh(nextFresh: () => Job | undefined): Choice {
    for (let job = nextFresh(); job; job = nextFresh()) {
      this.jobs.add(job);
      const part = this.#prepare(job, job.parts[0]);
      if (part) return { job, part };
    }
    return undefined;
  }

  #retry(nowMs: number): Choice {
    const patient = this.#mode === 'patient';
    // Records that hang the sink must leave room for the others.
    const retriesFit = this.#sendingRetries < this.#parts.sink.concurrency / 2;
    let dueAtMs = Infinity;
    for (const job of this.#delayed) {
      if (job.origin === 'queue' && !patient) continue;
      const pausedUntilMs = job.origin === 'queue' ? this.#queuePausedUntilMs : -Infinity;
      for (let index = 0; index < job.parts.length; index++) {
        const part = job.parts[index];
        if (part.sending || ((part.isRetry || job.origin === 'queue') && !retriesFit)) continue;
        if (part.isRetry && this.#mode === 'noRetry') {
          this.#halt();
          return undefined;
        }
        const atMs = Math.max(patient || !part.isRetry ? part.dueAtMs : -Infinity, pausedUntilMs);
        if (atMs > nowMs) {
          dueAtMs = Math.min(dueAtMs, atMs);
          continue;
        }
        const ready = this.#prepare(job, part);
        if (ready) return { job, part: ready };
      }
    }
    this.#wakeAt(dueAtMs);
    return undefined;
  }

  #probe(): Choice {
    const { sink, prober, ahead, tracker, clock } = this.#parts;
    const isUseful = tracker.suspect || !this.evidence.isSinkAtFault;
    if (sink.concurrency === 1 || !isUseful || !this.#parts.isOwedRecords()) return undefined;
    const probe = prober.next();
    if (!probe) {
      this.#wakeAt(clock.now() + SUSPECT_INTERVAL_MS);
      return undefined;
    }
    const { record, entry } = probe;
    let settled = false;
    const part = new Part(subBatchOf([record]));
    const job = new Job('probe', [part], (outcome) => {
      this.#probing.delete(record);
      if (settled && outcome === 'settled') ahead.add(record, entry);
    });
    job.onSettled = () => (settled = true);
    this.#probing.add(record);
    this.jobs.add(job);
    return { job, part };
  }

  /** Leaves out what must not be sent, and cuts the part to size. Undefined: nothing of it can go now. */
  #prepare(job: Job, given: Part): Part | undefined {
    const { sink, tracker } = this.#parts;
    let part = given;
    if (job.origin === 'log' && !this.#admit(job, part)) {
      this.#review(job);
      return undefined;
    }
    const recordsMax = tracker.suspect ? 1 : sink.batchRecordsMax;
    // A batch from the log was made to fit the sink's own bound.
    const bytesMax = Math.min(
      this.sizeLimit.bytesMax,
      job.hasRejections ? Infinity : job.tooLargeBytes * NEARLY_AS_LARGE,
      job.origin === 'log' ? Infinity : sink.batchBytesMax,
    );
    while (part.batch.length > 1 && (part.batch.length > recordsMax || part.batch.bytes > bytesMax)) {
      const half = part.halve();
      job.replace(part, [half]);
      this.#delayed.add(job);
      part = half;
    }
    return part;
  }

  /** Takes out the records that are settled already, or must wait in the retry queue behind their key. */
  #admit(job: Job, part: Part): boolean {
    const { ahead, queue, clock } = this.#parts;
    const postpone = (delayMs = RECHECK_MS): false => {
      part.dueAtMs = clock.now() + delayMs;
      this.#wakeAt(part.dueAtMs);
      return false;
    };
    for (const { position, index } of this.#probing) {
      if (job.holds(position, position + 1) && part.batch.holds(position, position + 1, index))
        return postpone();
    }
    const checksKeys = !job.admitted && queue.hasKeys;
    if (!checksKeys && !ahead.overlaps(job.firstPosition, job.lastPosition)) return (job.admitted = true);
    if (checksKeys && queue.isBehind && queue.writeError === undefined) return postpone();
    const free: LogRecord[] = [];
    const behind: LogRecord[] = [];
    for (const record of part.batch.records()) {
      if (ahead.has(record)) continue;
      const orderKey = checksKeys ? orderKeyOf(record) : undefined;
      if (orderKey === undefined || !queue.holdsKey(orderKey)) free.push(record);
      else if (queue.isPassing(orderKey) && this.#mode === 'patient') return postpone();
      else behind.push(record);
    }
    if (behind.length > 0 && !this.#setAside.mayEnqueue(job, subBatchOf(behind).bytes)) {
      if (this.#mode !== 'patient') this.#halt();
      return postpone(QUEUE_FULL_RECHECK_MS);
    }
    job.admitted = true;
    if (behind.length > 0) this.#setAside.enqueue(job, behind);
    if (free.length === 0) job.replace(part, part.successors());
    else if (free.length < part.batch.length) part.batch = subBatchOf(free);
    return free.length > 0;
  }

  async #run(job: Job, part: Part): Promise<void> {
    const { sink, clock, random, prober, tracker } = this.#parts;
    const { evidence } = this;
    const piece = part.division?.piece;
    const attempt: Attempt = {
      job,
      part,
      batch: piece ? subBatchOf([piece]) : part.batch,
      send: ++evidence.sends,
      blamed:
        job.origin === 'queue' || (sink.concurrency > 1 && evidence.hasPassedSince(job.failedAfterSends)),
    };
    const retries = part.isRetry || job.origin === 'queue' ? 1 : 0;
    const isLastTry = this.#mode !== 'patient';
    part.sending = true;
    this.#sendingRetries += retries;
    invariant(++this.sending <= sink.concurrency, 'sends stay within the concurrency', this.sending);
    const result = await this.#send(attempt.batch);
    part.sending = false;
    this.#sendingRetries -= retries;
    this.sending--;
    if (this.#abort.signal.aborted) return;

    const [wasDown, wasSuspect] = [evidence.isDown, tracker.suspect];
    if (result.outcome === 'failed') {
      this.#delayed.add(job);
      this.#pace.askedToWait(clock.now() + result.afterMs);
      if (job.origin === 'queue' && result.sinkFault)
        this.#queuePausedUntilMs = clock.now() + backoffMs(part.failures + 1, random);
      if (isLastTry) this.#halt();
    }
    this.#blame.judge(attempt, result);
    if (evidence.isDown && !wasDown) this.#discountOutage();
    if ((wasDown && !evidence.isDown) || (wasSuspect && !tracker.suspect)) {
      prober.reset();
      this.retryNow();
    }
    this.#review(job);
  }

  /** The failures that showed the sink to be down do not count toward a record's limits. */
  #discountOutage(): void {
    if (this.#parts.sink.concurrency === 1) return;
    for (const { parts } of this.#delayed) for (const part of parts) part.attempts = 0;
  }

  /** Call it after any change to a job. */
  #review(job: Job): void {
    if (!this.jobs.has(job)) return;
    this.#parts.onProgress();
    if (job.parts.length === 0) {
      job.onSent?.();
      job.onSent = undefined;
    }
    if (job.isDone) {
      if (job.tooLargeBytes < Infinity && !job.hasRejections && job.takenBytesMax > 0)
        this.sizeLimit.fits(job.takenBytesMax);
      this.jobs.delete(job);
      this.#delayed.delete(job);
      job.onEnd('settled');
      this.#setAside.jobEnded(job);
    } else {
      this.#delayed.add(job);
    }
  }

  // Not async, so that nothing here keeps the record objects alive while the sink works.
  #send(batch: SubBatch): Promise<Result> {
    try {
      const { sink } = this.#parts;
      const { signal } = this.#abort;
      const lines = sink.sendLines && batch.lines?.();
      const sent = (lines && sink.sendLines?.(lines, signal)) ?? sink.send(batch.records(), signal);
      return sent.then(resultOf, thrownFailureOf);
    } catch (error) {
      return Promise.resolve(thrownFailureOf(error));
    }
  }

  #wakeAt(atMs: number): void {
    if (atMs === Infinity || (this.#timer && this.#timer.atMs <= atMs)) return;
    const { clock, wake } = this.#parts;
    this.#timer?.cancel();
    const cancel = clock.after(Math.max(atMs - clock.now(), 1), () => {
      this.#timer = undefined;
      wake();
    });
    this.#timer = { atMs, cancel };
  }
}

function resultOf(result: SendResult): Result {
  return result.outcome === 'retry' ? failureOf(result) : result;
}
