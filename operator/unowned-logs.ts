// The logs in a pipeline's bucket that have a backlog and no replica of their own. Pure.
import type { PipelineStatus } from '../crds/cluster.ts';
import type { Report } from './sidecars/client.ts';

type UnownedLogs = NonNullable<PipelineStatus['unownedLogs']>;

/** Only replicas read the bucket, so what was last known stands while none can say. */
export function unownedLogs(before: UnownedLogs | undefined, reports: Report[], wanted: number): UnownedLogs {
  const reader = reports.find(
    ({ phase, bucket }) => phase === 'serving' && bucket?.scannedAt && !bucket.error,
  );
  if (reports.length > 0 && reports.every(({ bucket }) => !bucket)) return [];
  const seen = reader?.bucket?.logs
    .filter(({ state }) => state !== 'owned')
    .map(({ replica, backlogRecords, backlogBytes, owner }) => ({
      replica,
      backlogRecords,
      backlogBytes,
      adoptedBy: owner,
    }));
  const logs = new Map((seen ?? before ?? []).map((log) => [log.replica, log]));
  // A log whose replica has just left shows as owned until the bucket is next read.
  for (const { replica, state, backlogRecords } of reader?.bucket?.logs ?? []) {
    const known = before?.find((log) => log.replica === replica);
    if (known && state === 'owned' && replica >= wanted && backlogRecords > 0) logs.set(replica, known);
  }
  for (const { replica, phase, sinks, removedSinks } of reports) {
    const owed = [...sinks, ...removedSinks];
    const backlogRecords = Math.max(0, ...owed.map(({ lagRecords }) => lagRecords));
    const backlogBytes = Math.max(0, ...owed.map(({ lagBytes }) => lagBytes));
    if (replica >= wanted && phase === 'drained')
      logs.set(replica, { replica, backlogRecords, backlogBytes });
    else logs.delete(replica);
  }
  return [...logs.values()]
    .filter(({ backlogRecords }) => backlogRecords > 0)
    .sort((one, other) => one.replica - other.replica);
}
