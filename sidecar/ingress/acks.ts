import type { Label } from '../record/entry.ts';
import type { OwedTest } from '../flow/contracts.ts';
import { type Refusal, refusal } from '../flow/refusal.ts';
import type { RequestIds } from './contracts.ts';
import { type PendingWrite, PendingWriteQueue, type WriteOwner } from './pending-write.ts';

const NOT_DELIVERED = refusal(
  'timeout',
  'the sinks did not take the request in time; it is stored, so a retry may be delivered twice',
);

const DISCARDED = refusal(
  'timeout',
  'a sink was discarded before it took the request; it is stored, so a retry may reach other sinks twice',
);

const NOT_REPLICATED = refusal(
  'timeout',
  'the request did not reach the bucket in time; it is on the disk, so a retry may be delivered twice',
);

/** What the sinks have taken. */
export interface SinkProgress {
  copiesOf(label: Label): number;
  isDelivered(
    labels: readonly Label[],
    position: number,
    endPosition: number,
    waitingIsEnough: boolean,
  ): boolean;
}

/** Holds each written pending write until its ack level is met. Pending writes come in log order, and leave in it. */
export class Acks {
  /** Called for a connection whose first write still waits for the sinks. */
  onUndelivered: (queue: WriteOwner) => void = () => {};
  readonly #buffered = new PendingWriteQueue();
  readonly #durable = new PendingWriteQueue();
  /** Each waits for the bucket and the sinks on its own, so that a topic with a dead sink holds up no other. */
  readonly #undelivered = new Set<WriteOwner>();
  readonly #sinks: SinkProgress;
  readonly #now: () => number;
  /** Infinity without a bucket. */
  #replicatedPosition: number;
  /** Connections whose `buffered` writes must not pass a write that waits for the bucket. */
  readonly #inOrder = new WeakSet<WriteOwner>();

  constructor(sinks: SinkProgress, now: () => number, replicatedPosition = Infinity) {
    this.#replicatedPosition = replicatedPosition;
    this.#sinks = sinks;
    this.#now = now;
  }

  get undelivered(): ReadonlySet<WriteOwner> {
    return this.#undelivered;
  }

  get waitsForBuffered(): boolean {
    return this.#buffered.length > 0;
  }

  add(pending: PendingWrite): void {
    const { queue } = pending;
    let buffered = queue.intake.options.ack === 'buffered';
    if (buffered && this.#replicatedPosition < Infinity) {
      if (pending.mustReplicate) this.#inOrder.add(queue);
      buffered = !this.#inOrder.has(queue);
    }
    (buffered ? this.#buffered : this.#durable).push(pending);
  }

  reachBuffered(position: number): void {
    const queue = this.#buffered;
    while (queue.first && queue.first.endPosition <= position) settle(queue.shift() as PendingWrite);
  }

  reachDurable(position: number): void {
    const queue = this.#durable;
    while (queue.first && queue.first.endPosition <= position) {
      const pending = queue.shift() as PendingWrite;
      const { intake, undelivered } = pending.queue;
      const waits = intake.options.ack === 'delivered' || undelivered?.first || !this.#isReplicated(pending);
      if (waits) this.#awaitDelivery(pending);
      else settle(pending);
    }
  }

  reachReplicated(position: number): void {
    if (position <= this.#replicatedPosition) return;
    this.#replicatedPosition = position;
    this.checkDelivered();
  }

  /** Settles what the sinks have taken, and refuses callers that have waited too long. */
  checkDelivered(nowMs: number = this.#now()): void {
    for (const queue of this.#undelivered) this.#checkQueue(queue, nowMs);
  }

  /** Tells waiting callers that the log cannot be written. Other sources wait until it can. */
  refuseWaiting(refused: Refusal): void {
    for (const queue of [this.#buffered, this.#durable]) {
      for (let count = queue.length; count > 0; count--) {
        const pending = queue.shift() as PendingWrite;
        if (pending.queue.intake.options.timeoutMs === undefined) {
          queue.push(pending);
          continue;
        }
        pending.refusal = refused;
        // Behind its connection's earlier pending writes, to keep their order.
        if (pending.queue.undelivered?.first) this.#awaitDelivery(pending);
        else settle(pending);
      }
    }
  }

  /** A caller must get no yes for what a discarded sink never took. Other sources go on, as the person asked. */
  refuseDiscarded(isOwed: OwedTest): void {
    const queues = [this.#durable, ...Array.from(this.#undelivered, ({ undelivered }) => undelivered)];
    for (const queue of queues) {
      for (let pending = queue?.first; pending; pending = pending.next) {
        const { ack, timeoutMs } = pending.queue.intake.options;
        if (ack !== 'delivered' || timeoutMs === undefined) continue;
        const { labels, position, endPosition, ids } = pending;
        // Only the log knows whose a repeat's originals are, so any that is undelivered is enough.
        const repeatWaits = ids && !this.#areOriginalsDelivered(ids, false);
        if (repeatWaits || (labels && isOwed(labels, position, endPosition))) pending.refusal ??= DISCARDED;
      }
    }
  }

  #awaitDelivery(pending: PendingWrite): void {
    const queue = pending.queue;
    const nowMs = this.#now();
    pending.deadlineMs = nowMs + (queue.intake.options.timeoutMs ?? Infinity);
    queue.undelivered ??= new PendingWriteQueue();
    queue.undelivered.push(pending);
    this.#undelivered.add(queue);
    this.#checkQueue(queue, nowMs);
  }

  #checkQueue(queue: WriteOwner, nowMs: number): void {
    const writes = queue.undelivered as PendingWriteQueue;
    // A source that reads ahead may commit past a record that is safe in the retry queue.
    const noCallerWaits = queue.intake.options.timeoutMs === undefined;
    for (let pending = writes.first; pending; pending = writes.first) {
      const isReplicated = this.#isReplicated(pending);
      if (!pending.refusal && !(isReplicated && this.#isDelivered(pending, noCallerWaits))) {
        if (nowMs < pending.deadlineMs) return isReplicated ? this.onUndelivered(queue) : undefined;
        pending.refusal = isReplicated ? NOT_DELIVERED : NOT_REPLICATED;
      }
      settle(writes.shift() as PendingWrite);
    }
    this.#undelivered.delete(queue);
  }

  /** Or need not be. */
  #isReplicated({ endPosition, mustReplicate, queue }: PendingWrite): boolean {
    if (endPosition <= this.#replicatedPosition) return true;
    const { ack } = queue.intake.options;
    return !mustReplicate && ack !== 'replicated' && ack !== 'delivered';
  }

  /** A repeat that was dropped is delivered when its original is. */
  #isDelivered({ labels, position, endPosition, ids }: PendingWrite, waitingIsEnough: boolean): boolean {
    if (labels && !this.#sinks.isDelivered(labels, position, endPosition, waitingIsEnough)) return false;
    return !ids || this.#areOriginalsDelivered(ids, waitingIsEnough);
  }

  #areOriginalsDelivered(ids: RequestIds, waitingIsEnough: boolean): boolean {
    return ids.everyOriginal(({ labels, position, endPosition }) =>
      this.#sinks.isDelivered(labels, position, endPosition, waitingIsEnough),
    );
  }
}

function settle(pending: PendingWrite): void {
  pending.queue.settle(pending);
}
