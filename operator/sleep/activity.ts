// Whether a pipeline that may sleep should be awake. Pure, so that every operator replica tells KEDA the same.
import { listeningPorts } from '../../crds/cluster-rules.ts';
import { toMilliseconds } from '../../crds/units.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import type { Report } from '../sidecars/client.ts';

export interface Activity {
  pipeline: PipelineObject;
  /** From each sidecar that answers, the leaving ones too. */
  reports: Report[];
  /** An activator has a connection for it. */
  wanted: boolean;
  /** An activator would take its connections. */
  served: boolean;
}

export interface AwakeReason {
  reason: 'InUse' | 'Backlog' | 'NoActivator' | 'SourceFailing' | 'Unsettled';
  message: string;
}

function backlogOf({ pipeline, reports }: Activity): string | undefined {
  const sinks = reports.flatMap((report) => [...report.sinks, ...report.removedSinks]);
  const owed = sinks.find(({ lagRecords }) => lagRecords > 0);
  if (owed)
    return `Sink "${owed.name}" is still owed records${owed.waitingRecords ? ', which wait for a retry' : ''}.`;
  const logs = reports.flatMap(({ bucket }) => bucket?.logs ?? []);
  const log = [...logs, ...(pipeline.status?.unownedLogs ?? [])].find(
    ({ backlogRecords }) => backlogRecords > 0,
  );
  return log && `The log of replica ${log.replica} in the bucket has a backlog.`;
}

/** Gives `undefined` when the pipeline may go to sleep, or sleep on. The words hold no figure that changes. */
export function reasonToBeAwake(activity: Activity): AwakeReason | undefined {
  const { pipeline, reports, wanted, served } = activity;
  const { replicas, autoscaling } = pipeline.spec;
  const idleAfter = autoscaling?.idleAfter ?? '0s';
  if (!served && listeningPorts(pipeline.spec).length > 0) {
    const message =
      "No activator answers, so no connection could wake it. See the activator's pods, beside the operator.";
    return { reason: 'NoActivator', message };
  }
  // Once the count is 0 only new work counts, so that scaling to 0 by hand puts a pipeline to sleep early.
  const staying = reports.filter(({ replica }) => replica < replicas);
  const isInUse = staying.some(
    ({ scaling }) => (scaling.idleSeconds ?? 0) * 1000 < toMilliseconds(idleAfter),
  );
  if (wanted || isInUse) return { reason: 'InUse', message: `It has not been idle for ${idleAfter}.` };
  const backlog = backlogOf(activity);
  if (backlog) return { reason: 'Backlog', message: backlog };

  for (const { name, error, lagRecords } of staying.flatMap(({ sources }) => sources)) {
    if (error)
      return { reason: 'SourceFailing', message: `Source "${name}" is failing, so its lag is not known.` };
    if (lagRecords) return { reason: 'Backlog', message: `Source "${name}" has records left to read.` };
  }
  if (staying.length < replicas)
    return { reason: 'Unsettled', message: 'A replica is starting or does not answer.' };
  if (staying.some(({ bucket }) => bucket && (bucket.error || !bucket.scannedAt)))
    return {
      reason: 'Unsettled',
      message: 'The bucket has not been read, so its other logs may have a backlog.',
    };
  const configured = pipeline.status?.conditions.find(({ type }) => type === 'Configured');
  if (replicas > 0 && configured?.status !== 'True')
    return { reason: 'Unsettled', message: 'The spec is not in force.' };
  return undefined;
}
