// The scaling decision, as pure functions. KEDA is told the sum of the replicas' pressure, but never more than
// the present count is worth, except during a trial: a step up that must then show a gain, or be taken back.
// Only CPU needs no trial: while the sinks keep up, it is certain that a new replica brings more of it.
import type { Autoscaling, ScalingState } from '../../crds/cluster.ts';
import { toMilliseconds } from '../../crds/units.ts';
import { type Observation, type Rate, sum } from './observe.ts';

/** An HPA ignores a metric within this share of its target. */
const HPA_TOLERANCE = 0.1;
/** The smallest step that clears that tolerance on the way up and on the way back. */
const STEP_FACTOR_MIN = 1.15;
/** Long enough for a replica's start-up to leave the mean, and for the rates to be those under load. */
const PRESSED_MS = 20_000;
const TRIAL_MS = 25_000;
/** How long to wait for the HPA to act on a step, and for connections to move to its new replicas. */
const PATIENCE_MS = 150_000;
/** A step gains if it brings this share of what its new replicas could add, and at least the least gain. */
const GAIN_SHARE = 0.3;
const GAIN_MIN = 0.1;
const RETRY_MS_MIN = 120_000;
const RETRY_MS_MAX = 3_600_000;

type Trial = NonNullable<ScalingState['trial']>;

/** A replica that cannot be measured counts as being on target, not as idle. */
function totalPressure({ replicas }: Observation, { targetPressure }: Autoscaling): number {
  return sum(replicas.map(({ state, pressure }) => (isUnknown(state) ? targetPressure : pressure)));
}

function isUnknown(state: string): boolean {
  return state === 'starting' || state === 'unreachable';
}

function meanPressure({ replicas }: Observation): number {
  const measured = replicas.filter(({ state }) => state === 'measured');
  return sum(measured.map(({ pressure }) => pressure)) / Math.max(1, measured.length);
}

function isPressed(seen: Observation, settings: Autoscaling): boolean {
  return totalPressure(seen, settings) > seen.replicas.length * settings.targetPressure * (1 + HPA_TOLERANCE);
}

function sinkBehind(seen: Observation): string | undefined {
  return seen.sinks.find(({ behind }) => behind)?.name;
}

function rateOf(seen: Observation, sink: string | undefined): Rate {
  return seen.sinks.find(({ name }) => name === sink)?.rate ?? seen.intake;
}

/** The replicas that the CPU in use calls for, if that is more than there are and nothing else is the limit. */
function countForCpu(
  { trial, limit }: ScalingState,
  seen: Observation,
  settings: Autoscaling,
): number | undefined {
  const { replicas, sinks } = seen;
  // A replica that has just joined others compiles its code under load, which looks like saturation.
  const isSettled = replicas.length === 1 || replicas.every(({ state }) => state === 'measured');
  const isSinkInDoubt =
    trial?.sink !== undefined ||
    limit?.sink !== undefined ||
    sinks.some(({ behind, busyNow }) => behind || busyNow);
  const needed = sum(replicas.map(({ cpuPercent }) => cpuPercent)) / settings.targetPressure;
  if (!isSettled || isSinkInDoubt || needed <= replicas.length * (1 + HPA_TOLERANCE)) return undefined;
  const count = Math.min(Math.ceil(needed), seen.replicasUsefulMax);
  return Math.min(count, settings.maxReplicas) > replicas.length ? count : undefined;
}

/** What KEDA is told. The HPA divides it by `targetPressure` and rounds up. */
export function metricFor(state: ScalingState, seen: Observation, settings: Autoscaling): number {
  const { trial, limit } = state;
  const count = seen.replicas.length;
  const worth = (replicas: number) => replicas * settings.targetPressure;
  const floor = seen.replicas.some(({ state }) => isUnknown(state)) ? worth(count) : 0;
  if (seen.sinks.some(({ down }) => down)) {
    // With a bucket a backlog needs no pod, so only the intake keeps replicas.
    const intake = sum(seen.replicas.map(({ intakePressure }) => intakePressure));
    return seen.replicated ? Math.min(Math.max(intake, floor), worth(count)) : worth(count);
  }
  const forCpu = countForCpu(state, seen, settings);
  if (forCpu) return worth(forCpu);
  // A last small step to maxReplicas must still clear the tolerance; the HPA cuts it to size.
  if (trial) return worth(count < trial.to ? Math.max(trial.to, Math.ceil(count * STEP_FACTOR_MIN)) : count);
  return Math.min(
    Math.max(totalPressure(seen, settings), floor),
    worth(Math.min(count, limit?.replicas ?? count)),
  );
}

export function decide(state: ScalingState, seen: Observation, settings: Autoscaling): ScalingState {
  if (countForCpu(state, seen, settings)) return {};
  return state.trial ? followTrial(state, state.trial, seen, settings) : considerStep(state, seen, settings);
}

function considerStep(state: ScalingState, seen: Observation, settings: Autoscaling): ScalingState {
  const { nowMs, replicas } = seen;
  const count = replicas.length;
  const sink = sinkBehind(seen);
  const limit = limitStillHolds(state, seen, settings) ? state.limit : undefined;
  const blocked =
    count >= Math.min(settings.maxReplicas, seen.replicasUsefulMax) ||
    seen.sinks.some(({ down }) => down) ||
    replicas.some((replica) => replica.state === 'starting' || replica.state === 'unschedulable') ||
    // The last one that was asked for has yet to run.
    replicas.at(-1)?.state === 'unreachable' ||
    // A new replica cannot take over a backlog that lies on another's disk.
    (sink !== undefined && (seen.draining || !replicas.some(({ loaded }) => loaded))) ||
    (limit !== undefined && (nowMs < limit.retryAtMs || count * (1 - HPA_TOLERANCE) > limit.replicas));
  if (blocked || !isPressed(seen, settings)) return { limit };

  const pressedSinceMs = state.pressedSinceMs ?? nowMs;
  const recordsPerSecond = Math.round(rateOf(seen, sink).high * 100) / 100;
  const hasBaseline = sink === undefined || recordsPerSecond > 0;
  if (nowMs - pressedSinceMs < PRESSED_MS || !hasBaseline) return { limit, pressedSinceMs };

  const wanted = Math.ceil(totalPressure(seen, settings) / settings.targetPressure);
  const largestStep = Math.ceil(count * (sink === undefined ? 2 : 1.5));
  const step = Math.max(
    Math.ceil(count * STEP_FACTOR_MIN),
    Math.min(wanted, largestStep, seen.replicasUsefulMax),
  );
  const to = Math.min(step, settings.maxReplicas);
  const pressure = Math.round(meanPressure(seen));
  return { limit, trial: { from: count, to, sink, recordsPerSecond, pressure, startedAtMs: nowMs } };
}

function limitStillHolds({ limit }: ScalingState, seen: Observation, settings: Autoscaling): boolean {
  if (!limit || limit.replicas < settings.minReplicas || seen.replicas.length < limit.replicas) return false;
  return (
    sinkBehind(seen) !== undefined ||
    seen.replicas.some(({ state }) => isUnknown(state)) ||
    totalPressure(seen, settings) > limit.replicas * settings.targetPressure
  );
}

function followTrial(
  { limit }: ScalingState,
  trial: Trial,
  seen: Observation,
  settings: Autoscaling,
): ScalingState {
  const { nowMs, replicas } = seen;
  const restarted = { limit, trial: { ...trial, runningSinceMs: undefined, loadedSinceMs: undefined } };
  if (replicas.length < trial.from) return { limit };
  if (replicas.length === trial.from) return nowMs - trial.startedAtMs > PATIENCE_MS ? { limit } : restarted;

  const added = replicas.slice(trial.from);
  const stillNeeded = sum(replicas.map(({ pressure }) => pressure)) > trial.from * settings.targetPressure;
  if (added.some(({ state }) => state === 'unschedulable' || state === 'unreachable')) {
    return stillNeeded ? restarted : { limit };
  }
  if (seen.sinks.some(({ down }) => down) || replicas.some(({ state }) => state === 'starting'))
    return restarted;

  const runningSinceMs = trial.runningSinceMs ?? nowMs;
  const loadedShare = added.filter(({ loaded }) => loaded).length / added.length;
  const loadedSinceMs = trial.loadedSinceMs ?? (loadedShare > 0.5 ? nowMs : undefined);
  const isDue = nowMs >= (loadedSinceMs ?? runningSinceMs + (stillNeeded ? PATIENCE_MS : 0)) + TRIAL_MS;
  if (!isDue) return { limit, trial: { ...trial, runningSinceMs, loadedSinceMs } };
  // The rates are already those under load, so the next step need not wait.
  if (hasHelped(trial, seen)) return considerStep({ pressedSinceMs: nowMs - PRESSED_MS }, seen, settings);

  const failures = (limit?.failures ?? 0) + 1;
  const waitMs =
    toMilliseconds(settings.scaleInDelay) + Math.min(RETRY_MS_MIN * 2 ** (failures - 1), RETRY_MS_MAX);
  return {
    limit: { replicas: trial.from, sink: sinkBehind(seen), failures, retryAtMs: Math.round(nowMs + waitMs) },
  };
}

/** A step helps if more is delivered, or if all of the load is delivered with less strain. */
function hasHelped(trial: Trial, seen: Observation): boolean {
  const growth = seen.replicas.length / trial.from;
  const gainNeeded = Math.max(GAIN_MIN, (growth - 1) * GAIN_SHARE);
  if (rateOf(seen, trial.sink).low > trial.recordsPerSecond * (1 + gainNeeded)) return true;
  return sinkBehind(seen) === undefined && meanPressure(seen) <= (trial.pressure * (1 + 1 / growth)) / 2;
}

/** Why the count is what it is. The words hold no figure that changes by itself. */
export function explain(
  { trial, limit }: ScalingState,
  seen: Observation,
  settings: Autoscaling,
): { reason: string; message: string } {
  const say = (reason: string, message: string) => ({ reason, message });
  const count = seen.replicas.length;
  const down = seen.sinks.find((sink) => sink.down);
  if (down)
    return say(
      'SinkDown',
      `Sink "${down.name}" is down, so ${seen.replicated ? 'no replica is added' : 'the count stays as it is'}.`,
    );
  if (countForCpu({ trial, limit }, seen, settings))
    return say('ScalingOut', 'The replicas are short of CPU, and the sinks keep up.');
  if (limit) {
    const retry = trial
      ? `Trying ${trial.to} again.`
      : `The next try is not before ${new Date(limit.retryAtMs).toISOString()}.`;
    const finding = `more replicas than ${limit.replicas} delivered no more. ${retry}`;
    return limit.sink === undefined
      ? say('NoGain', `The load does not spread: ${finding}`)
      : say('SinkLimited', `Sink "${limit.sink}" is the limit: ${finding}`);
  }
  if (trial) return say('ScalingOut', `Trying whether ${trial.to} replicas do better than ${trial.from}.`);
  if (seen.replicas.some(({ state }) => isUnknown(state))) {
    return say('Measuring', 'A replica is starting or does not answer, so none is let go.');
  }
  const sink = sinkBehind(seen);
  if (isPressed(seen, settings) && count >= settings.maxReplicas) {
    return say(
      'AtMaximum',
      `The pressure asks for more than maxReplicas.${sink ? ` Sink "${sink}" is behind.` : ''}`,
    );
  }
  if (isPressed(seen, settings) && count >= seen.replicasUsefulMax) {
    return say(
      'SourceLimited',
      `The sources cannot be shared by more replicas than ${seen.replicasUsefulMax}.`,
    );
  }
  if (sink !== undefined) return say('SinkBehind', `Sink "${sink}" has more to do than it takes.`);
  return say('FollowingPressure', 'The count follows the pressure.');
}
