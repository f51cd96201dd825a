// What the status says of the log's bucket, for the page and `weir status`.
import type { BucketLogStatus, BucketStatus } from '../../../crds/status.ts';
import { formatBytes } from '../../../crds/units.ts';
import { countOf, formatCount } from './figures.ts';

/** An upload usually takes a fraction of a second. */
const LAGGING_FROM_SECONDS = 10;

interface BucketFinding {
  level: 'fault' | 'warning' | 'note';
  summary: string;
  advice: string;
}

function describeLog({ state, owner, backlogRecords, deadLetters }: BucketLogStatus): string {
  const holder = { owned: 'with its replica', adopted: `adopted by replica ${owner}`, unowned: 'no owner' }[
    state
  ];
  const letters = deadLetters > 0 ? `, ${countOf(deadLetters, 'dead letter')}` : '';
  return `${holder}, ${countOf(backlogRecords, 'record')} owed${letters}`;
}

/** Names and figures. Logs that their own replicas have, or that hold nothing, are left out. */
export function bucketRows(bucket: BucketStatus): [string, string][] {
  const { lagBytes, lagSeconds, storedBytes, sizeBytes, requests, failedRequests, logs } = bucket;
  const counts = Object.entries(requests).map(([kind, count]) => `${formatCount(count)} ${kind}`);
  return [
    ['in the bucket', `${formatBytes(storedBytes)} of ${formatBytes(sizeBytes)}`],
    ['not uploaded', lagBytes > 0 ? `${formatBytes(lagBytes)}, for ${lagSeconds.toFixed(1)} s` : 'nothing'],
    ['requests', `${counts.join(', ')}; ${formatCount(failedRequests)} failed`],
    ...logs
      .filter((log) => log.state !== 'owned' && log.backlogRecords + log.deadLetters > 0)
      .map((log): [string, string] => [`log ${log.replica}`, describeLog(log)]),
  ];
}

export function* bucketFindings({
  url,
  error,
  lagBytes,
  lagSeconds,
  logs,
}: BucketStatus): Generator<BucketFinding> {
  const onlyOnDisk = `${formatBytes(lagBytes)} are only on this replica's disk`;
  if (error) {
    yield {
      level: 'fault',
      summary: `The bucket ${url} cannot be used: ${error.replace(/\.$/, '')}.`,
      advice: `Check the store, its address and the keys. Callers that wait for the bucket are refused, and ${onlyOnDisk}.`,
    };
  } else if (lagSeconds >= LAGGING_FROM_SECONDS) {
    yield {
      level: 'warning',
      summary: `Uploads to the bucket are ${Math.round(lagSeconds)} s behind: ${onlyOnDisk}.`,
      advice:
        'A log that has just been given a bucket catches up by itself. Otherwise check the network and the store.',
    };
  }
  for (const { replica, state, owner, backlogRecords, deadLetters } of logs) {
    const owed = `${countOf(backlogRecords, 'record')} to deliver`;
    if (state === 'adopted') {
      const summary = `Replica ${owner} has adopted log ${replica}, which has ${owed}.`;
      yield { level: 'note', summary, advice: 'It releases the log when that is done.' };
    }
    if (state !== 'unowned') continue;
    if (backlogRecords > 0) {
      yield {
        level: 'warning',
        summary: `Log ${replica} has no owner, and ${owed}.`,
        advice: `They are safe in the bucket, and the replicas keep trying in turn. If the sinks are well, "weir retry list --log ${replica}" shows what is stuck.`,
      };
    }
    if (deadLetters > 0) {
      yield {
        level: 'warning',
        summary: `Log ${replica} has no owner, and holds ${countOf(deadLetters, 'dead letter')}.`,
        advice: `"weir dead list --log ${replica}" says why; then replay or discard them.`,
      };
    }
  }
}
