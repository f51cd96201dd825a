import type { Registry } from 'prom-client';
import type { BucketStatus } from '../../crds/status.ts';
import { registerMetric, type Samples } from '../base/metrics.ts';

export function registerBucketMetrics(registry: Registry, status: () => BucketStatus): void {
  const add = (
    name: string,
    help: string,
    labelNames: string[],
    read: (now: BucketStatus) => Samples,
  ): void => registerMetric(registry, `weir_bucket_${name}`, help, labelNames, () => read(status()));
  add('up', '1 while the bucket can be used.', [], ({ error }) => (error ? 0 : 1));
  add('lag_bytes', 'Bytes that are on the disk and not yet in the bucket.', [], (now) => now.lagBytes);
  add('lag_seconds', 'How long the oldest of those bytes has waited.', [], (now) => now.lagSeconds);
  add('stored_bytes', "The span of this replica's log that the bucket keeps.", [], (now) => now.storedBytes);
  add('requests_total', 'Requests to the store.', ['operation'], ({ requests }) =>
    Object.entries(requests).map(([operation, count]) => [{ operation }, count]),
  );
  add('failed_requests_total', 'Requests to the store that failed.', [], (now) => now.failedRequests);
  add(
    'log_backlog_records',
    "Records owed in another replica's log, by its ordinal and its state: owned, adopted or unowned.",
    ['log', 'state'],
    ({ logs }) => logs.map(({ replica, state, backlogRecords }) => [{ log: replica, state }, backlogRecords]),
  );
}
