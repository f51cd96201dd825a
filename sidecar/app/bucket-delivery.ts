// Joins a log in the bucket to its sinks, for the replica's own log and for an adopted one.
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { toMilliseconds } from '../../crds/units.ts';
import type { BucketLog, DeliveryState } from '../bucket/bucket-log.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { Engine } from '../ingress/engine.ts';

export function deliveryStateOf({ ledger, log }: Engine, delivery: Delivery): DeliveryState {
  return {
    summary() {
      const summary = { backlogRecords: 0, backlogBytes: 0, deadLetters: delivery.deadLetters().records };
      for (const cursor of ledger.cursors) {
        const { lagRecords, lagBytes } = delivery.owed.lagOf(cursor);
        // A backlog that is still being counted must not look like none.
        summary.backlogRecords += Math.max(lagRecords, cursor.hasBacklog ? 1 : 0);
        summary.backlogBytes = Math.max(summary.backlogBytes, lagBytes);
      }
      // Until the sinks are known, any record may be owed. A head that said none would leave the log unadopted.
      if (ledger.edits === 0 && log.durablePosition > log.startPosition) summary.backlogRecords ||= 1;
      return summary;
    },
    save: () => ledger.save(),
  };
}

/** A new sink's `startFrom` may lie in what has left the disk. */
export function locateStarts(
  copy: BucketLog,
  { ledger, log }: Engine,
  sinks: PipelineSpec['sinks'],
): Promise<void> {
  const ages = sinks.flatMap(({ name, startFrom }) =>
    startFrom && startFrom !== 'earliest' && !ledger.named(name) ? toMilliseconds(startFrom) : [],
  );
  const onDiskSinceMs = log.segments.all[0]?.createdAtMs ?? Infinity;
  return copy.locate(ages.map((ageMs) => Date.now() - ageMs).filter((timeMs) => timeMs <= onDiskSinceMs));
}
