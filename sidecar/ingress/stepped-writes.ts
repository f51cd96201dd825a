import { type PendingWrite, PendingWriteQueue, type WriteOwner } from './pending-write.ts';

/** Writes one large request, a bounded piece at each `next`. */
export type LargeWrite = Generator<'terms full' | 'yield', void>;

/** Each holds a sub-block in memory. One more than this waits in its round, and holds up what follows it. */
const WRITES_MAX = 8;

/**
 * Requests whose steps take many turns of the event loop. They are worked on between rounds, each in
 * its turn, so that other connections' requests pass them. A connection has at most one here.
 */
export class SteppedWrites {
  readonly writes = new PendingWriteQueue();
  readonly #work = new Map<WriteOwner, LargeWrite>();

  get isFull(): boolean {
    return this.writes.length >= WRITES_MAX;
  }

  has(queue: WriteOwner): boolean {
    return this.writes.length > 0 && this.#work.has(queue);
  }

  add(pending: PendingWrite, work: LargeWrite): void {
    this.writes.push(pending);
    this.#work.set(pending.queue, work);
  }

  /** Does a piece of the next request, and returns that request if it is now committed or refused. */
  work(): PendingWrite | 'terms full' | 'yield' {
    const pending = this.writes.shift() as PendingWrite;
    const step = (this.#work.get(pending.queue) as LargeWrite).next();
    if (step.done) this.#work.delete(pending.queue);
    else this.writes.push(pending);
    return step.done ? pending : step.value;
  }
}
