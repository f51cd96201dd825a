import type { Clock } from '../base/clock.ts';

const PASSES_TO_GROW = 4;
/** After a size has proved too large again, the next try waits this long, and twice that each time. */
const GROW_WAIT_MS_MIN = 60_000;
const GROW_WAIT_MS_MAX = 3_600_000;

/** Learns how many bytes a sink takes in one send, from its time-outs and from "too large". */
export class SizeLimit {
  readonly #clock: Clock;
  /** From "too large", which does not change with the load. */
  #hardBytesMax = Infinity;
  #timelyBytesMax = Infinity;
  /** The largest send that has timed out. Past it there is no limit any more. */
  #timedOutBytes = 0;
  #passes = 0;
  #hasGrown = false;
  #growWaitMs = GROW_WAIT_MS_MIN;
  #growAtMs = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get bytesMax(): number {
    return Math.min(this.#hardBytesMax, this.#timelyBytesMax);
  }

  /** The sink took this much, after refusing more as too large. */
  fits(bytes: number): void {
    this.#hardBytesMax = Math.min(this.#hardBytesMax, bytes);
  }

  timedOut(records: number, bytes: number): void {
    // One record timed out alone, so size is not the cause.
    if (records === 1) return this.#forget();
    if (this.#hasGrown) {
      this.#growAtMs = this.#clock.now() + this.#growWaitMs;
      this.#growWaitMs = Math.min(2 * this.#growWaitMs, GROW_WAIT_MS_MAX);
    }
    this.#hasGrown = false;
    this.#passes = 0;
    this.#timedOutBytes = Math.max(this.#timedOutBytes, bytes);
    // A little over half, so that the larger half of this batch is not halved again untried.
    this.#timelyBytesMax = Math.min(this.#timelyBytesMax, Math.floor(bytes * (0.5 + 0.5 / records)));
  }

  /** `heldBack`: the limit kept the send from being larger. */
  passed(heldBack: boolean): void {
    if (this.#timelyBytesMax === Infinity || !heldBack) return;
    if (++this.#passes < PASSES_TO_GROW || this.#clock.now() < this.#growAtMs) return;
    this.#passes = 0;
    this.#hasGrown = true;
    this.#timelyBytesMax *= 2;
    if (this.#timelyBytesMax > 2 * this.#timedOutBytes) this.#forget();
  }

  #forget(): void {
    this.#timelyBytesMax = Infinity;
    this.#timedOutBytes = 0;
    this.#hasGrown = false;
    this.#growWaitMs = GROW_WAIT_MS_MIN;
    this.#growAtMs = -Infinity;
  }
}
