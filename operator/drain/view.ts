// Reads a replica's objects and its sidecar's report into the view that the plan takes.
import { z } from 'zod';
import type { Replica } from '../cluster.ts';
import type { Claim, Pod } from '../kubernetes/resources.ts';
import { DIGEST_ANNOTATION, DRAINED_ANNOTATION } from '../names.ts';
import { hasApplication, hasEnded, isReady } from '../pods.ts';
import type { Report } from '../sidecars/client.ts';
import type { ReplicaView } from './plan.ts';

const CAUGHT_UP_RECORDS = 1000;

const mark = z.object({ keep: z.array(z.string()), generation: z.number().optional() });
type Mark = z.output<typeof mark>;

/** The annotation for the claim of a sidecar that reports this, or null if it has not drained. */
export function markFor({ phase, keepVolume, removedSinks, config, bucket }: Report): string | null {
  const keep =
    keepVolume.length > 0 || bucket
      ? keepVolume
      : removedSinks.map(({ name }) => `the backlog of the removed sink "${name}"`);
  return phase === 'drained' ? JSON.stringify({ keep, generation: config.generation } satisfies Mark) : null;
}

/** A mark that cannot be read is no mark, which errs toward keeping the volume. */
export function markOf(claim: Claim | undefined): Mark | undefined {
  try {
    return mark.parse(JSON.parse(claim?.metadata.annotations?.[DRAINED_ANNOTATION] ?? 'null'));
  } catch {
    return undefined;
  }
}

export interface DrainGoal {
  wanted: number;
  count: number;
  deleting: boolean;
  volumeless: boolean;
  configGeneration: number | undefined;
  templateDigest: string | undefined;
}

function finisherState(finisher: Pod, templateDigest: string | undefined): ReplicaView['finisher'] {
  if (finisher.metadata.deletionTimestamp) return 'stopping';
  const isOld = templateDigest && finisher.metadata.annotations?.[DIGEST_ANNOTATION] !== templateDigest;
  return isOld || hasEnded(finisher) ? 'outdated' : 'current';
}

function claimState({ metadata, spec }: Claim): ReplicaView['claim'] {
  if (metadata.deletionTimestamp) return 'deleting';
  return spec?.volumeName ? 'bound' : 'unbound';
}

function markState(claim: Claim, generation: number | undefined): ReplicaView['mark'] {
  if (claim.metadata.annotations?.[DRAINED_ANNOTATION] === undefined) return undefined;
  const found = markOf(claim);
  if (found?.keep.length === 0) return 'empty';
  // An edit may have put a removed sink back, or discarded its backlog.
  return found && found.generation === generation ? 'keep' : 'stale';
}

function sinksState(sinks: Report['sinks']): ReplicaView['sinks'] {
  if (sinks.some(({ state }) => state === 'down' || state === 'suspect')) return 'failing';
  return sinks.every(
    ({ state, lagRecords, batchingRecords = 0 }) =>
      state === 'ok' && lagRecords - batchingRecords <= CAUGHT_UP_RECORDS,
  )
    ? 'caughtUp'
    : 'working';
}

export function viewOf(
  { ordinal, pod, finisher, claim }: Replica,
  report: Report | undefined,
  goal: DrainGoal,
): ReplicaView {
  return {
    ordinal,
    wanted: ordinal < goal.wanted,
    counted: ordinal < goal.count,
    deleting: goal.deleting,
    volumeless: goal.volumeless,
    pod: pod && {
      started: pod.status?.phase === 'Running',
      ready: isReady(pod),
      application: hasApplication(pod),
    },
    finisher: finisher && finisherState(finisher, goal.templateDigest),
    claim: claim && claimState(claim),
    mark: claim && markState(claim, goal.configGeneration),
    // A sidecar that is shutting down closes its intake too, but that is no drain.
    phase: pod?.metadata.deletionTimestamp ? undefined : report?.phase,
    sinks: report?.bucket ? (report.bucket.error ? 'failing' : 'caughtUp') : sinksState(report?.sinks ?? []),
  };
}
