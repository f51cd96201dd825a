import { type PendingWrite, PendingWriteQueue, type WriteOwner } from './pending-write.ts';

/** Each holds a sub-block in memory. One more than this waits in its round, and holds up what follows it. */
const WRITES_MAX = 8;

/**
 * Requests whose steps take many turns of the event loop. They are worked on between rounds, each in
 * its turn, so that other connections' requests pass them. A connection has at most one here.
 */
export class SteppedWrites {
  readonly writes = new PendingWriteQueue();
  readonly #queues = new Set<WriteOwner>();

  get isFull(): boolean {
    return this.writes.length >= WRITES_MAX;
  }

  has(queue: WriteOwner): boolean {
    return this.writes.length > 0 && this.#queues.has(queue);
  }

  add(pending: PendingWrite): void {
    this.writes.push(pending);
    this.#queues.add(pending.queue);
  }

  /** Removes the one whose turn it is. */
  take(): PendingWrite {
    const pending = this.writes.shift() as PendingWrite;
    this.#queues.delete(pending.queue);
    return pending;
  }
}
