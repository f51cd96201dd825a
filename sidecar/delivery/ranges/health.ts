import type { SinkHealth } from '../../../crds/status.ts';
import type { Clock } from '../../base/clock.ts';
import type { SenderParts } from '../contracts.ts';
import type { Rejected } from '../dead-letters/rejected.ts';
import { type Counters, newCounters } from '../sink-health.ts';

/** How long failures must go on, or one send, before the store is down rather than throttled. */
const DOWN_AFTER_MS = 2000;
const DOWN_AFTER_SILENCE_MS = 30_000;
/** This many dead letters, and no record ever taken, make the sink suspect. */
const SUSPECT_AFTER_RECORDS = 50;
const BUSY_TIME_CONSTANT_MS = 5000;

/** A range sink's health. It has one send at a time, and its store says whose fault a failure is. */
export class RangeHealth {
  readonly #clock: Clock;
  readonly #counters: Counters;
  readonly #onChange: SenderParts['onHealthChange'];
  #lastError: SinkHealth['lastError'];
  #failingSinceMs: number | undefined;
  #sendingSinceMs: number | undefined;
  #fill = 0;
  #busy = 0;
  #busyAtMs: number;

  constructor(clock: Clock, { counters, onHealthChange }: Pick<SenderParts, 'counters' | 'onHealthChange'>) {
    this.#clock = clock;
    this.#counters = counters ?? newCounters();
    this.#onChange = onHealthChange;
    this.#busyAtMs = clock.now();
  }

  get isSending(): boolean {
    return this.#sendingSinceMs !== undefined;
  }

  /** A send counts as busy by how full its range is, since a small one leaves room for many more records. */
  async during<Result>(fill: number, send: () => Promise<Result>): Promise<Result> {
    this.#setFill(fill);
    this.#sendingSinceMs = this.#clock.now();
    try {
      return await send();
    } finally {
      this.#setFill(0);
      this.#sendingSinceMs = undefined;
    }
  }

  delivered(records: number, bytes: number): void {
    this.#counters.deliveredRecords += records;
    this.#counters.deliveredBytes += bytes;
  }

  rejected(reason: string): void {
    this.#lastError = { message: reason, at: new Date().toISOString() };
  }

  /** What follows a reason's colon may quote the record, and stays out of /status. */
  deadLettered(letters: readonly Rejected[]): void {
    this.#counters.deadLetters += letters.length;
    this.rejected(`${letters[0].reason.split(': ')[0]}; see the dead letters`);
  }

  failed(reason: string): void {
    if (this.#failingSinceMs === undefined)
      this.#onChange?.(`holding records and retrying: ${reason}`, false);
    this.#failingSinceMs ??= this.#clock.now();
    this.#counters.retries++;
    this.rejected(reason);
  }

  recovered(): void {
    this.#failingSinceMs = undefined;
    this.#onChange?.('the sink is answering again', true);
  }

  warn(message: string): void {
    this.rejected(message);
    this.#onChange?.(message, false);
  }

  read(): SinkHealth {
    this.#setFill(this.#fill);
    const busy = Math.round(this.#busy * 1000) / 1000;
    return { state: this.#state(), lastError: this.#lastError, ...this.#counters, busy };
  }

  #state(): SinkHealth['state'] {
    const nowMs = this.#clock.now();
    if (this.#failingSinceMs !== undefined)
      return nowMs - this.#failingSinceMs > DOWN_AFTER_MS ? 'down' : 'throttled';
    if (nowMs - (this.#sendingSinceMs ?? nowMs) > DOWN_AFTER_SILENCE_MS) return 'down';
    const { deliveredRecords, deadLetters } = this.#counters;
    return deliveredRecords === 0 && deadLetters >= SUSPECT_AFTER_RECORDS ? 'suspect' : 'ok';
  }

  #setFill(fill: number): void {
    const nowMs = this.#clock.now();
    const kept = Math.exp((this.#busyAtMs - nowMs) / BUSY_TIME_CONSTANT_MS);
    this.#busy = this.#busy * kept + this.#fill * (1 - kept);
    this.#busyAtMs = nowMs;
    this.#fill = fill;
  }
}
