/** Lets something happen at most once in an interval, such as a warning that could flood the log. */
export class Throttle {
  readonly #intervalMs: number;
  #dueAtMs = 0;

  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  /** Whether it may happen now. A yes begins the next interval. */
  allows(): boolean {
    const nowMs = performance.now();
    if (nowMs < this.#dueAtMs) return false;
    this.#dueAtMs = nowMs + this.#intervalMs;
    return true;
  }
}
