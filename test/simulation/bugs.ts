// Bugs to plant, each against one rule, to show that the simulator can fail.
import { Evidence } from '../../sidecar/delivery/evidence.ts';
import { RetryQueue } from '../../sidecar/delivery/retry-queue/queue.ts';
import { SinkCursor } from '../../sidecar/flow/sink-cursor.ts';
import { Compactor } from '../../sidecar/log/compactor.ts';
import { LogRuns } from '../../sidecar/log/runs.ts';
import { SimulatedDisk } from './disk.ts';

/** Replaces a method, and returns the way to put it back. */
function patch<Target, Name extends keyof Target>(
  target: Target,
  name: Name,
  make: (original: Target[Name]) => Target[Name],
) {
  const original = target[name];
  target[name] = make(original);
  return () => void (target[name] = original);
}

export const BUGS = {
  'no-sync': {
    caught: /missing|damaged|two records/,
    plant: () =>
      patch(
        SimulatedDisk.prototype,
        'mount',
        (mount) =>
          function (this: SimulatedDisk) {
            this.ignoresSync = true;
            return mount.call(this);
          },
      ),
  },
  'edit-forgets-backlog': {
    caught: /missing|acknowledged before/,
    plant: () =>
      patch(
        SinkCursor.prototype,
        'select',
        (select) =>
          function (this: SinkCursor, selection, position) {
            const widened = select.call(this, selection, position);
            if (selection) this.earlier = [];
            return widened;
          },
      ),
  },
  'no-record-is-blamed': {
    caught: /held up/,
    plant: () => patch(Evidence.prototype, 'hasPassedSince', () => () => false),
  },
  'queue-drops-followers': {
    caught: /missing|acknowledged before|held up/,
    plant: () =>
      patch(
        RetryQueue.prototype,
        'add',
        (add) =>
          function (this: RetryQueue, records, failuresOf) {
            return add.call(this, records.slice(0, 1), failuresOf);
          },
      ),
  },
  'compaction-frees-owed': {
    caught: /missing|acknowledged before|held up/,
    plant: () =>
      patch(
        Compactor.prototype,
        'compact',
        (compact) =>
          function (this: Compactor, plan, index) {
            return compact.call(
              this,
              {
                ...plan,
                needs: plan.needs.map((need, place) =>
                  place === 1 ? { ...need, selects: () => false } : need,
                ),
              },
              index,
            );
          },
      ),
  },
  'nothing-is-compacted': {
    caught: /dead sink/,
    plant: () => patch(Compactor.prototype, 'find', () => () => -1),
  },
  'id-without-run': {
    caught: /two records have the id/,
    plant: () =>
      patch(
        LogRuns.prototype,
        'recordId',
        () =>
          ({ id, position, index }) =>
            id ?? `${'0'.repeat(16)}-${position}-${index}`,
      ),
  },
};

export type BugName = keyof typeof BUGS;
