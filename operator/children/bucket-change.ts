// Whether a pipeline may leave its bucket. No replica looks there afterwards, so a backlog would never be delivered.
import type { PipelineSpec } from '../../crds/pipeline.ts';
import type { Replica } from '../cluster.ts';
import type { PipelineObject } from '../kubernetes/resources.ts';
import { isReady } from '../pods.ts';
import type { Monitor } from '../sidecars/monitor.ts';

/** Gives `undefined` if the spec keeps the bucket of the one in force, or nothing is known to be owed from it. */
export function reasonToKeepBucket(
  { status }: PipelineObject,
  spec: PipelineSpec,
  inForce: Partial<PipelineSpec> | undefined,
  replicas: Replica[],
  monitor: Pick<Monitor, 'report'>,
): string | undefined {
  const [from, to] = [inForce?.log?.bucket?.url, spec.log.bucket?.url];
  if (from === undefined || from === to) return undefined;
  const mayOwe = ({ pod, finisher }: Replica): boolean => {
    const report = monitor.report(pod ?? finisher);
    // A pod that cannot start, as with a mistyped bucket, must not hold up the correction.
    if (!report) return isReady(pod);
    const { bucket, sinks, removedSinks } = report;
    // One that has yet to be replaced is no reason to refuse going back to its bucket.
    if (!bucket || bucket.url === to) return false;
    return (
      [...sinks, ...removedSinks].some(({ lagRecords }) => lagRecords > 0) ||
      bucket.logs.some(({ backlogRecords }) => backlogRecords > 0)
    );
  };
  if (!status?.unownedLogs && !replicas.some(mayOwe)) return undefined;
  const remedy =
    'the edit applies once the sinks have caught up, so pause the senders, or put the bucket back';
  return `log.bucket cannot be removed or moved while ${from} may hold undelivered records: ${remedy}`;
}
