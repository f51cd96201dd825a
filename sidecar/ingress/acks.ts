import type { Label } from '../record/entry.ts';
import { type Refusal, refusal } from '../flow/refusal.ts';
import { type PendingWrite, PendingWriteQueue, type WriteOwner } from './pending-write.ts';

const NOT_DELIVERED = refusal(
  'timeout',
  'the sinks did not take the request in time; it is stored, so a retry may be delivered twice',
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
  /** Each waits for the sinks on its own, so that a topic with a dead sink holds up no other. */
  readonly #undelivered = new Set<WriteOwner>();
  readonly #sinks: SinkProgress;
  readonly #now: () => number;

  constructor(sinks: SinkProgress, now: () => number) {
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
    (pending.queue.intake.options.ack === 'buffered' ? this.#buffered : this.#durable).push(pending);
  }

  reachBuffered(position: number): void {
    const queue = this.#buffered;
    while (queue.first && queue.first.endPosition <= position) settle(queue.shift() as PendingWrite);
  }

  reachDurable(position: number): void {
    const queue = this.#durable;
    while (queue.first && queue.first.endPosition <= position) {
      const pending = queue.shift() as PendingWrite;
      if (pending.queue.intake.options.ack === 'delivered') this.#awaitDelivery(pending);
      else settle(pending);
    }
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
      if (!pending.refusal && !this.#isDelivered(pending, noCallerWaits)) {
        if (nowMs < pending.deadlineMs) return this.onUndelivered(queue);
        pending.refusal = NOT_DELIVERED;
      }
      settle(writes.shift() as PendingWrite);
    }
    this.#undelivered.delete(queue);
  }

  /** A repeat that was dropped is delivered when its original is. */
  #isDelivered({ labels, position, endPosition, ids }: PendingWrite, waitingIsEnough: boolean): boolean {
    const sinks = this.#sinks;
    if (labels && !sinks.isDelivered(labels, position, endPosition, waitingIsEnough)) return false;
    return (
      ids?.everyOriginal((each) =>
        sinks.isDelivered(each.labels, each.position, each.endPosition, waitingIsEnough),
      ) ?? true
    );
  }
}

function settle(pending: PendingWrite): void {
  pending.queue.settle(pending);
}
