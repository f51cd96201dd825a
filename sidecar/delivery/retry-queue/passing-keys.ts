import type { Clock } from '../../base/clock.ts';

/** For this long after a key's records have begun to pass, its new ones wait for them in the log. */
const PASSING_MS = 2000;
const KEYS_MAX = 4096;

/** The keys whose records are leaving a retry queue. If new ones joined them, a busy key would never get out. */
export class PassingKeys {
  readonly #clock: Clock;
  readonly #untilMs = new Map<number, number>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  has(orderKey: number): boolean {
    return this.#clock.now() < (this.#untilMs.get(orderKey) ?? -Infinity);
  }

  add(orderKey: number): void {
    if (this.#untilMs.size >= KEYS_MAX) this.#untilMs.clear();
    this.#untilMs.set(orderKey, this.#clock.now() + PASSING_MS);
  }

  delete(orderKey: number): void {
    this.#untilMs.delete(orderKey);
  }
}
