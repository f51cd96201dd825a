// How much of a replica's capacity is in use: 0 when idle, 100 when saturated.
import type { ScalingPart, SidecarStatus } from '../../crds/status.ts';

/** Each reading is smoothed over about this long. */
const SMOOTHING_MS = 5000;
/** A broker's lag counts as saturation when it would take this long to work off. */
const LAG_SECONDS_MAX = 10;
/** A replica can surely take this many a second, so a short lag at a low rate is no load. */
const LAG_RECORDS_PER_SECOND_MIN = 100;
/** A broker's lag may still count records for this long after they have been delivered. */
const LAG_STALE_MS = 15_000;
/** Backlog of less than this much intake is only what is on its way to the sinks. */
const BACKLOG_SECONDS_MIN = 2;
const CPU_SATURATED_SHARE = 0.9;

/** Counters run from the start; the rest is as of now. */
export interface LoadSample {
  atMs: number;
  /** CPU time against what the process may use, and the time that its event loop was busy. */
  cpuBusyMs: number;
  loopBusyMs: number;
  acceptedRequests: number;
  acceptedRecords: number;
  acceptedBytes: number;
  /** Refused for want of capacity, not for bad input. */
  refusedRequests: number;
  readRequests: number;
  deliveredRecords: number;
  subscribers: number;
  backlogBytes: number;
  lagRecords: number;
  /** The part of that lag which has been read, and waits only for a range sink's batch. */
  deferredRecords: number;
  /** Shares, from 0 to 1. */
  sinkBusy: number;
  inFlight: number;
}

export class ScalingPressure {
  readonly parts: Record<ScalingPart, number> = {
    cpu: 0,
    sinkConcurrency: 0,
    inFlight: 0,
    refusals: 0,
    backlogGrowth: 0,
    sourceLag: 0,
  };
  #last: LoadSample | undefined;
  #deferred = { records: 0, atMs: 0 };
  #cpuSaturatedMs = 0;
  #idleMs = 0;

  get dominant(): ScalingPart {
    const names = Object.keys(this.parts) as ScalingPart[];
    return names.reduce((best, name) => (this.parts[name] > this.parts[best] ? name : best));
  }

  get value(): number {
    return this.parts[this.dominant];
  }

  status(): SidecarStatus['scaling'] {
    return {
      dominant: this.dominant,
      parts: { ...this.parts },
      cpuSaturatedSeconds: Math.floor(this.#cpuSaturatedMs / 1000),
      idleSeconds: Math.floor(this.#idleMs / 1000),
    };
  }

  add(sample: LoadSample): void {
    const last = this.#last;
    this.#last = sample;
    if (!last || sample.atMs <= last.atMs) return;
    const elapsedMs = sample.atMs - last.atMs;
    const used = shares(last, { ...sample, lagRecords: sample.lagRecords - this.#recentlyDeferred(sample) });
    this.#cpuSaturatedMs = used.cpu >= CPU_SATURATED_SHARE ? this.#cpuSaturatedMs + elapsedMs : 0;
    this.#idleMs = hasWorked(last, sample) ? 0 : this.#idleMs + elapsedMs;
    const weight = 1 - Math.exp(-elapsedMs / SMOOTHING_MS);
    for (const [part, share] of Object.entries(used) as [ScalingPart, number][]) {
      const value = this.parts[part] + (100 * Math.min(1, Math.max(0, share)) - this.parts[part]) * weight;
      this.parts[part] = value < 0.05 ? 0 : Math.round(value * 1000) / 1000;
    }
  }

  #recentlyDeferred({ deferredRecords: records, atMs }: LoadSample): number {
    if (records >= this.#deferred.records || atMs > this.#deferred.atMs + LAG_STALE_MS)
      this.#deferred = { records, atMs };
    return this.#deferred.records;
  }
}

const WORK_COUNTERS = ['acceptedRequests', 'refusedRequests', 'readRequests', 'deliveredRecords'] as const;

function hasWorked(last: LoadSample, now: LoadSample): boolean {
  return now.subscribers > 0 || WORK_COUNTERS.some((counter) => now[counter] > last[counter]);
}

function shares(last: LoadSample, now: LoadSample): Record<ScalingPart, number> {
  const elapsedMs = now.atMs - last.atMs;
  const perSecond = (field: keyof LoadSample): number => ((now[field] - last[field]) * 1000) / elapsedMs;
  const accepted = perSecond('acceptedRequests');
  const refused = perSecond('refusedRequests');
  const intakeBytes = perSecond('acceptedBytes');
  // Start-up, compiling and probes burn CPU too, much of a small quota; without work they are no load.
  const working = hasWorked(last, now);
  const behind = intakeBytes > 0 && now.backlogBytes > intakeBytes * BACKLOG_SECONDS_MIN;
  const lagRecordsMax = Math.max(perSecond('acceptedRecords'), LAG_RECORDS_PER_SECOND_MIN) * LAG_SECONDS_MAX;
  return {
    cpu: working ? Math.max(perSecond('cpuBusyMs'), perSecond('loopBusyMs')) / 1000 : 0,
    sinkConcurrency: now.sinkBusy,
    inFlight: now.inFlight,
    // Turning away a quarter, or keeping a quarter of what comes, is saturation.
    refusals: refused > 0 ? (4 * refused) / (refused + accepted) : 0,
    backlogGrowth: behind ? (4 * perSecond('backlogBytes')) / intakeBytes : 0,
    sourceLag: now.lagRecords / lagRecordsMax,
  };
}
