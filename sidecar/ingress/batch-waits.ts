// A range sink may wait minutes to fill a batch. Under `ack: delivered` that must slow no source, so a write
// that waits for such sinks alone is deferred: it stops counting against its connection, which reads on.
// Whoever cannot read on makes the batch close early.
import type { Admission } from '../flow/admission.ts';
import type { BatchDemand, Cursor, Cursors } from '../flow/contracts.ts';
import { BACKLOG } from '../flow/gate.ts';
import type { PendingWrite, WriteOwner } from './pending-write.ts';

/** A connection may defer two batches, one that is being sent and one that fills, in this many writes. */
const DEFERRED_BATCHES_MAX = 2;
const DEFERRED_WRITES_MAX = 32 * 1024;
/** Of the backlog that holds the gate, the share at which batches stop waiting. */
const BACKLOG_SHARE_MAX = 0.5;

type Sinks = Pick<Cursors, 'all' | 'progress'>;

export class BatchWaits implements BatchDemand {
  readonly #sinks: Sinks;
  readonly #admission: Admission;
  readonly #waiting: ReadonlySet<WriteOwner>;
  /** The range sinks, each with the bytes of its batch. */
  readonly #batchBytes = new Map<Cursor, number>();

  /** `waiting` is the connections with a write that waits for the sinks. */
  constructor(sinks: Sinks, admission: Admission, waiting: ReadonlySet<WriteOwner>) {
    this.#sinks = sinks;
    this.#admission = admission;
    this.#waiting = waiting;
  }

  add(cursor: Cursor, batchBytes: number): () => void {
    this.#batchBytes.set(cursor, batchBytes);
    return () => this.#batchBytes.delete(cursor);
  }

  /** Defers what it can of the connection's undelivered writes, in order. */
  review(queue: WriteOwner): void {
    const { ack, timeoutMs } = queue.intake.options;
    if (this.#batchBytes.size === 0 || ack !== 'delivered' || timeoutMs !== undefined) return;
    for (;;) {
      const next = queue.deferred ? queue.deferred.last.next : queue.undelivered?.first;
      if (!next || this.#deferredShare(queue) >= 1 || !this.#othersHaveTaken(next)) return;
      queue.defer(next);
    }
  }

  isAwaited(cursor: Cursor): boolean {
    const { gate, closed } = this.#admission;
    if (closed || gate.signals[BACKLOG] >= BACKLOG_SHARE_MAX * gate.thresholds.pauseAbove) return true;
    for (const queue of this.#waiting) {
      const { ack, timeoutMs } = queue.intake.options;
      // The others wait only for the bucket.
      if (ack !== 'delivered') continue;
      const callerWaits = timeoutMs !== undefined;
      // From half of the limit on, so that the source reads on while the batch is sent.
      if (!callerWaits && queue.hurriedWrites === 0 && this.#deferredShare(queue) < 1 / DEFERRED_BATCHES_MAX)
        continue;
      for (let pending = queue.undelivered?.first; pending; pending = pending.next) {
        if (cursor.position < pending.endPosition && (pending.ids || selectsAny(cursor, pending)))
          return true;
      }
    }
    return false;
  }

  /** The records of pull sources that are read, and wait only for a batch. */
  get deferredRecords(): number {
    let records = 0;
    for (const queue of this.#waiting) records += queue.deferred?.records ?? 0;
    return records;
  }

  #deferredShare({ deferred }: WriteOwner): number {
    if (!deferred) return 0;
    const bytesMax = DEFERRED_BATCHES_MAX * Math.max(...this.#batchBytes.values(), 1);
    return Math.max(deferred.bytes / bytesMax, deferred.writes / DEFERRED_WRITES_MAX);
  }

  #othersHaveTaken(pending: PendingWrite): boolean {
    const { all, progress } = this.#sinks;
    return all.every(
      (cursor) =>
        this.#batchBytes.has(cursor) ||
        (cursor.position < pending.endPosition && !selectsAny(cursor, pending)) ||
        progress.hasTaken(cursor, pending.position, pending.endPosition, true),
    );
  }
}

function selectsAny(cursor: Cursor, { labels, position }: PendingWrite): boolean {
  return labels?.some((label) => cursor.selects(label, position)) ?? false;
}
