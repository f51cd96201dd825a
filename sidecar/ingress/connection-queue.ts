import { invariant } from '../base/invariant.ts';
import type { Admission } from '../flow/admission.ts';
import type { WriteBatch, ConnectionQueue, QueueHandler, SourceInputOptions } from './contracts.ts';
import { type BatchOwner, PooledBatch } from './pooled-batch.ts';
import { type Refusal, refusal } from '../flow/refusal.ts';
import {
  type Deferred,
  returnPendingWrite,
  type PendingWrite,
  PendingWriteQueue,
  type WriteOwner,
  takePendingWrite,
} from './pending-write.ts';

/** Q: how many batches a connection may have queued. */
export const QUEUE_DEPTH = 16;
/** Q queued, Q with the drainer, and one being filled. */
export const POOL_BATCHES_MAX = 2 * QUEUE_DEPTH + 1;
/** An account that owes this much is in debt, and its connection is not read. */
export const DEBT_BYTES_MAX = 4 * 1024 * 1024;
/** What a request costs beside its bytes, so that a flood of tiny ones is bounded too. */
export const PENDING_WRITE_BYTES = 512;

/** A larger buffer goes back to the shared pool: a connection that sent one may never send another. */
const KEPT_BUFFER_BYTES_MAX = 64 * 1024;
const CLOSED = refusal('held', 'the connection is closed');

/** What a queue needs of its thread's ingress. */
export interface QueueIngress {
  readonly admission: Admission;
  readonly drainer: { counts: { blockedPushes: number }; wake(pending: PendingWrite): void };
  readonly pooledBytesMax: number;
  /** As of the last time that the acks were told. */
  readonly durablePosition: number;
  pooledBytes: number;
  unsettled: number;
  change(): Promise<void>;
  announceChange(): void;
}

/** What a queue needs of its source's input. */
export interface QueueOwner extends BatchOwner {
  readonly ingress: QueueIngress;
  readonly options: SourceInputOptions;
  readonly closed: boolean;
  connections: number;
  countSettled(pending: PendingWrite): void;
}

/** One connection's single-producer, single-consumer queue, its pool of buffers and its account. */
export class IngressQueue<CommitToken> implements ConnectionQueue<CommitToken>, WriteOwner {
  readonly intake: QueueOwner;
  readonly handler: QueueHandler<CommitToken>;
  readonly writes = new PendingWriteQueue();
  blocked = false;
  unsettled = 0;
  refusal: Refusal = CLOSED;
  /** The sum of its loans. */
  debtBytes = 0;
  /** Whether the drainer has it among those to visit. */
  listed = false;
  /** For `ack: delivered`: pending writes that are durable, and wait for the sinks. */
  undelivered: PendingWriteQueue | undefined;
  deferred: Deferred | undefined;
  /** How many of its oldest writes the source is waiting for. */
  hurriedWrites = 0;
  readonly #pool: PooledBatch[] = [];
  #closed = false;
  #pushedCount = 0;

  constructor(intake: QueueOwner, handler: QueueHandler<CommitToken>) {
    this.intake = intake;
    this.handler = handler;
  }

  open(producer: string, bytes: number): WriteBatch | undefined {
    const batch = this.#open(producer, bytes);
    if (!batch) this.intake.countRefusal(this.refusal.code);
    return batch;
  }

  async openWhenAdmitted(producer: string, bytes: number): Promise<WriteBatch | undefined> {
    for (;;) {
      const batch = this.blocked ? undefined : this.#open(producer, bytes);
      if (batch || this.#closed || this.intake.closed) return batch;
      if (!this.blocked && this.refusal.code === 'tooLarge') return undefined;
      await this.intake.ingress.change();
    }
  }

  push(opened: WriteBatch, token: CommitToken): void {
    const batch = opened as PooledBatch;
    const ingress = this.intake.ingress;
    const admittedBytes = batch.reservedBytes;
    // Records carry more than the body's bytes: many tiny ones, much more.
    if (batch.length > batch.reservedBytes) {
      ingress.admission.inFlightBytes += batch.length - batch.reservedBytes;
      batch.reservedBytes = batch.length;
    }
    const pending = takePendingWrite();
    pending.queue = this;
    pending.token = token;
    pending.batch = batch;
    pending.serial = this.#pushedCount++;
    pending.loanBytes = 0;
    pending.admittedBytes = admittedBytes;
    this.writes.push(pending);
    this.unsettled++;
    ingress.unsettled++;
    this.lend(pending, PENDING_WRITE_BYTES + batch.length);
    if (this.writes.length >= QUEUE_DEPTH) ingress.drainer.counts.blockedPushes++;
    ingress.drainer.wake(pending);
  }

  abandon(batch: WriteBatch): void {
    this.recycle(batch as PooledBatch);
  }

  hurry(): void {
    this.hurriedWrites = this.unsettled;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.hurry();
    for (const batch of this.#pool.splice(0)) {
      this.intake.ingress.pooledBytes -= batch.bytes.length;
      batch.release();
    }
    if (this.unsettled === 0) this.intake.connections--;
    this.intake.ingress.announceChange();
  }

  /** Changes a pending write's loan, as the work that it causes becomes known. */
  lend(pending: PendingWrite, bytes: number): void {
    this.debtBytes += bytes;
    pending.loanBytes += bytes;
    if (this.#isOverLimit()) this.blocked = true;
  }

  /** Repays the loan of the first undelivered write that still has one. Its token does not fire yet. */
  defer(pending: PendingWrite): void {
    const deferred = (this.deferred ??= { last: pending, writes: 0, records: 0, bytes: 0 });
    deferred.last = pending;
    deferred.writes++;
    deferred.records += pending.recordCount;
    deferred.bytes += pending.loanBytes;
    this.debtBytes -= pending.loanBytes;
    this.handler.defer?.(pending.token as CommitToken);
    this.resumeIfFree();
  }

  /** Ends a batch's reservation, and takes its buffer back. */
  recycle(batch: PooledBatch): void {
    const ingress = this.intake.ingress;
    ingress.admission.inFlightBytes -= batch.reservedBytes;
    batch.reservedBytes = batch.firstStep = 0;
    batch.mustReplicate = false;
    batch.clear();
    const kept = !this.#closed && this.#pool.length < POOL_BATCHES_MAX;
    const bufferBytes = batch.bytes.length;
    if (
      !kept ||
      bufferBytes > KEPT_BUFFER_BYTES_MAX ||
      ingress.pooledBytes + bufferBytes > ingress.pooledBytesMax
    ) {
      batch.release();
    }
    if (!kept) return;
    ingress.pooledBytes += batch.bytes.length;
    this.#pool.push(batch);
  }

  /** Fires the pending write's token and repays its loan. */
  settle(pending: PendingWrite): void {
    const { token, refusal: refused, position } = pending;
    this.#checkSettling(pending);
    this.intake.countSettled(pending);
    const { deferred } = this;
    if (deferred) {
      // Writes settle in order, so this is the first that was deferred.
      deferred.records -= pending.recordCount;
      deferred.bytes -= pending.loanBytes;
      if (--deferred.writes === 0) this.deferred = undefined;
    } else {
      this.debtBytes -= pending.loanBytes;
    }
    if (this.hurriedWrites > 0) this.hurriedWrites--;
    this.unsettled--;
    this.intake.ingress.unsettled--;
    // A closed connection is pruned only once nothing of it is left.
    if (this.#closed && this.unsettled === 0) this.intake.connections--;
    returnPendingWrite(pending);
    this.handler.settle(token as CommitToken, refused, position);
    this.resumeIfFree();
  }

  /** `blocked` is set in the same call that fills the queue or the account, so no wake-up is lost. */
  resumeIfFree(): void {
    if (!this.blocked || this.#isOverLimit()) return;
    this.blocked = false;
    this.intake.ingress.announceChange();
    if (!this.#closed) this.handler.resume();
  }

  #checkSettling({ serial, refusal: refused, endPosition, loanBytes }: PendingWrite): void {
    const { ingress, options } = this.intake;
    const next = this.#pushedCount - this.unsettled;
    invariant(serial === next, 'commit tokens fire once each, in order', serial, next);
    const isSafe =
      refused !== undefined || options.ack === 'buffered' || endPosition <= ingress.durablePosition;
    invariant(
      isSafe,
      'a write is acknowledged only once it is durable',
      endPosition,
      ingress.durablePosition,
    );
    const owedBytes = this.deferred?.bytes ?? this.debtBytes;
    invariant(loanBytes >= 0 && loanBytes <= owedBytes, 'a loan is repaid once', loanBytes, owedBytes);
  }

  #isOverLimit(): boolean {
    return this.writes.length >= QUEUE_DEPTH || this.debtBytes >= DEBT_BYTES_MAX;
  }

  #open(producer: string, bytes: number): PooledBatch | undefined {
    const refused = this.#closed ? CLOSED : this.intake.reserve(producer, bytes, 0);
    if (refused) {
      this.refusal = refused;
      return undefined;
    }
    const batch = this.#pool.pop() ?? new PooledBatch(this.intake);
    this.intake.ingress.pooledBytes -= batch.bytes.length;
    batch.producer = producer;
    batch.reservedBytes = bytes;
    return batch;
  }
}
