// A pipeline's status, from what one pass of the reconciler saw. Pure. It changes only when something has.
import { ADMIN_PORT } from '../crds/cluster-rules.ts';
import type { Condition, PipelineStatus, ScalingState } from '../crds/cluster.ts';
import { volumeSize } from './children/children.ts';
import type { Replica } from './cluster.ts';
import type { DrainProgress } from './drain/drain.ts';
import { presentable } from './events.ts';
import type { PipelineObject, Pod, StatefulSet } from './kubernetes/resources.ts';
import { DIGEST_ANNOTATION, FORCE_DELETE_ANNOTATION, replicaLabels } from './names.ts';
import { isReady, meshOf, troubleOf } from './pods.ts';
import type { Report } from './sidecars/client.ts';
import type { AwakeReason } from './sleep/activity.ts';
import { unownedLogs } from './unowned-logs.ts';

/** One slow answer is no finding. */
const UNREACHABLE_MS = 10_000;

export interface Finding {
  status: Condition['status'];
  reason: string;
  message: string;
}

export interface Findings {
  pipeline: PipelineObject;
  wanted: number;
  set: StatefulSet | undefined;
  replicas: Replica[];
  /** From each sidecar that answers. */
  reports: Report[];
  configGeneration: number | undefined;
  /** Why the spec was not applied. */
  refusal: Omit<Finding, 'status'> | undefined;
  drain: DrainProgress;
  /** Ready pods whose admin port does not answer the operator. */
  unreachable: { pod: Pod; cause: string; forMs: number }[];
  /** Unset for a pipeline that does not sleep. */
  sleep: { awake: AwakeReason | undefined } | undefined;
  autoscaling: { finding: Finding; state?: ScalingState } | undefined;
}

const yes = (reason: string, message: string): Finding => ({ status: 'True', reason, message });
const no = (reason: string, message: string): Finding => ({ status: 'False', reason, message });

/** The StatefulSet's own status lags behind an edit. */
function isRolling({ set, replicas }: Findings): boolean {
  const latest = set?.spec?.template.metadata?.annotations?.[DIGEST_ANNOTATION];
  return replicas.some(({ pod }) => pod && pod.metadata.annotations?.[DIGEST_ANNOTATION] !== latest);
}

function configured(findings: Findings): Finding {
  const { refusal, reports, set, configGeneration, replicas, wanted } = findings;
  if (refusal) return no(refusal.reason, `${refusal.message}${set ? '. The pipeline keeps running.' : ''}`);
  if (isRolling(findings)) {
    // A StatefulSet waits for each new pod to be ready, which one that is leaving never is.
    const isBlocked = replicas.some(({ ordinal, pod }) => ordinal >= wanted && pod);
    const remedy = isBlocked
      ? ' That waits for the replicas that are leaving; delete a pod to replace it now.'
      : '';
    return no('RollingOut', `The pods are being replaced, one at a time.${remedy}`);
  }
  const failed = reports.find(({ config }) => config.error);
  if (failed)
    return no('EditFailed', `Replica ${failed.replica} did not apply the edit: ${failed.config.error}`);
  if (reports.some(({ config }) => config.generation !== configGeneration)) {
    return no('Applying', 'The edit has yet to reach every replica.');
  }
  const [removed] = reports.flatMap(({ removedSinks }) => removedSinks);
  if (removed) {
    const remedy = 'Put the sink back, or name it in spec.discardSinks to let the records go.';
    return no(
      'RemovedSinkHasBacklog',
      `The removed sink "${removed.name}" has a backlog, which is kept. ${remedy}`,
    );
  }
  return yes('Applied', 'The spec is in force.');
}

function delivering({ reports, sleep, wanted }: Findings): Finding {
  if (reports.length === 0 && sleep && wanted === 0) return yes('Idle', 'Nothing is left to deliver.');
  if (reports.length === 0) return { status: 'Unknown', reason: 'NoReplica', message: 'No replica answers.' };
  for (const { replica, log, bucket } of reports) {
    if (bucket?.error)
      return no('BucketFailing', `Replica ${replica} cannot use the bucket: ${bucket.error}`);
    if (log.error) return no('LogFailing', `Replica ${replica} cannot write its log: ${log.error}`);
  }
  const sinks = reports.flatMap((report) => report.sinks);
  const cause = ({ lastError }: Report['sinks'][number]) => lastError?.message ?? 'no cause is known';
  const blocked = sinks.find(({ blockedBy }) => blockedBy);
  if (blocked) {
    const remedy = 'Nothing may overtake it; "weir skip" lets it go.';
    return no(
      'SinkBlocked',
      `Sink "${blocked.name}" keeps failing on the record ${blocked.blockedBy?.id}. ${remedy} ${cause(blocked)}`,
    );
  }
  const down = sinks.find(({ state }) => state === 'down');
  if (down) return no('SinkDown', `Sink "${down.name}" is down: ${cause(down)}`);
  const suspect = sinks.find(({ state }) => state === 'suspect');
  if (suspect) return no('SinkRejecting', `Sink "${suspect.name}" rejects every record: ${cause(suspect)}`);
  const source = reports.flatMap(({ sources }) => sources).find(({ error }) => error);
  if (source) return no('SourceFailing', `Source "${source.name}" is failing: ${source.error}`);
  const throttled = sinks.find(({ state }) => state === 'throttled');
  if (throttled)
    return yes('SinkThrottled', `Sink "${throttled.name}" asks Weir to slow down: ${cause(throttled)}`);
  const waiting = sinks.find(({ waitingRecords }) => waitingRecords);
  if (waiting)
    return yes('RecordsWaiting', `Some records wait for a retry at sink "${waiting.name}". The others flow.`);
  return yes('Healthy', 'Every source and sink works.');
}

function reachable({ unreachable }: Findings): Finding {
  const found = unreachable.find(({ forMs }) => forMs >= UNREACHABLE_MS);
  if (!found) return yes('Answering', 'The operator reaches every ready replica.');
  const mesh = meshOf(found.pod);
  const remedy = mesh
    ? `The pod is in a mesh (${mesh}): exempt port ${ADMIN_PORT} from mutual TLS.`
    : `Look for a network policy, or a mesh with strict mutual TLS, that blocks port ${ADMIN_PORT}.`;
  const finding = `${found.pod.metadata.name} is ready, but the operator cannot call it, so it can neither scale nor drain.`;
  return no(
    mesh ? 'BlockedByMesh' : 'AdminPortBlocked',
    `${finding} ${remedy} The call gave: ${found.cause}`,
  );
}

function sleeping({ wanted, drain }: Findings, awake: AwakeReason | undefined): Finding {
  if (awake) return no(awake.reason, awake.message);
  return wanted > 0 || drain.waits.length > 0
    ? no('FallingAsleep', 'It is idle.')
    : yes('Asleep', 'It was idle, and has no pod.');
}

function draining({ pipeline, drain }: Findings): Finding {
  if (drain.waits.length === 0) return no('NoneLeaving', 'No replica is leaving.');
  if (!pipeline.metadata.deletionTimestamp) return yes('ScalingIn', drain.waits.join(' '));
  const remedy = `To stop waiting and keep the volumes, annotate the pipeline with ${FORCE_DELETE_ANNOTATION}=true.`;
  return yes('Deleting', `${drain.waits.slice(0, 3).join(' ')} ${remedy}`);
}

function ready(findings: Findings, configuration: Finding): Finding {
  const { pipeline, wanted, replicas, refusal, drain, sleep } = findings;
  if (pipeline.metadata.deletionTimestamp) {
    return no(drain.waits.length > 0 ? 'Deleting' : 'Deleted', draining(findings).message);
  }
  if (refusal || configuration.reason === 'EditFailed') return configuration;
  const unready = replicas.find(({ ordinal, pod }) => ordinal < wanted && !isReady(pod));
  if (unready) return no('ReplicaNotReady', `Replica ${unready.ordinal} ${troubleOf(unready.pod)}`);
  if (sleep && wanted === 0) return yes('Sleeping', 'It sleeps until there is work.');
  if (configuration.reason === 'RollingOut') return configuration;
  if (wanted > 0) return yes('Serving', 'Every replica is ready.');
  return drain.waits.length > 0
    ? no('Draining', drain.waits.join(' '))
    : yes('ScaledToZero', 'There is no replica.');
}

export function statusOf(findings: Findings, now: Date): PipelineStatus {
  const { pipeline, wanted, set, replicas, drain, autoscaling, sleep, reports } = findings;
  const unowned = unownedLogs(pipeline.status?.unownedLogs, reports, wanted);
  const observedGeneration = pipeline.metadata.generation ?? 0;
  const configuration = configured(findings);
  const byType = {
    Ready: ready(findings, configuration),
    Configured: configuration,
    Delivering: delivering(findings),
    Draining: draining(findings),
    Reachable: reachable(findings),
    ...(sleep && { Sleeping: sleeping(findings, sleep.awake) }),
    ...(autoscaling && { Autoscaling: autoscaling.finding }),
  };
  const conditions = Object.entries(byType).map(([type, { status, reason, message }]) => {
    const last = pipeline.status?.conditions.find((condition) => condition.type === type);
    const lastTransitionTime =
      last?.status === status ? last.lastTransitionTime : now.toISOString().replace(/\.\d+/, '');
    return { type, status, reason, message: presentable(message), lastTransitionTime, observedGeneration };
  });
  const status: PipelineStatus = {
    observedGeneration,
    // An HPA that is content proposes this number, so a leaving replica in it would be asked for again.
    replicas: Math.min(wanted, set?.spec?.replicas ?? 0),
    readyReplicas: replicas.filter(({ ordinal, pod }) => ordinal < wanted && isReady(pod)).length,
    selector: Object.entries(replicaLabels(pipeline.metadata.name))
      .map((label) => label.join('='))
      .join(),
    volumeSize: volumeSize(set, replicas),
    conditions,
    keptVolumes:
      drain.keptVolumes.length > 0
        ? drain.keptVolumes.map(({ name, reason }) => ({ name, reason: presentable(reason) }))
        : undefined,
    unownedLogs: unowned.length > 0 ? unowned : undefined,
    scaling: autoscaling?.state,
  };
  // As the API server would give it back, with no field undefined.
  return JSON.parse(JSON.stringify(status)) as PipelineStatus;
}
