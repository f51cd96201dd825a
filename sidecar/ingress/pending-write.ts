import type { Label } from '../record/entry.ts';
import type { QueueHandler, RequestIds, SourceInputOptions } from './contracts.ts';
import type { PooledBatch } from './pooled-batch.ts';
import type { Refusal } from '../flow/refusal.ts';

const IDLE_WRITES_MAX = 8192;

export interface Deferred {
  last: PendingWrite;
  writes: number;
  records: number;
  bytes: number;
}

/** A write that does not fit one claim, or one turn of the event loop. */
export interface LargeWrite {
  /** Writes a bounded piece at each `next`. After `no room`, call it again once the backlog has shrunk. */
  work: Generator<'terms full' | 'no room' | 'yield', void>;
  /** Its steps are unfinished, and other connections need not wait for it. */
  mayBePassed: boolean;
}

/** A connection's queue, as the drainer and the acks see it. */
export interface WriteOwner {
  readonly intake: { readonly options: SourceInputOptions };
  readonly writes: PendingWriteQueue;
  readonly handler: Pick<QueueHandler<unknown>, 'sequence'>;
  listed: boolean;
  undelivered: PendingWriteQueue | undefined;
  /** The first of `undelivered`, which wait only for a range sink's batch. */
  readonly deferred: Deferred | undefined;
  readonly hurriedWrites: number;
  lend(pending: PendingWrite, bytes: number): void;
  defer(pending: PendingWrite): void;
  recycle(batch: PooledBatch): void;
  settle(pending: PendingWrite): void;
  resumeIfFree(): void;
}

/** A pushed batch's commit token and loan, from the queue to its ack. It outlives the batch's buffer. */
export class PendingWrite {
  queue!: WriteOwner;
  token: unknown;
  batch: PooledBatch | undefined;
  /** Its place among its connection's writes. */
  serial = 0;
  loanBytes = 0;
  /** The size at which it was admitted. */
  admittedBytes = 0;
  recordCount = 0;
  payloadBytes = 0;
  /** The room that it needs in a claim; -1 until the drainer has prepared it. */
  roomBytes = -1;
  large: LargeWrite | undefined;
  position = -1;
  endPosition = 0;
  refusal: Refusal | undefined;
  /** Its caller has been refused, and it is only still to be written. */
  answered = false;
  mustReplicate = false;
  /** For `ack: delivered`: what was stored, and when to stop waiting. */
  labels: Label[] | undefined;
  deadlineMs = 0;
  /** Only when it brings ids to remember, or repeats. */
  ids: RequestIds | undefined;
  /** Only with `detailedMetrics`. */
  queuedAtMs = 0;
  next: PendingWrite | undefined;
}

/** First in, first out, linked through the pending writes so that nothing is allocated. */
export class PendingWriteQueue {
  first: PendingWrite | undefined;
  length = 0;
  #last: PendingWrite | undefined;

  push(pending: PendingWrite): void {
    pending.next = undefined;
    if (this.#last) this.#last.next = pending;
    else this.first = pending;
    this.#last = pending;
    this.length++;
  }

  unshift(pending: PendingWrite): void {
    pending.next = this.first;
    this.first = pending;
    this.#last ??= pending;
    this.length++;
  }

  shift(): PendingWrite | undefined {
    const pending = this.first;
    if (!pending) return undefined;
    this.first = pending.next;
    if (!this.first) this.#last = undefined;
    this.length--;
    return pending;
  }
}

/** Last in, first out, so that the next pending write is one that the processor still has in its cache. */
const idle: PendingWrite[] = [];

export function takePendingWrite(): PendingWrite {
  return idle.pop() ?? new PendingWrite();
}

export function returnPendingWrite(pending: PendingWrite): void {
  pending.token = pending.refusal = pending.labels = pending.ids = pending.next = undefined;
  // An idle pending write must not keep a closed connection alive.
  pending.queue = undefined as never;
  pending.roomBytes = pending.position = -1;
  pending.answered = false;
  if (idle.length < IDLE_WRITES_MAX) idle.push(pending);
}
