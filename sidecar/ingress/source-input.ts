import type { LogFill } from '../flow/contracts.ts';
import { type Actuator, MEMORY } from '../flow/gate.ts';
import type { ConnectionQueue, QueueHandler, SourceInput, SourceInputOptions } from './contracts.ts';
import { IngressQueue, type QueueIngress } from './connection-queue.ts';
import type { Refusal } from '../flow/refusal.ts';
import type { PendingWrite } from './pending-write.ts';

/** A connection costs memory before it has sent anything, so this close to the limit only a few are taken. */
const MEMORY_FOR_CONNECTIONS_MAX = 0.92;
const CONNECTIONS_WHEN_SHORT = 32;

/** How many connections may be open, and one word, shared by all threads, for how many are. */
export interface Permits {
  readonly max: number;
  readonly taken: Int32Array;
}

/** What a source's input needs of its thread's ingress. */
interface InputOwner extends QueueIngress {
  readonly permits: Permits;
}

export interface SourceInputCounts {
  connections: number;
  acceptedRequests: number;
  acceptedRecords: number;
  acceptedBytes: number;
  refusals: Record<string, number>;
}

/** One source's way in, and its counts. */
export class IngressSourceInput implements SourceInput, SourceInputCounts {
  readonly ingress: InputOwner;
  readonly options: SourceInputOptions;
  connections = 0;
  acceptedRequests = 0;
  acceptedRecords = 0;
  acceptedBytes = 0;
  refusals: Record<string, number> = {};

  constructor(ingress: InputOwner, options: SourceInputOptions) {
    this.ingress = ingress;
    this.options = options;
  }

  get held(): boolean {
    return this.ingress.admission.gate.held;
  }

  get logFill(): LogFill {
    return this.ingress.admission.logFill;
  }

  get closed(): boolean {
    return this.ingress.admission.closed && !this.options.ungated;
  }

  connect<CommitToken>(handler: QueueHandler<CommitToken>): ConnectionQueue<CommitToken> {
    this.connections++;
    return new IngressQueue(this, handler);
  }

  attach(actuator: Actuator): () => void {
    return this.ingress.admission.gate.attach(actuator);
  }

  reserve(producer: string, bytes: number, heldBytes: number): Refusal | undefined {
    const admission = this.ingress.admission;
    const { ack, ungated } = this.options;
    // Stored now, it would be refused later all the same, and its retries would be duplicates.
    if (admission.bucketDown && (ack === 'replicated' || ack === 'delivered')) return admission.bucketDown;
    if (!ungated) return admission.reserve(producer, bytes, heldBytes);
    admission.inFlightBytes += bytes;
    return undefined;
  }

  countRefusal(reason: string, count = 1): void {
    this.refusals[reason] = (this.refusals[reason] ?? 0) + count;
  }

  countSettled(pending: PendingWrite): void {
    if (pending.refusal) return this.countRefusal(pending.refusal.code);
    this.acceptedRequests++;
    this.acceptedRecords += pending.recordCount;
    this.acceptedBytes += pending.payloadBytes;
  }

  /** What has changed since the last call, for the main thread to add to its own. */
  takeCounts(): SourceInputCounts {
    const { connections, acceptedRequests, acceptedRecords, acceptedBytes, refusals } = this;
    this.connections = this.acceptedRequests = this.acceptedRecords = this.acceptedBytes = 0;
    this.refusals = {};
    return { connections, acceptedRequests, acceptedRecords, acceptedBytes, refusals };
  }

  addCounts(counts: SourceInputCounts): void {
    this.connections += counts.connections;
    this.acceptedRequests += counts.acceptedRequests;
    this.acceptedRecords += counts.acceptedRecords;
    this.acceptedBytes += counts.acceptedBytes;
    for (const [reason, count] of Object.entries(counts.refusals)) this.countRefusal(reason, count);
  }

  acquirePermit(): boolean {
    const { permits, admission } = this.ingress;
    const isMemoryShort = admission.gate.signals[MEMORY] > MEMORY_FOR_CONNECTIONS_MAX;
    const allowed = isMemoryShort ? Math.min(permits.max, CONNECTIONS_WHEN_SHORT) : permits.max;
    if (Atomics.add(permits.taken, 0, 1) < allowed) return true;
    this.releasePermit();
    return false;
  }

  releasePermit(): void {
    Atomics.sub(this.ingress.permits.taken, 0, 1);
  }
}
