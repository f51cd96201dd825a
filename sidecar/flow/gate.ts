import type { PressureSignal } from '../../crds/status.ts';
export const SIGNALS: readonly PressureSignal[] = ['backlog', 'memory', 'inFlight', 'disk', 'eventLoop'];
export const BACKLOG = 0;
export const MEMORY = 1;
export const IN_FLIGHT = 2;
export const DISK = 3;
export const EVENT_LOOP = 4;

/** A soft signal weighs less than 1, so that it holds the gate only when it is extreme. */
const WEIGHTS = [1, 1, 1, 1, 0.85];

/** After a hold on memory alone has ended, how much further memory must rise to hold again. */
const MEMORY_RISE = 0.02;

/** How the gate brakes one source. */
export interface Actuator {
  pause(): void;
  resume(): void;
}

export interface Thresholds {
  pauseAbove: number;
  resumeBelow: number;
}

/** One pressure value and one latch. It brakes sources; no sender ever asks it. */
export class Gate {
  held = false;
  thresholds: Thresholds;
  /** Set these, from 0 to 1, and then call `update`. */
  readonly signals = new Float64Array(SIGNALS.length);
  /** The signals that crossed `pauseAbove`, and are not yet back at `resumeBelow`, a bit each. */
  #crossed = 0;
  /** Memory that the allocator keeps, and that no waiting would free. */
  #memoryExcused = 0;
  readonly #actuators = new Set<Actuator>();

  constructor(thresholds: Thresholds) {
    this.thresholds = thresholds;
  }

  get pressure(): number {
    return Math.max(...SIGNALS.map((_, signal) => this.weighted(signal)));
  }

  /** The signal that holds the gate, or else the greatest. */
  get cause(): PressureSignal {
    const rank = (signal: number): number => this.weighted(signal) + ((this.#crossed >> signal) & 1);
    return SIGNALS[SIGNALS.reduce((best, _, signal) => (rank(signal) > rank(best) ? signal : best), 0)];
  }

  weighted(signal: number): number {
    return Math.min(1, this.signals[signal]) * WEIGHTS[signal];
  }

  /** `stuck` says that nothing is in flight and the byte budget is at its floor. */
  update(stuck: boolean): void {
    const { pauseAbove, resumeBelow } = this.thresholds;
    const memory = this.signals[MEMORY];
    if (memory <= resumeBelow) this.#memoryExcused = 0;
    for (let signal = 0; signal < SIGNALS.length; signal++) {
      const value = this.weighted(signal);
      if (value <= resumeBelow) this.#crossed &= ~(1 << signal);
      else if (value >= pauseAbove && (signal !== MEMORY || memory > this.#memoryExcused))
        this.#crossed |= 1 << signal;
    }
    if (stuck && this.#crossed === 1 << MEMORY) {
      this.#crossed = 0;
      this.#memoryExcused = memory + MEMORY_RISE;
    }
    const held = this.#crossed !== 0;
    if (held === this.held) return;
    this.held = held;
    // A copy, since an actuator may attach another, which `attach` has already paused.
    for (const actuator of Array.from(this.#actuators)) {
      if (held) actuator.pause();
      else actuator.resume();
    }
  }

  attach(actuator: Actuator): () => void {
    this.#actuators.add(actuator);
    if (this.held) actuator.pause();
    return () => this.#actuators.delete(actuator);
  }
}
