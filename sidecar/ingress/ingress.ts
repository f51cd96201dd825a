import { invariant } from '../base/invariant.ts';
import type { Admission } from '../flow/admission.ts';
import { Appender } from '../log/appender.ts';
import type { Terms } from '../log/terms/terms.ts';
import { Acks, type SinkProgress } from './acks.ts';
import type { DedupeWriter, SourceInputOptions, Steps } from './contracts.ts';
import { Drainer } from './drainer.ts';
import { IngressSourceInput, type Permits } from './source-input.ts';
import { refusal } from '../flow/refusal.ts';

/** The log, as a thread that writes to it sees it. */
export interface WritableLog {
  readonly terms: Terms;
  readonly sizeBytes: number;
  readonly bufferedPosition: number;
  readonly durablePosition: number;
  /** Absent or Infinity where nothing waits for a bucket. */
  readonly replicatedPosition?: number;
  /** Why it cannot be written, while it cannot. */
  readonly error: string | undefined;
  /** Tells the archiver that there are new frames. */
  archive(): void;
  onDurable(listener: () => void): unknown;
}

export interface IngressParts {
  log: WritableLog;
  admission: Admission;
  sinks: SinkProgress;
  permits: Permits;
  now: () => number;
}

/** One thread's way into the log: its connections, their drainer, and the acks that they wait for. */
export class Ingress {
  readonly log: WritableLog;
  readonly admission: Admission;
  readonly sinks: SinkProgress;
  readonly permits: Permits;
  readonly drainer: Drainer;
  readonly acks: Acks;
  steps: Steps | undefined;
  /** Only on the main thread. */
  dedupe: DedupeWriter | undefined;
  unsettled = 0;
  durablePosition = 0;
  /** Buffers that connections keep between requests. */
  pooledBytes = 0;
  readonly pooledBytesMax: number;
  #change: PromiseWithResolvers<void> | undefined;

  constructor({ log, admission, sinks, permits, now }: IngressParts) {
    this.log = log;
    this.admission = admission;
    this.sinks = sinks;
    this.permits = permits;
    this.pooledBytesMax = admission.inFlightBytesMax / 4;
    this.drainer = new Drainer(this, new Appender(log.terms));
    this.acks = new Acks(sinks, now, log.replicatedPosition);
    log.onDurable(() => {
      this.drainer.resume();
      this.#settle();
    });
  }

  intake(options: SourceInputOptions): IngressSourceInput {
    return new IngressSourceInput(this, options);
  }

  afterRound(): void {
    this.log.archive();
    this.#settle();
  }

  /** A sink has moved on, or time has passed. */
  review(): void {
    this.admission.refresh();
    this.acks.checkDelivered();
    this.drainer.review();
    this.announceChange();
  }

  /** Resolves when a refused request is worth trying again. */
  change(): Promise<void> {
    this.#change ??= Promise.withResolvers();
    return this.#change.promise;
  }

  announceChange(): void {
    this.#change?.resolve();
    this.#change = undefined;
  }

  #settle(): void {
    const { acks, log, admission } = this;
    invariant(admission.inFlightBytes >= 0, 'a reservation is released once', admission.inFlightBytes);
    this.admission.refresh();
    if (acks.waitsForBuffered) acks.reachBuffered(log.bufferedPosition);
    this.durablePosition = log.durablePosition;
    acks.reachDurable(this.durablePosition);
    acks.reachReplicated(log.replicatedPosition ?? Infinity);
    if (log.error !== undefined) {
      this.drainer.giveUpWaiting();
      acks.refuseWaiting(refusal('failed', log.error));
    }
    this.announceChange();
  }
}
