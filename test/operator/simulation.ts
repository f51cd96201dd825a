// A pipeline under an HPA, in simulated time: load, replicas that start slowly, a sink, and noisy readings.
import type { Autoscaling, ScalingState } from '../../crds/cluster.ts';
import { toMilliseconds } from '../../crds/units.ts';
import { decide, explain, metricFor } from '../../operator/scaling/decide.ts';
import { HISTORY_MS, observe, type Sample, sum } from '../../operator/scaling/observe.ts';
import { seeded } from '../support/random.ts';

const TICK_SECONDS = 3;
const HPA_SECONDS = 15;
/** What one replica can take, a second. */
export const CAPACITY = 1000;

export interface World {
  seed: number;
  minutes: number;
  replicas?: number;
  settings?: Partial<Autoscaling>;
  load(minute: number): number;
  /** For all replicas together; 0 is down. */
  sinkCapacity?(minute: number): number;
  /** At its capacity it answers 429, in place of slowing down. */
  throttles?: boolean;
  /** The logs are in a bucket. */
  replicated?: boolean;
  startSeconds?: number;
  /** How long connections take to spread to a new replica. */
  spreadSeconds?: number;
  isSilent?(ordinal: number, minute: number): boolean;
  /** The cluster has room for no more. */
  nodesFit?: number;
  replicasUsefulMax?: number;
}

/** The HPA's arithmetic for an AverageValue target, with its default tolerance, window and rate of growth. */
function horizontalPodAutoscaler(settings: Autoscaling) {
  let proposals: { second: number; count: number }[] = [];
  return (second: number, current: number, metric: number) => {
    const isContent = Math.abs(1 - metric / (settings.targetPressure * current)) <= 0.1;
    const count = isContent ? current : Math.ceil(metric / settings.targetPressure);
    proposals = proposals.filter(
      (each) => (second - each.second) * 1000 < toMilliseconds(settings.scaleInDelay),
    );
    proposals.push({ second, count });
    const stable = Math.min(Math.max(current, count), Math.max(...proposals.map((each) => each.count)));
    return Math.max(
      settings.minReplicas,
      Math.min(stable, settings.maxReplicas, Math.max(2 * current, current + 4)),
    );
  };
}

export function simulate(world: World) {
  const random = seeded(world.seed);
  const noisy = (value: number) => value * (0.9 + 0.2 * random.fraction());
  const settings = {
    minReplicas: 1,
    maxReplicas: 200,
    targetPressure: 70,
    scaleInDelay: '1m',
    ...world.settings,
  };
  const hpa = horizontalPodAutoscaler(settings);
  const newReplica = (second: number, startSeconds: number) => ({
    startsAt: second + startSeconds,
    heardAtMs: second * 1000,
    samples: [] as Sample[],
    accepted: 0,
    refused: 0,
    delivered: 0,
    saturatedSeconds: 0,
  });
  let count = world.replicas ?? 1;
  const replicas = Array.from({ length: count }, () => ({ ...newReplica(0, 0), startsAt: -600 }));
  let state: ScalingState = {};
  const timeline: { minute: number; count: number; reason: string }[] = [];

  for (let second = 0; second < world.minutes * 60; second += TICK_SECONDS) {
    const [minute, nowMs] = [second / 60, second * 1000];
    while (replicas.length < count) replicas.push(newReplica(second, noisy(world.startSeconds ?? 10)));
    // A replica leaves only once it has delivered its backlog.
    while (
      replicas.length > count &&
      (world.replicated || (replicas.at(-1)?.accepted ?? 0) - (replicas.at(-1)?.delivered ?? 0) < 1)
    )
      replicas.pop();
    const runs = (ordinal: number) =>
      second >= replicas[ordinal].startsAt && ordinal < (world.nodesFit ?? Infinity);
    const weights = replicas.map(({ startsAt }, ordinal) =>
      runs(ordinal) && ordinal < Math.min(count, world.replicasUsefulMax ?? Infinity)
        ? Math.min(1, (second - startsAt) / (world.spreadSeconds ?? 1))
        : 0,
    );
    const loadPerWeight = world.load(minute) / sum(weights);
    const flows = replicas.map((replica, ordinal) => {
      const offered = noisy(loadPerWeight * weights[ordinal]);
      const taken = Math.min(offered, CAPACITY);
      replica.accepted += taken * TICK_SECONDS;
      replica.refused += (offered - taken) * TICK_SECONDS;
      return {
        offered,
        sendable: Math.min((replica.accepted - replica.delivered) / TICK_SECONDS, 2 * CAPACITY),
      };
    });
    const sinkShare = Math.min(
      1,
      noisy(world.sinkCapacity?.(minute) ?? Infinity) /
        Math.max(1, sum(flows.map(({ sendable }) => sendable))),
    );

    for (const [ordinal, replica] of replicas.entries()) {
      const { offered, sendable } = flows[ordinal];
      replica.delivered += sendable * sinkShare * TICK_SECONDS;
      if (!runs(ordinal) || world.isSilent?.(ordinal, minute)) continue;
      const isHeld = sinkShare < 1 && sendable > 0;
      // Start-up burns a whole quota.
      const cpu = second - replica.startsAt < 6 ? 100 : (100 * offered) / CAPACITY;
      const sink = {
        name: 'out',
        state: isHeld && sinkShare === 0 ? 'down' : isHeld && world.throttles ? 'throttled' : 'ok',
        deliveredRecords: replica.delivered,
        lagBytes: 0,
        lagRecords: Math.floor(replica.accepted - replica.delivered),
        busy: isHeld && !world.throttles ? 1 : 0.1,
      } as const;
      const source = {
        name: 'in',
        acceptedRecords: replica.accepted,
        refusedRequests: replica.refused,
        replicasUsefulMax: world.replicasUsefulMax,
      };
      const scalingPressure = Math.min(100, Math.max(cpu, isHeld ? noisy(100) : 0));
      replica.saturatedSeconds = cpu >= 90 ? replica.saturatedSeconds + TICK_SECONDS : 0;
      const parts = { cpu: Math.min(100, cpu), inFlight: 0, refusals: 0 };
      const scaling = { parts, cpuSaturatedSeconds: replica.saturatedSeconds };
      const bucket = world.replicated ? { logs: [] } : undefined;
      const sample = {
        atMs: nowMs,
        report: { startedAt: '', scalingPressure, scaling, bucket, sources: [source], sinks: [sink] },
      };
      replica.samples = [...replica.samples.filter(({ atMs }) => nowMs - atMs <= HISTORY_MS), sample];
      replica.heardAtMs = nowMs;
    }

    const seen = observe(
      nowMs,
      replicas.map(({ samples, heardAtMs }, ordinal) => ({
        samples,
        heardAtMs,
        staying: ordinal < count,
        unschedulable: ordinal >= (world.nodesFit ?? Infinity),
      })),
    );
    state = decide(state, seen, settings);
    timeline.push({ minute, count, reason: explain(state, seen, settings).reason });
    if (second % HPA_SECONDS === 0) count = hpa(second, count, metricFor(state, seen, settings));
  }

  const between = (from: number, to: number) =>
    timeline.filter(({ minute }) => minute >= from && minute < to);
  return {
    timeline,
    at: (minute: number) => between(minute, Infinity)[0],
    /** The counts in turn, without repeats. */
    counts: (from = 0, to = Infinity) =>
      between(from, to)
        .map((each) => each.count)
        .filter((each, index, all) => each !== all[index - 1]),
  };
}
