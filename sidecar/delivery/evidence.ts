// A status cannot say whether the sink or the record is at fault, but other sends can. This keeps what
// they have shown: whether anything has passed since a failure, and whether everything fails.
import type { Clock } from '../base/clock.ts';

/** So many failures in a row make the sink down. Fewer do, once they have gone on for a while. */
const FAILURES_MIN = 16;
const SLOW_FAILURES = 3;
const SLOW_FAILURES_MS = 1000;
/** Where many records fail among others that pass, the limit doubles with each false alarm, up to this. */
const FAILURES_MAX = 1024;
/** Failures that records have been blamed for make the sink down only when there are this many in a row. */
const BLAMED_FAILURES_MAX = 4096;
/** An outage of this length was no false alarm. A time without failures of this length ends the doubling. */
const REAL_OUTAGE_MS = 10_000;
const OUTAGES_KEPT = 64;
const FLAKY_MS = 10_000;

export class Evidence {
  /** While it is set, sends are few and some are probes. Only an answer that is no failure clears it. */
  isDown = false;
  /** Whether the last failure was one that no record can cause. Then probes would show nothing. */
  isSinkAtFault = false;
  /** How many sends have begun; each has its number. */
  sends = 0;
  readonly #clock: Clock;
  readonly #concurrency: number;
  readonly #usualFailuresMax: number;
  #failuresMax: number;
  #lastPassedSend = 0;
  #failures = 0;
  #blamedFailures = 0;
  #firstFailedAtMs = 0;
  #lastFailedAtMs = -Infinity;
  #recoveredAtMs = -Infinity;
  #passedAtMs = -Infinity;
  #upAtMs = -Infinity;
  /** Oldest first. Nothing is known of the time before the first, so that counts as an outage. */
  readonly #outages: { startMs: number; endMs: number }[];

  constructor(clock: Clock, concurrency: number) {
    this.#clock = clock;
    this.#concurrency = concurrency;
    this.#failuresMax = this.#usualFailuresMax = Math.max(FAILURES_MIN, 2 * concurrency);
    this.#outages = [{ startMs: -Infinity, endMs: clock.now() }];
  }

  /** Whether a send has lately failed and then passed unchanged, so that one failure says little. */
  get isFlaky(): boolean {
    return this.#clock.now() - this.#recoveredAtMs < FLAKY_MS;
  }

  get msSincePassed(): number {
    return this.#clock.now() - this.#passedAtMs;
  }

  /** Whether a send has passed that began after `sends` had this value. */
  hasPassedSince(sends: number): boolean {
    return this.#lastPassedSend > sends;
  }

  passed(send: number, hadFailed: boolean): void {
    this.#lastPassedSend = Math.max(this.#lastPassedSend, send);
    this.#passedAtMs = this.#clock.now();
    if (hadFailed) this.#recoveredAtMs = this.#passedAtMs;
    this.answered();
  }

  /** The sink took or rejected a send. */
  answered(): void {
    this.#failures = this.#blamedFailures = 0;
    const outage = this.#endOutage();
    if (!this.isDown) return;
    this.isDown = false;
    const wasReal = this.isSinkAtFault || outage.endMs - outage.startMs > REAL_OUTAGE_MS;
    const doubled = Math.max(Math.min(2 * this.#failuresMax, FAILURES_MAX), this.#usualFailuresMax);
    this.#failuresMax = wasReal ? this.#usualFailuresMax : doubled;
  }

  /** `unknown`: nothing has passed since the batch first failed. */
  failed(fault: 'sink' | 'record' | 'unknown'): void {
    const nowMs = this.#clock.now();
    if (nowMs - this.#lastFailedAtMs > REAL_OUTAGE_MS) this.#failuresMax = this.#usualFailuresMax;
    if (this.#failures + this.#blamedFailures === 0) this.#firstFailedAtMs = nowMs;
    this.#lastFailedAtMs = nowMs;
    this.isSinkAtFault = fault === 'sink';
    if (fault === 'record') this.#blamedFailures++;
    else this.#failures++;
    const failuresMax = fault === 'sink' ? Math.max(this.#concurrency, SLOW_FAILURES) : this.#failuresMax;
    const isSlow = fault !== 'record' && nowMs - this.#firstFailedAtMs >= SLOW_FAILURES_MS;
    const tooMany = this.#failures >= (isSlow ? SLOW_FAILURES : failuresMax);
    if (this.isDown || !(tooMany || this.#blamedFailures >= BLAMED_FAILURES_MAX)) return;
    this.isDown = true;
    this.#beginOutage(this.#firstFailedAtMs);
  }

  /**
   * A waiting record has failed. That never makes the sink down. But if it is not the record's own fault, the
   * sink may have been down since it was last heard from, and that time must not count toward `retry`.
   */
  retryFailed(isOwnFault: boolean): void {
    if (this.isDown) return;
    if (isOwnFault) this.#endOutage();
    else this.#beginOutage(this.#upAtMs);
  }

  /** For how much of the last `spanMs` the sink is known not to have been down. */
  upMsWithin(spanMs: number): number {
    const nowMs = this.#clock.now();
    let upMs = Math.max(spanMs, 0);
    for (const { startMs, endMs } of this.#outages)
      upMs -= Math.max(Math.min(endMs, nowMs) - Math.max(startMs, nowMs - spanMs), 0);
    return Math.max(upMs, 0);
  }

  #beginOutage(startMs: number): void {
    const { endMs } = this.#outages[this.#outages.length - 1];
    if (endMs === Infinity) return;
    this.#outages.push({ startMs: Math.max(startMs, endMs), endMs: Infinity });
    if (this.#outages.length <= OUTAGES_KEPT) return;
    this.#outages.shift();
    this.#outages[0].startMs = -Infinity;
  }

  /** Returns the latest outage. */
  #endOutage(): { startMs: number; endMs: number } {
    const outage = this.#outages[this.#outages.length - 1];
    this.#upAtMs = this.#clock.now();
    outage.endMs = Math.min(outage.endMs, this.#upAtMs);
    return outage;
  }
}
