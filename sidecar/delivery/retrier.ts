// The one retry loop. It sees a batch through until each record is taken or is a durable dead letter.
import { setMaxListeners } from 'node:events';
import type { LogRecord } from '../record/entry.ts';
import { backoffMs } from '../base/backoff.ts';
import { OverloadError, type SendResult, type Sink } from '../sdk/sink.ts';
import { type SubBatch, subBatchOf } from './batch.ts';
import type { Clock } from '../base/clock.ts';
import type { Rejected, WriteDeadLetters } from './contracts.ts';
import type { Slot, SinkHealthTracker } from './sink-health.ts';

const SUSPECT_INTERVAL_MS = 1000;
/** An overloaded sink may never have room for so many at once: from this failure on, offer it half. */
const HALVE_AFTER_FAILURES = 3;

/** How a sub-batch ended. `abandoned`: the sender is stopping, and the sub-batch stays in the log. */
export type Outcome = 'taken' | 'someRejected' | 'abandoned';

export interface Job {
  readonly slot: Slot;
  /** Failed sends in a row. */
  failures: number;
  /** A send has failed, so the sink may still be reading the records. */
  tainted: boolean;
}

export interface RetrierParts {
  sink: Sink;
  writeDeadLetters: WriteDeadLetters;
  clock: Clock;
  random: () => number;
  tracker: SinkHealthTracker;
}

export class Retrier {
  /** The most that the sink has shown that it takes at once, after refusing more as too large. */
  bytesCap = Infinity;
  readonly #parts: RetrierParts;
  readonly #abort = new AbortController();
  readonly #sleepers = new Set<() => void>();
  /** No send starts before this: a Retry-After speaks for the whole sink. */
  #retryAfterMs = -Infinity;
  #nextProbeMs = -Infinity;
  #mode: 'patient' | 'lastTry' | 'noRetry' = 'patient';

  constructor(parts: RetrierParts) {
    this.#parts = parts;
    setMaxListeners(0, this.#abort.signal);
  }

  /** Ends all waiting. With `lastTry`, a sub-batch that was waiting is sent once more. */
  beginShutdown(mode: 'lastTry' | 'noRetry'): void {
    if (this.#mode !== 'noRetry') this.#mode = mode;
    for (const wake of this.#sleepers) wake();
  }

  abort(): void {
    this.beginShutdown('noRetry');
    this.#abort.abort();
  }

  async deliver(subBatch: SubBatch, job: Job): Promise<Outcome> {
    const { tracker, clock, random } = this.#parts;
    for (;;) {
      if (subBatch.length > 1 && (subBatch.bytes > this.bytesCap || tracker.suspect)) {
        return this.#deliverAll(halves(subBatch.records()), job);
      }
      const mustWait = tracker.suspect || clock.now() < this.#retryAfterMs;
      if ((mustWait && !(await this.#awaitTurn())) || this.#abort.signal.aborted) return 'abandoned';
      const isLastTry = this.#mode !== 'patient';
      const result = await this.#send(subBatch);
      if (result.outcome !== 'retry') {
        job.failures = 0;
        tracker.answered(job.slot);
        return result.outcome === 'delivered'
          ? this.#settle(subBatch, result, job)
          : this.#isolate(subBatch, result, job);
      }
      job.failures++;
      job.tainted = true;
      tracker.failed(job.slot, result.reason, result.overloaded ?? false);
      if (isLastTry) return 'abandoned';
      this.#retryAfterMs = Math.max(this.#retryAfterMs, clock.now() + (result.afterMs ?? 0));
      await this.#sleep(Math.max(backoffMs(job.failures, random), result.afterMs ?? 0));
      if (this.#mode === 'noRetry') return 'abandoned';
      if (result.overloaded && job.failures >= HALVE_AFTER_FAILURES && subBatch.length > 1) {
        return this.#deliverAll(halves(subBatch.records()), job);
      }
    }
  }

  // Not async, so that nothing here keeps the record objects alive while the sink works.
  #send(subBatch: SubBatch): Promise<SendResult> {
    try {
      const { sink } = this.#parts;
      const { signal } = this.#abort;
      const lines = sink.sendLines && subBatch.lines?.();
      return ((lines && sink.sendLines?.(lines, signal)) ?? sink.send(subBatch.records(), signal)).catch(
        retryFor,
      );
    } catch (error) {
      return Promise.resolve(retryFor(error));
    }
  }

  async #deliverAll(subBatches: readonly SubBatch[], job: Job): Promise<Outcome> {
    let outcome: Outcome = 'taken';
    for (const subBatch of subBatches) {
      const own = await this.deliver(subBatch, job);
      if (own === 'abandoned') return own;
      if (own === 'someRejected') outcome = own;
    }
    return outcome;
  }

  #settle(
    subBatch: SubBatch,
    result: SendResult & { outcome: 'delivered' },
    job: Job,
  ): Outcome | Promise<Outcome> {
    const { tracker } = this.#parts;
    const { rejected = [], partly = false } = result;
    if (rejected.length === 0) {
      tracker.delivered(subBatch.length, subBatch.bytes - subBatch.length);
      return 'taken';
    }
    const records = subBatch.records();
    const letters = rejected.map(({ index, reason }) => ({ record: records[index], reason }));
    const taken = subBatch.length - letters.length;
    if (taken > 0 || partly) {
      tracker.delivered(
        taken,
        subBatch.bytes - subBatchOf(letters.map(({ record }) => record)).bytes - taken,
      );
      tracker.noteError('the sink refused part of a send; its dead letters say why');
    } else if (subBatch.length > 1) {
      // With nothing taken the sink may be at fault, so the records get no quicker way to the dead letters.
      return this.#deliverAll(halves(records), job);
    } else {
      tracker.rejected(rejected[0].reason);
    }
    return this.#deadLetter(letters);
  }

  async #isolate(
    subBatch: SubBatch,
    result: SendResult & { outcome: 'rejected' },
    job: Job,
  ): Promise<Outcome> {
    const records = subBatch.records();
    const parts = records.length > 1 ? records : this.#divide(records[0]);
    if (parts.length < 2) {
      this.#parts.tracker.rejected(result.reason);
      const reason = result.detail ? `${result.reason}: ${result.detail}` : result.reason;
      return this.#deadLetter([{ record: records[0], reason }]);
    }
    const pair = halves(parts);
    const outcome = await this.#deliverAll(pair, job);
    // If a record was rejected alone, it explains the refusal, and says nothing of what a batch may weigh.
    if (result.tooLarge && outcome === 'taken' && records.length > 1) {
      this.bytesCap = Math.min(this.bytesCap, Math.max(pair[0].bytes, pair[1].bytes));
    }
    return outcome;
  }

  #divide(record: LogRecord): readonly LogRecord[] {
    try {
      return this.#parts.sink.divide?.(record) ?? [];
    } catch {
      return []; // Too malformed to divide: it becomes a dead letter whole.
    }
  }

  async #deadLetter(letters: readonly Rejected[]): Promise<Outcome> {
    const { tracker, writeDeadLetters, random } = this.#parts;
    for (let failures = 1; !this.#abort.signal.aborted; failures++) {
      try {
        await writeDeadLetters(letters);
        tracker.deadLettered(letters.length);
        return 'someRejected';
      } catch (error) {
        tracker.noteError(`cannot write a dead letter: ${retryFor(error).reason}`);
        if (this.#mode !== 'patient') break;
        await this.#sleep(backoffMs(failures, random));
      }
    }
    return 'abandoned';
  }

  /** Waits out a Retry-After, and paces a suspect sink. False: do not send. */
  async #awaitTurn(): Promise<boolean> {
    const { clock, tracker } = this.#parts;
    while (this.#mode === 'patient') {
      const waitMs =
        Math.max(this.#retryAfterMs, tracker.suspect ? this.#nextProbeMs : -Infinity) - clock.now();
      if (waitMs <= 0) {
        this.#nextProbeMs = clock.now() + SUSPECT_INTERVAL_MS;
        return true;
      }
      await this.#sleep(waitMs);
    }
    return this.#mode === 'lastTry' && !tracker.suspect;
  }

  #sleep(delayMs: number): Promise<void> {
    if (this.#mode !== 'patient') return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#sleepers.delete(wake);
        resolve();
      };
      const cancel = this.#parts.clock.after(delayMs, wake);
      this.#sleepers.add(wake);
    });
  }
}

function halves(records: readonly LogRecord[]): SubBatch[] {
  const middle = Math.ceil(records.length / 2);
  return [subBatchOf(records.slice(0, middle)), subBatchOf(records.slice(middle))];
}

function retryFor(error: unknown): SendResult & { outcome: 'retry' } {
  if (!(error instanceof Error)) return { outcome: 'retry', reason: String(error) };
  return {
    outcome: 'retry',
    reason: error.message || error.name,
    overloaded: error instanceof OverloadError,
  };
}
