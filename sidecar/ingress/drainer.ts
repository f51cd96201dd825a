import type { Appender } from '../log/appender.ts';
import { BACK_PRESSURED } from '../log/terms/term-writer.ts';
import type { Acks } from './acks.ts';
import { QUEUE_DEPTH } from './connection-queue.ts';
import type { PooledBatch } from './pooled-batch.ts';
import { SteppedWrites } from './stepped-writes.ts';
import { type PreparerOwner, WritePreparer } from './write-preparer.ts';
import {
  type LargeWrite,
  returnPendingWrite,
  type PendingWrite,
  PendingWriteQueue,
  takePendingWrite,
  type WriteOwner,
} from './pending-write.ts';

/** Observers for `detailedMetrics`, in seconds. Without them, the drainer reads no clock. */
export interface DrainTimers {
  dwell(seconds: number): void;
  round(seconds: number): void;
  copy(seconds: number): void;
}

/** What the drainer needs of its thread's ingress. */
interface DrainerOwner extends PreparerOwner {
  readonly acks: Acks;
  afterRound(): void;
}

/** Steps take a few milliseconds for this much, in which the thread begins no sync and sends no answer. */
const STEPPED_TURN_BYTES_MAX = 256 * 1024;

/** Moves batches from the connections' queues into the terms, a round at a time. */
export class Drainer {
  readonly counts = { rounds: 0, claims: 0, blockedPushes: 0 };
  timers: DrainTimers | undefined;
  /** Whether another thread writes to the log too. Then long rounds would keep each waiting for the other. */
  sharesLog = false;
  readonly #ingress: DrainerOwner;
  readonly #appender: Appender;
  /** Connections whose queue holds something. An empty one costs a round nothing. */
  #listed: WriteOwner[] = [];
  #spareList: WriteOwner[] = [];
  readonly #round = new PendingWriteQueue();
  readonly #stepped = new SteppedWrites();
  readonly #preparer: WritePreparer;
  /** Connections whose first write waits for room in the log. They are not listed meanwhile. */
  readonly #paused = new Set<WriteOwner>();
  #scheduled = false;

  constructor(ingress: DrainerOwner, appender: Appender) {
    this.#ingress = ingress;
    this.#appender = appender;
    this.#preparer = new WritePreparer(ingress, appender);
  }

  queueDepths(): { sum: number; max: number } {
    const depths = this.#listed.map((queue) => queue.writes.length);
    return {
      sum: depths.reduce((sum, depth) => sum + depth, 0),
      max: depths.reduce((a, b) => Math.max(a, b), 0),
    };
  }

  /** A pending write has been queued. */
  wake(pending: PendingWrite): void {
    if (this.timers) pending.queuedAtMs = performance.now();
    this.#list(pending.queue);
    this.#schedule();
  }

  /** The terms may have room again. */
  resume(): void {
    if (this.#round.length > 0 || this.#stepped.writes.length > 0) this.#schedule();
  }

  /** The backlog may have shrunk. */
  review(): void {
    if (this.#paused.size === 0) return;
    for (const queue of this.#paused) {
      if (this.#preparer.mustWait(queue.writes.first as PendingWrite)) continue;
      this.#paused.delete(queue);
      this.#list(queue);
      this.#schedule();
    }
  }

  /** The log cannot be written: hands the acks every pending write that a caller waits for, to be refused. */
  giveUpWaiting(): void {
    for (const writes of [this.#stepped.writes, this.#round, ...this.#listed.map((queue) => queue.writes)]) {
      for (let count = writes.length; count > 0; count--) {
        const pending = writes.shift() as PendingWrite;
        if (pending.answered || pending.queue.intake.options.timeoutMs === undefined) {
          writes.push(pending);
        } else if (pending.roomBytes < 0) {
          this.#finish(pending);
        } else {
          // It has its place in the log's order, and perhaps chunks in the terms, so it is still written.
          const { queue, token, serial, loanBytes } = pending;
          this.#ingress.acks.add(Object.assign(takePendingWrite(), { queue, token, serial, loanBytes }));
          pending.loanBytes = 0;
          pending.answered = true;
          writes.push(pending);
        }
      }
    }
  }

  /** After this turn's reads, so that one round holds them all. Otherwise the drainer is parked. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#run);
  }

  readonly #run = (): void => {
    this.#scheduled = false;
    const startMs = this.timers ? performance.now() : 0;
    if (this.#round.length === 0) this.#collect();
    let outcome = this.#writeRound();
    if (outcome !== 'terms full' && this.#stepped.writes.length > 0) {
      const stepped = this.#workStepped();
      if (outcome === 'done') outcome = stepped;
    }
    this.timers?.round((performance.now() - startMs) / 1000);
    if (outcome === 'yield' || (outcome === 'done' && this.#listed.length > 0)) this.#schedule();
    this.#ingress.afterRound();
  };

  #workStepped(): 'terms full' | 'yield' {
    const pending = this.#stepped.take();
    const step = (pending.large as LargeWrite).work.next();
    if (step.done) this.#finish(pending);
    else if (step.value === 'no room') this.#pause(pending);
    else this.#stepped.add(pending);
    return step.value === 'terms full' ? step.value : 'yield';
  }

  /** Takes what each queue holds now, and no more, starting one queue further on each round. */
  #collect(): void {
    const queues = this.#listed;
    this.#listed = this.#spareList;
    const start = this.counts.rounds++;
    for (let index = 0; index < queues.length; index++) {
      const queue = queues[(start + index) % queues.length];
      if (this.#paused.size > 0 && this.#paused.has(queue)) {
        queue.listed = false;
        continue;
      }
      const depthMax = this.#stepped.has(queue) ? 0 : QUEUE_DEPTH;
      for (let count = Math.min(queue.writes.length, depthMax); count > 0; count--) {
        const pending = queue.writes.shift() as PendingWrite;
        this.timers?.dwell((performance.now() - pending.queuedAtMs) / 1000);
        this.#round.push(pending);
      }
      queue.listed = queue.writes.length > 0;
      if (queue.listed) this.#listed.push(queue);
      queue.resumeIfFree();
    }
    while (queues.length > 0) queues.pop();
    this.#spareList = queues;
  }

  #writeRound(): 'done' | 'terms full' | 'yield' {
    const round = this.#round;
    const turnBytesMax = this.sharesLog && this.#ingress.steps ? STEPPED_TURN_BYTES_MAX : Infinity;
    let turnBytes = 0;
    while (round.first) {
      if (turnBytes >= turnBytesMax) return 'yield';
      let claimBytes = 0;
      let count = 0;
      for (let pending: PendingWrite | undefined = round.first; pending; pending = pending.next, count++) {
        if (count > 0 && turnBytes >= turnBytesMax) break;
        if (pending.roomBytes < 0) {
          turnBytes += (pending.batch as PooledBatch).length;
          this.#preparer.prepare(pending);
        }
        if (claimBytes + pending.roomBytes > this.#appender.claimBytesMax) break;
        claimBytes += pending.roomBytes;
      }
      if (count > 0) {
        if (!this.#writeSmall(count, claimBytes)) return 'terms full';
        continue;
      }
      const large = round.first.large as LargeWrite;
      if (large.mayBePassed && !this.#stepped.isFull) {
        this.#stepped.add(this.#leaveRound());
        continue;
      }
      const step = large.work.next();
      if (step.done) this.#finish(round.shift() as PendingWrite);
      else if (step.value === 'no room') this.#pause(this.#leaveRound());
      else return step.value;
    }
    return 'done';
  }

  /** Takes the first pending write out of the round. Its connection's later ones go back to wait for it. */
  #leaveRound(): PendingWrite {
    const pending = this.#round.shift() as PendingWrite;
    const { queue } = pending;
    const later: PendingWrite[] = [];
    while (this.#round.first?.queue === queue) later.push(this.#round.shift() as PendingWrite);
    for (const each of later.reverse()) queue.writes.unshift(each);
    if (queue.writes.length > 0) this.#list(queue);
    return pending;
  }

  #pause(pending: PendingWrite): void {
    pending.queue.writes.unshift(pending);
    this.#paused.add(pending.queue);
  }

  #list(queue: WriteOwner): void {
    if (queue.listed) return;
    queue.listed = true;
    this.#listed.push(queue);
  }

  #writeSmall(count: number, claimBytes: number): boolean {
    const appender = this.#appender;
    let position = claimBytes > 0 ? appender.claim(claimBytes) : appender.terms.tailPosition;
    if (position === BACK_PRESSURED) return false;
    if (claimBytes > 0) this.counts.claims++;
    const startMs = this.timers ? performance.now() : 0;
    for (let index = 0; index < count; index++) {
      const pending = this.#round.shift() as PendingWrite;
      const batch = pending.batch as PooledBatch;
      if (batch.length > 0) {
        this.#preparer.charge(pending, batch);
        pending.position = position;
        position = appender.writeMessage(position, batch.bytes, 0, batch.length);
      }
      pending.endPosition = position;
      this.#finish(pending);
    }
    this.timers?.copy((performance.now() - startMs) / 1000);
    return true;
  }

  #finish(pending: PendingWrite): void {
    pending.ids?.finish(pending.position);
    pending.queue.recycle(pending.batch as PooledBatch);
    pending.batch = pending.large = undefined;
    if (!pending.answered) return this.#ingress.acks.add(pending);
    pending.queue.lend(pending, -pending.loanBytes);
    pending.queue.resumeIfFree();
    returnPendingWrite(pending);
  }
}
