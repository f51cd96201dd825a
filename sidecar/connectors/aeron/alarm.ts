/** One timer for an agent that says when it next has work. It is moved only to ring sooner. */
export class Alarm {
  readonly #ring: () => void;
  #timer: NodeJS.Timeout | undefined;
  #dueMs = Number.POSITIVE_INFINITY;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  /** `dueMs` is on the clock of `performance.now`. */
  set(dueMs: number): void {
    if (dueMs >= this.#dueMs) return;
    clearTimeout(this.#timer);
    this.#dueMs = dueMs;
    this.#timer = setTimeout(
      () => {
        this.#dueMs = Number.POSITIVE_INFINITY;
        this.#ring();
      },
      Math.max(1, Math.ceil(dueMs - performance.now())),
    );
  }

  /** For good: nothing sets it afterwards. */
  cancel(): void {
    clearTimeout(this.#timer);
    this.#dueMs = Number.NEGATIVE_INFINITY;
  }
}
