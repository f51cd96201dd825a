// Turns the sidecars' recent reports into what the scaling decision looks at. Pure.
import type { Report } from '../sidecars/client.ts';

/** Pressure is a mean over this long, and a replica counts only once it has reported for nearly as long. */
const RECENT_MS = 16_000;
const MEASURED_MS = 11_000;
export const HISTORY_MS = 31_000;
const STALE_MS = 10_000;
/** How long a silent replica passes for one that is starting. */
export const START_MS_MAX = 120_000;
/** Long enough to tell load from a garbage collection or one large request. */
const SATURATED_SECONDS = 3;
const BUSY_SHARE = 0.8;
const BEHIND_SECONDS = 5;
const BEHIND_RECORDS_MIN = 100;

export interface Sample {
  atMs: number;
  report: Pick<Report, 'startedAt' | 'scalingPressure' | 'scaling' | 'sources' | 'sinks' | 'bucket'>;
}

export interface History {
  /** From one run of the process, oldest first. */
  samples: Sample[];
  /** When the replica last answered or, if it never has, was first seen. */
  heardAtMs: number;
}

export interface Track extends History {
  staying: boolean;
  unschedulable: boolean;
}

/** Records a second. Deliveries come in batches, so a short and a long window bracket the truth. */
export interface Rate {
  low: number;
  high: number;
}

export interface ReplicaLoad {
  state: 'measured' | 'starting' | 'unreachable' | 'unschedulable';
  /** 0 unless measured. */
  pressure: number;
  /** It has lately taken or refused events, or worked on a broker's lag. */
  loaded: boolean;
  /** Its CPU in use, by the lower of the mean and the latest reading, or 100 as soon as it has run out. */
  cpuPercent: number;
  /** The part of `pressure` that taking events in causes, whatever the sinks do. */
  intakePressure: number;
}

export interface SinkLoad {
  name: string;
  rate: Rate;
  down: boolean;
  /** It has more to do than it can take. */
  behind: boolean;
  /** The latest report shows it busy, which a mean would show only later. */
  busyNow: boolean;
}

export interface Observation {
  nowMs: number;
  /** The replicas that stay, by ordinal. */
  replicas: ReplicaLoad[];
  intake: Rate;
  /** Summed over all replicas, since those that are leaving use the sinks too. Furthest behind first. */
  sinks: SinkLoad[];
  /** A replica that is leaving still has records to deliver. */
  draining: boolean;
  /** Every log is in a bucket, so a replica can leave with a backlog. */
  replicated: boolean;
  /** The most replicas that the sources can keep busy. */
  replicasUsefulMax: number;
}

type Reading = (report: Sample['report']) => number | undefined;

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function mean(samples: Sample[], read: Reading): number {
  return sum(samples.map(({ report }) => read(report) ?? 0)) / samples.length;
}

function perSecond(samples: Sample[], read: Reading): number {
  const [first, last] = [samples[0], samples[samples.length - 1]];
  if (samples.length < 2) return 0;
  return (
    (Math.max(0, (read(last.report) ?? 0) - (read(first.report) ?? 0)) * 1000) / (last.atMs - first.atMs)
  );
}

function recent(samples: Sample[]): Sample[] {
  return samples.filter(({ atMs }) => samples[samples.length - 1].atMs - atMs <= RECENT_MS);
}

function rate(histories: Sample[][], read: Reading): Rate {
  const short = sum(histories.map((samples) => perSecond(recent(samples), read)));
  const long = sum(histories.map((samples) => perSecond(samples, read)));
  return { low: Math.min(short, long), high: Math.max(short, long) };
}

function latest(samples: Sample[]): Sample['report'] {
  return samples[samples.length - 1].report;
}

function isFresh(nowMs: number, { samples, heardAtMs }: Track): boolean {
  return samples.length > 0 && nowMs - heardAtMs <= STALE_MS;
}

function isLoaded(samples: Sample[]): boolean {
  const offered: Reading = ({ sources }) =>
    sum(sources.map((each) => each.acceptedRecords + each.refusedRequests));
  const delivered: Reading = ({ sinks }) => sum(sinks.map((each) => each.deliveredRecords));
  // A pull source counts a batch only once all of it is delivered, which behind a slow sink is seldom.
  const pulls = latest(samples).sources.some(({ lagRecords = 0 }) => lagRecords > 0);
  return perSecond(samples, offered) > 0 || (pulls && perSecond(samples, delivered) > 0);
}

function replicaLoad(nowMs: number, track: Track): ReplicaLoad {
  const samples = recent(track.samples);
  const now = isFresh(nowMs, track) ? latest(samples).scaling : undefined;
  const saturated = (now?.cpuSaturatedSeconds ?? 0) >= SATURATED_SECONDS;
  if (now && track.heardAtMs - track.samples[0].atMs >= MEASURED_MS) {
    const pressure = mean(samples, (report) => report.scalingPressure);
    const cpuPercent = saturated
      ? 100
      : Math.min(
          now.parts.cpu,
          mean(samples, ({ scaling }) => scaling.parts.cpu),
        );
    const intakePressure = mean(samples, ({ scaling: { parts } }) =>
      Math.max(parts.cpu, parts.inFlight, parts.refusals),
    );
    return { state: 'measured', pressure, loaded: isLoaded(samples), cpuPercent, intakePressure };
  }
  const silence = nowMs - track.heardAtMs > START_MS_MAX ? 'unreachable' : 'starting';
  return {
    state: track.unschedulable ? 'unschedulable' : silence,
    pressure: 0,
    loaded: false,
    cpuPercent: saturated ? 100 : 0,
    intakePressure: 0,
  };
}

/** Records that wait for a retry, or for their batch to close, say nothing of a sink's capacity. */
function unreadRecordsOf({
  lagRecords,
  waitingRecords = 0,
  batchingRecords = 0,
}: Report['sinks'][number]): number {
  return lagRecords - waitingRecords - batchingRecords;
}

function sinkLoad(name: string, histories: Sample[][]): SinkLoad & { lagRecords: number } {
  const find = (report: Sample['report']) => report.sinks.find((sink) => sink.name === name);
  const delivered: Reading = (report) => find(report)?.deliveredRecords;
  const states = histories.map((samples) => find(latest(samples))?.state);
  const lagRecords = sum(histories.map((samples) => find(latest(samples))?.lagRecords ?? 0));
  const unreadRecords = sum(histories.flatMap((samples) => find(latest(samples)) ?? []).map(unreadRecordsOf));
  const total = rate(histories, delivered);
  // One replica may be shut out of a sink that is busy with the others.
  const latestRate = sum(histories.map((samples) => perSecond(samples.slice(-2), delivered)));
  const failing = states.includes('down') || states.includes('suspect');
  const behind =
    failing ||
    states.includes('throttled') ||
    unreadRecords > Math.max(BEHIND_RECORDS_MIN, Math.max(total.high, latestRate) * BEHIND_SECONDS) ||
    histories.some((samples) => mean(recent(samples), (report) => find(report)?.busy) >= BUSY_SHARE);
  const busyNow = histories.some((samples) => (find(latest(samples))?.busy ?? 0) >= BUSY_SHARE);
  return { name, rate: total, down: failing && latestRate === 0, behind, busyNow, lagRecords };
}

export function observe(nowMs: number, tracks: Track[]): Observation {
  const heard = tracks.filter((track) => isFresh(nowMs, track));
  const histories = heard.map(({ samples }) => samples);
  const names = new Set(histories.flatMap((samples) => latest(samples).sinks.map(({ name }) => name)));
  const usefulCounts = heard
    .filter(({ staying }) => staying)
    .flatMap(({ samples }) => latest(samples).sources.map((source) => source.replicasUsefulMax ?? Infinity));
  return {
    nowMs,
    replicas: tracks.filter(({ staying }) => staying).map((track) => replicaLoad(nowMs, track)),
    intake: rate(histories, ({ sources }) => sum(sources.map((source) => source.acceptedRecords))),
    sinks: [...names]
      .map((name) => sinkLoad(name, histories))
      .sort((left, right) => right.lagRecords - left.lagRecords),
    draining: heard.some(
      ({ staying, samples }) => !staying && latest(samples).sinks.some((sink) => sink.lagRecords > 0),
    ),
    replicated:
      histories.length > 0 &&
      histories.every((samples) => latest(samples).bucket && !latest(samples).bucket?.error),
    replicasUsefulMax: usefulCounts.length > 0 ? Math.max(...usefulCounts) : Infinity,
  };
}
