// The one retry loop. It sees a batch through until each record is taken or is a durable dead letter.
import { setMaxListeners } from 'node:events';
import type { LogRecord } from '../record/entry.ts';
import { backoffMs } from '../base/backoff.ts';
import { OverloadError, type SendResult, type Sink } from '../sdk/sink.ts';
import { type Parcel, parcelOf } from './batch.ts';
import type { Clock } from '../base/clock.ts';
import type { Slot, Vitals } from './sink-health.ts';

const SUSPECT_INTERVAL_MS = 1000;
/** An overloaded sink may never have room for so many at once: from this failure on, offer it half. */
const HALVE_AFTER_FAILURES = 3;

export interface Rejected {
  record: LogRecord;
  reason: string;
}

/** Resolves once they are durable. After a rejection it is called again with the same letters. */
export type WriteDeadLetters = (letters: readonly Rejected[]) => Promise<void>;

/** How a parcel ended. `abandoned`: the sender is stopping, and the parcel stays in the log. */
export type Fate = 'taken' | 'someRejected' | 'abandoned';

export interface Job {
  readonly slot: Slot;
  /** Failed sends in a row. */
  failures: number;
  /** A send has failed, so the sink may still be reading the records. */
  tainted: boolean;
}

export interface CourierParts {
  sink: Sink;
  writeDeadLetters: WriteDeadLetters;
  clock: Clock;
  random: () => number;
  vitals: Vitals;
}

export class Courier {
  /** The most that the sink has shown that it takes at once, after refusing more as too large. */
  bytesCap = Infinity;
  readonly #parts: CourierParts;
  readonly #abort = new AbortController();
  readonly #sleepers = new Set<() => void>();
  /** No send starts before this: a Retry-After speaks for the whole sink. */
  #retryAfterMs = -Infinity;
  #nextProbeMs = -Infinity;
  #mode: 'patient' | 'lastTry' | 'noRetry' = 'patient';

  constructor(parts: CourierParts) {
    this.#parts = parts;
    setMaxListeners(0, this.#abort.signal);
  }

  /** Ends all waiting. With `lastTry`, a parcel that was waiting is sent once more. */
  hurry(mode: 'lastTry' | 'noRetry'): void {
    if (this.#mode !== 'noRetry') this.#mode = mode;
    for (const wake of this.#sleepers) wake();
  }

  abort(): void {
    this.hurry('noRetry');
    this.#abort.abort();
  }

  async deliver(parcel: Parcel, job: Job): Promise<Fate> {
    const { vitals, clock, random } = this.#parts;
    for (;;) {
      if (parcel.length > 1 && (parcel.bytes > this.bytesCap || vitals.suspect)) {
        return this.#deliverAll(halves(parcel.records()), job);
      }
      const mustWait = vitals.suspect || clock.now() < this.#retryAfterMs;
      if ((mustWait && !(await this.#awaitTurn())) || this.#abort.signal.aborted) return 'abandoned';
      const isLastTry = this.#mode !== 'patient';
      const result = await this.#send(parcel);
      if (result.outcome !== 'retry') {
        job.failures = 0;
        vitals.answered(job.slot);
        return result.outcome === 'delivered'
          ? this.#settle(parcel, result, job)
          : this.#isolate(parcel, result, job);
      }
      job.failures++;
      job.tainted = true;
      vitals.failed(job.slot, result.reason, result.overloaded ?? false);
      if (isLastTry) return 'abandoned';
      this.#retryAfterMs = Math.max(this.#retryAfterMs, clock.now() + (result.afterMs ?? 0));
      await this.#sleep(Math.max(backoffMs(job.failures, random), result.afterMs ?? 0));
      if (this.#mode === 'noRetry') return 'abandoned';
      if (result.overloaded && job.failures >= HALVE_AFTER_FAILURES && parcel.length > 1) {
        return this.#deliverAll(halves(parcel.records()), job);
      }
    }
  }

  // Not async, so that nothing here keeps the record objects alive while the sink works.
  #send(parcel: Parcel): Promise<SendResult> {
    try {
      const { sink } = this.#parts;
      const { signal } = this.#abort;
      const lines = sink.sendLines && parcel.lines?.();
      return ((lines && sink.sendLines?.(lines, signal)) ?? sink.send(parcel.records(), signal)).catch(
        retryFor,
      );
    } catch (error) {
      return Promise.resolve(retryFor(error));
    }
  }

  async #deliverAll(parcels: readonly Parcel[], job: Job): Promise<Fate> {
    let fate: Fate = 'taken';
    for (const parcel of parcels) {
      const own = await this.deliver(parcel, job);
      if (own === 'abandoned') return own;
      if (own === 'someRejected') fate = own;
    }
    return fate;
  }

  #settle(parcel: Parcel, result: SendResult & { outcome: 'delivered' }, job: Job): Fate | Promise<Fate> {
    const { vitals } = this.#parts;
    const { rejected = [], partly = false } = result;
    if (rejected.length === 0) {
      vitals.delivered(parcel.length, parcel.bytes - parcel.length);
      return 'taken';
    }
    const records = parcel.records();
    const letters = rejected.map(({ index, reason }) => ({ record: records[index], reason }));
    const taken = parcel.length - letters.length;
    if (taken > 0 || partly) {
      vitals.delivered(taken, parcel.bytes - parcelOf(letters.map(({ record }) => record)).bytes - taken);
      vitals.noteError('the sink refused part of a send; its dead letters say why');
    } else if (parcel.length > 1) {
      // With nothing taken the sink may be at fault, so the records get no quicker way to the dead letters.
      return this.#deliverAll(halves(records), job);
    } else {
      vitals.rejected(rejected[0].reason);
    }
    return this.#bury(letters);
  }

  async #isolate(parcel: Parcel, result: SendResult & { outcome: 'rejected' }, job: Job): Promise<Fate> {
    const records = parcel.records();
    const parts = records.length > 1 ? records : this.#divide(records[0]);
    if (parts.length < 2) {
      this.#parts.vitals.rejected(result.reason);
      const reason = result.detail ? `${result.reason}: ${result.detail}` : result.reason;
      return this.#bury([{ record: records[0], reason }]);
    }
    const pair = halves(parts);
    const fate = await this.#deliverAll(pair, job);
    // If a record was rejected alone, it explains the refusal, and says nothing of what a batch may weigh.
    if (result.tooLarge && fate === 'taken' && records.length > 1) {
      this.bytesCap = Math.min(this.bytesCap, Math.max(pair[0].bytes, pair[1].bytes));
    }
    return fate;
  }

  #divide(record: LogRecord): readonly LogRecord[] {
    try {
      return this.#parts.sink.divide?.(record) ?? [];
    } catch {
      return []; // Too malformed to divide: it becomes a dead letter whole.
    }
  }

  async #bury(letters: readonly Rejected[]): Promise<Fate> {
    const { vitals, writeDeadLetters, random } = this.#parts;
    for (let failures = 1; !this.#abort.signal.aborted; failures++) {
      try {
        await writeDeadLetters(letters);
        vitals.deadLettered(letters.length);
        return 'someRejected';
      } catch (error) {
        vitals.noteError(`cannot write a dead letter: ${retryFor(error).reason}`);
        if (this.#mode !== 'patient') break;
        await this.#sleep(backoffMs(failures, random));
      }
    }
    return 'abandoned';
  }

  /** Waits out a Retry-After, and paces a suspect sink. False: do not send. */
  async #awaitTurn(): Promise<boolean> {
    const { clock, vitals } = this.#parts;
    while (this.#mode === 'patient') {
      const waitMs =
        Math.max(this.#retryAfterMs, vitals.suspect ? this.#nextProbeMs : -Infinity) - clock.now();
      if (waitMs <= 0) {
        this.#nextProbeMs = clock.now() + SUSPECT_INTERVAL_MS;
        return true;
      }
      await this.#sleep(waitMs);
    }
    return this.#mode === 'lastTry' && !vitals.suspect;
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

function halves(records: readonly LogRecord[]): Parcel[] {
  const middle = Math.ceil(records.length / 2);
  return [parcelOf(records.slice(0, middle)), parcelOf(records.slice(middle))];
}

function retryFor(error: unknown): SendResult & { outcome: 'retry' } {
  if (!(error instanceof Error)) return { outcome: 'retry', reason: String(error) };
  return {
    outcome: 'retry',
    reason: error.message || error.name,
    overloaded: error instanceof OverloadError,
  };
}
