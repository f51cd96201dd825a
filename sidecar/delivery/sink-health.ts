import type { SinkHealth } from '../../crds/status.ts';
import type { Clock } from '../base/clock.ts';

/** This many records rejected make a sink suspect, if it has never taken one. */
const SUSPECT_AFTER_RECORDS = 50;
const SUSPECT_SHOWN_MS = 60_000;
const THROTTLED_SHOWN_MS = 3000;
/** How long failures must go on, with no success, before a sink is down rather than throttled. */
const DOWN_AFTER_MS = 2000;
const DOWN_AFTER_OVERLOAD_MS = 15_000;
const BUSY_TIME_CONSTANT_MS = 2000;
/** A send that takes this long uses its slot fully, however little it carries. */
const SLOW_SEND_MS = 1000;

export type Counters = Pick<SinkHealth, 'deliveredRecords' | 'deliveredBytes' | 'deadLetters' | 'retries'>;

export function newCounters(): Counters {
  return { deliveredRecords: 0, deliveredBytes: 0, deadLetters: 0, retries: 0 };
}

/** A batch's use of one of the sink's concurrent sends. */
export interface Slot {
  /** How full the batch is, 0 to 1: a quick send of a few records leaves room for many more. */
  fill: number;
  readonly startedMs: number;
  countedUntilMs: number;
  failing: boolean;
}

/** Turns the outcomes of sends into a sink's health. It has no timer, and so costs nothing when idle. */
export class SinkHealthTracker {
  /** Called when failures begin, when they end, and when the sink becomes suspect. */
  onChange: (message: string, well: boolean) => void = () => {};
  /** Whether the sink has ever taken a record at its present address, and what to call when it first does. */
  hasTaken = false;
  onFirstTaken: () => void = () => {};
  readonly #clock: Clock;
  readonly #concurrency: number;
  readonly #counters: Counters;
  readonly #slots = new Set<Slot>();
  #busy = 0;
  #busyAtMs: number;
  #answeredAtMs = -Infinity;
  #failedAtMs = -Infinity;
  #rejectedAtMs = -Infinity;
  #overloaded = false;
  #reportedTrouble = false;
  #unreadable = false;
  #rejectedInARow = 0;
  #lastError: SinkHealth['lastError'];

  constructor(clock: Clock, concurrency: number, counters: Counters) {
    this.#clock = clock;
    this.#concurrency = concurrency;
    this.#counters = counters;
    this.#busyAtMs = clock.now();
  }

  get suspect(): boolean {
    return !this.hasTaken && this.#rejectedInARow >= SUSPECT_AFTER_RECORDS;
  }

  occupy(fill: number): Slot {
    const nowMs = this.#clock.now();
    const slot = { fill, startedMs: nowMs, countedUntilMs: nowMs, failing: false };
    this.#slots.add(slot);
    return slot;
  }

  vacate(slot: Slot): void {
    this.#countBusy(slot, this.#clock.now());
    this.#slots.delete(slot);
  }

  /** The sink took or rejected a send; either way it is there. */
  answered(slot: Slot | undefined): void {
    if (slot) slot.failing = false;
    this.#answeredAtMs = this.#clock.now();
    if (this.#reportedTrouble && this.#answeredAtMs - this.#failedAtMs > THROTTLED_SHOWN_MS) {
      this.#reportedTrouble = false;
      this.onChange('the sink is answering again', true);
    }
  }

  delivered(records: number, bytes: number): void {
    this.#counters.deliveredRecords += records;
    this.#counters.deliveredBytes += bytes;
    if (this.hasTaken) return;
    this.hasTaken = true;
    this.onFirstTaken();
  }

  rejected(reason: string): void {
    const wasSuspect = this.suspect;
    this.#rejectedInARow++;
    this.#rejectedAtMs = this.#clock.now();
    if (!this.suspect) return this.noteError(reason);
    const message =
      `the last ${this.#rejectedInARow} records were all rejected, so the sink is probably set up ` +
      `wrongly; sending one a second until one is taken: ${reason}`;
    this.noteError(message);
    if (!wasSuspect) this.onChange(message, false);
  }

  deadLettered(records: number): void {
    this.#counters.deadLetters += records;
  }

  /** A waiting record has failed again, which says nothing of the sink. */
  retryFailed(reason: string): void {
    this.#counters.retries++;
    this.noteError(reason);
  }

  failed(slot: Slot | undefined, reason: string, overloaded: boolean): void {
    if (slot) Object.assign(slot, { failing: true, fill: 1 });
    this.#counters.retries++;
    this.#failedAtMs = this.#clock.now();
    this.#overloaded = overloaded;
    this.noteError(reason);
    if (!this.#reportedTrouble) this.onChange(`holding records and retrying: ${reason}`, false);
    this.#reportedTrouble = true;
  }

  cannotRead(cause: string): void {
    const message = `cannot read the log, and will try again: ${cause}`;
    this.noteError(message);
    if (!this.#unreadable) this.onChange(message, false);
    this.#unreadable = true;
  }

  readAgain(): void {
    this.#unreadable = false;
    this.onChange('the log can be read again', true);
  }

  noteError(message: string): void {
    this.#lastError = { message, at: new Date().toISOString() };
  }

  health(): SinkHealth {
    const nowMs = this.#clock.now();
    this.#decay(nowMs);
    for (const slot of this.#slots) this.#countBusy(slot, nowMs);
    const busy = Math.min(Math.round(this.#busy * 1000) / 1000, 1);
    return { state: this.#state(nowMs), lastError: this.#lastError, ...this.#counters, busy };
  }

  #state(nowMs: number): SinkHealth['state'] {
    const slots = [...this.#slots];
    const silentMs = nowMs - this.#answeredAtMs;
    const stalledMs = Math.min(silentMs, nowMs - (slots[0]?.startedMs ?? nowMs));
    if (this.#unreadable || stalledMs > DOWN_AFTER_OVERLOAD_MS) return 'down';
    if (slots.some((slot) => slot.failing)) {
      return !this.#overloaded && silentMs > DOWN_AFTER_MS ? 'down' : 'throttled';
    }
    if (this.suspect && nowMs - this.#rejectedAtMs < SUSPECT_SHOWN_MS) return 'suspect';
    return nowMs - this.#failedAtMs < THROTTLED_SHOWN_MS ? 'throttled' : 'ok';
  }

  #countBusy(slot: Slot, nowMs: number): void {
    this.#decay(nowMs);
    const use = Math.min(Math.max(slot.fill, (nowMs - slot.startedMs) / SLOW_SEND_MS), 1);
    const share = -Math.expm1((slot.countedUntilMs - nowMs) / BUSY_TIME_CONSTANT_MS);
    this.#busy += (use * share) / this.#concurrency;
    slot.countedUntilMs = nowMs;
  }

  #decay(nowMs: number): void {
    this.#busy *= Math.exp((this.#busyAtMs - nowMs) / BUSY_TIME_CONSTANT_MS);
    this.#busyAtMs = nowMs;
  }
}
