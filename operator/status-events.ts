// Which changes of a pipeline's status are recorded as Kubernetes events. Pure.
import type { Condition, PipelineStatus } from '../crds/cluster.ts';

const WARNING_REASONS = new Set([
  'InvalidSpec',
  'Refused',
  'ApplyFailed',
  'EditFailed',
  'RemovedSinkHasBacklog',
  'LogFailing',
  'BucketFailing',
  'SinkBlocked',
  'BlockedByMesh',
  'AdminPortBlocked',
  'SinkDown',
  'SinkRejecting',
  'SourceFailing',
  'KedaMissing',
  'KedaNotReady',
  'HpaInactive',
  'SinkLimited',
  'NoGain',
]);
const NORMAL_REASONS = new Set([
  'Serving',
  'ScaledToZero',
  'Asleep',
  'RollingOut',
  'ScalingIn',
  'Deleting',
  'ScalingOut',
  'KedaPaused',
]);

export interface StatusEvent {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

/** One event for each finding that is new, and none for a message in which only figures changed. */
export function eventsOf(before: PipelineStatus | undefined, after: PipelineStatus): StatusEvent[] {
  const gist = ({ reason, message }: Condition) => `${reason} ${message.replace(/\d+/g, '')}`;
  const reasons = new Set(before?.conditions.map(({ reason }) => reason));
  const known = new Set(before?.conditions.map(gist));
  const events: StatusEvent[] = [];
  for (const condition of after.conditions) {
    const { reason, message } = condition;
    if (known.has(gist(condition)) || !(WARNING_REASONS.has(reason) || NORMAL_REASONS.has(reason))) continue;
    // A drain passes through many stages: only its start, and what blocks it, get an event.
    if (reasons.has(reason) && NORMAL_REASONS.has(reason) && !/still has|cannot/.test(message)) continue;
    known.add(gist(condition));
    events.push({ type: WARNING_REASONS.has(reason) ? 'Warning' : 'Normal', reason, message });
  }
  for (const { name, reason } of after.keptVolumes ?? []) {
    if (before?.keptVolumes?.some((volume) => volume.name === name)) continue;
    events.push({ type: 'Normal', reason: 'VolumeKept', message: `Kept ${name}: ${reason}.` });
  }
  return events;
}
