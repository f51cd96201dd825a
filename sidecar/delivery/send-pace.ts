/** The time between sends to a sink that is down, and to one that is suspect. */
const DOWN_INTERVAL_MS = 333;
export const SUSPECT_INTERVAL_MS = 1000;
/** Timers are late, so a rate limit may catch up by this much. */
const RATE_SLACK_MS = 10;

/** When a sink's next send may start: by its `rateLimit`, its Retry-After, and its health. */
export class SendPace {
  /** A Retry-After speaks for the whole sink. */
  retryAfterMs = -Infinity;
  readonly #sendsPerSecondMax: number;
  #rateAllowsAtMs = -Infinity;
  #slowedUntilMs = -Infinity;

  constructor(sendsPerSecondMax: number) {
    this.#sendsPerSecondMax = sendsPerSecondMax;
  }

  allowedAtMs(heedsRetryAfter: boolean, isSlowed: boolean): number {
    const askedMs = heedsRetryAfter ? this.retryAfterMs : -Infinity;
    return Math.max(this.#rateAllowsAtMs, askedMs, isSlowed ? this.#slowedUntilMs : -Infinity);
  }

  started(nowMs: number, isSuspect: boolean): void {
    if (this.#sendsPerSecondMax < Infinity)
      this.#rateAllowsAtMs =
        Math.max(this.#rateAllowsAtMs, nowMs - RATE_SLACK_MS) + 1000 / this.#sendsPerSecondMax;
    this.#slowedUntilMs = nowMs + (isSuspect ? SUSPECT_INTERVAL_MS : DOWN_INTERVAL_MS);
  }

  askedToWait(untilMs: number): void {
    this.retryAfterMs = Math.max(this.retryAfterMs, untilMs);
  }
}
