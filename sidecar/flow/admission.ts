// Decides whether a request may come in: the gate, the bytes in flight, and its producer's share.
import { formatBytes } from '../../crds/units.ts';
import { type Refusal, refusal } from './refusal.ts';
import { ByteBudget } from './byte-budget.ts';
import type { LogFill } from './contracts.ts';
import { BACKLOG, DISK, type Gate, IN_FLIGHT, MEMORY } from './gate.ts';

/** The last tenth below `pauseAbove`, of the log and of the bytes in flight, is kept for the light. */
const HEAVY_LIMIT = 0.9;
const LIGHT_REQUEST_BYTES_MAX = 16 * 1024;

const DRAINING = refusal('held', 'this replica is shutting down or being drained');
const BUSY = refusal('held', 'too many bytes are in flight');
const LOG_FULL = refusal('held', 'the log has no room for a request of this size until sinks catch up');
const FREEING = refusal('held', 'the log has no room for a request of this size until it has freed some');
const OVER_SHARE = refusal('overShare', 'this producer owes more than its share of the backlog');
const BUCKET_DOWN = refusal('held', 'the bucket that holds the log cannot be written');
const HELD = {
  backlog: refusal('held', 'the gate is held: the log is full of undelivered records'),
  memory: refusal('held', 'the gate is held: memory is short'),
  inFlight: refusal('held', 'the gate is held: too many bytes are in flight'),
  disk: refusal('held', 'the gate is held: the disk is full or failing'),
  eventLoop: refusal('held', 'the gate is held: the process is overloaded'),
};

/** The largest request that a log of this size ever admits. */
export function fittingBytesMax(logSizeBytes: number): number {
  return Math.floor(logSizeBytes * HEAVY_LIMIT);
}

/** What admission needs to know of the log and the sinks. */
export interface Backlog {
  /** The stored size of all that is owed or set aside. */
  readonly bytes: number;
  /** All that the log holds, and the part of that which cannot be evicted at once. */
  readonly usedBytes: number;
  readonly pinnedBytes: number;
  /** The part of it that is not durable yet, and so not yet charged to a producer. */
  readonly unchargedBytes: number;
  readonly roomBytes: number;
  readonly sizeBytes: number;
  readonly diskFreeBytes?: number;
  readonly writable: boolean;
  readonly isBucketDown?: boolean;
  readonly debtorCount: number;
  owedBy(producer: string): number;
  /** Asks for space to be freed for a request that was refused. */
  want(bytes: number): void;
}

export class Admission {
  readonly gate: Gate;
  readonly budget = new ByteBudget();
  readonly inFlightBytesMax: number;
  /** Reserved for requests that are not in the terms yet. */
  inFlightBytes = 0;
  /** The stored size, so far, of large requests that have grown and are not committed yet. */
  growingBytes = 0;
  /** Set in a drain and at shutdown. */
  closed = false;
  /** For sources that wait for the bucket, while it is down. */
  bucketDown: Refusal | undefined;
  readonly #backlog: Backlog;
  // As of the last `refresh`, so that a request costs a few comparisons.
  #backlogBytes = 0;
  #unusedBytes = 0;
  #heavyBacklogBytes = 0;
  #heavyInFlightBytes = 0;
  #lightInFlightBytes = 0;

  constructor(gate: Gate, backlog: Backlog, inFlightBytesMax: number) {
    this.gate = gate;
    this.#backlog = backlog;
    this.inFlightBytesMax = inFlightBytesMax;
    this.refresh();
  }

  /** Whether every request would be admitted, with room to spare for those that other threads take. */
  get calm(): boolean {
    const spareBytes = this.#heavyBacklogBytes - this.#backlogBytes;
    const { roomBytes, pinnedBytes } = this.#backlog;
    return !this.closed && !this.gate.held && Math.min(spareBytes, roomBytes - pinnedBytes) > roomBytes / 8;
  }

  /** The backlog that makes a gate which holds at 1 judge a request's size as this one does. */
  get backlogBytesForThreads(): number {
    const { bytes, roomBytes } = this.#backlog;
    return bytes + roomBytes * HEAVY_LIMIT * (1 - this.gate.thresholds.pauseAbove);
  }

  get logFill(): LogFill {
    const { bytes: backlogBytes, roomBytes, diskFreeBytes = Infinity } = this.#backlog;
    return { backlogBytes, roomBytes, heavyBytes: this.#heavyBacklogBytes, diskFreeBytes };
  }

  /** Reserves `bytes` more for a request that holds `heldBytes` already, or says why not. */
  reserve(producer: string, bytes: number, heldBytes: number): Refusal | undefined {
    if (this.closed) return DRAINING;
    // A request that has begun may end: refusing it would waste what it holds.
    if (this.gate.held && heldBytes === 0) return HELD[this.gate.cause];
    const requestBytes = heldBytes + bytes;
    const othersBytes = this.inFlightBytes - heldBytes;
    const light = requestBytes <= LIGHT_REQUEST_BYTES_MAX;
    const allowedBytes = light ? this.#lightInFlightBytes : this.#heavyInFlightBytes;
    // One request that is larger than the whole memory budget passes when little else is in flight.
    if (othersBytes + requestBytes > allowedBytes && othersBytes > allowedBytes / 8) return BUSY;
    const refused = this.#judgeRoom(producer, requestBytes, othersBytes, 0);
    if (!refused) this.inFlightBytes += bytes;
    return refused;
  }

  /**
   * Judges an admitted request again, once it is known to take `storedBytes` in the log. It holds
   * `reservedBytes` in flight, and has `writtenBytes` in the log already.
   */
  judgeStored(
    producer: string,
    storedBytes: number,
    reservedBytes: number,
    writtenBytes: number,
  ): Refusal | undefined {
    this.refresh();
    return this.#judgeRoom(
      producer,
      storedBytes,
      this.inFlightBytes + this.growingBytes - reservedBytes,
      writtenBytes,
    );
  }

  /**
   * Whether a batch that was admitted, and cannot be refused any more, may add this share of the log.
   * What is in flight does not count, since it may be waiting too. At shutdown nothing waits.
   */
  hasRoomToGrow(producer: string, share: number): boolean {
    if (this.closed) return true;
    this.refresh();
    const { roomBytes, sizeBytes } = this.#backlog;
    if (this.#backlogBytes >= roomBytes * this.gate.thresholds.pauseAbove) return false;
    return !this.#judgeRoom(producer, Math.min(roomBytes, sizeBytes) * share, this.growingBytes, 0);
  }

  /** Reads the log again, and moves the gate. Call it after anything that changes the backlog. */
  refresh(): void {
    const { gate, budget } = this;
    const { roomBytes, writable } = this.#backlog;
    const { pauseAbove } = gate.thresholds;
    this.#backlogBytes = this.#backlog.bytes;
    this.#unusedBytes = roomBytes - this.#backlog.usedBytes;
    this.bucketDown = this.#backlog.isBucketDown ? BUCKET_DOWN : undefined;
    this.#heavyBacklogBytes = roomBytes * pauseAbove * HEAVY_LIMIT;
    this.#lightInFlightBytes = this.inFlightBytesMax * budget.share;
    this.#heavyInFlightBytes = this.#lightInFlightBytes * pauseAbove * HEAVY_LIMIT;
    gate.signals[BACKLOG] = this.#backlogBytes / Math.max(roomBytes, 1);
    gate.signals[IN_FLIGHT] = this.inFlightBytes / this.inFlightBytesMax;
    gate.signals[DISK] = writable ? 0 : 1;
    gate.update(this.inFlightBytes === 0 && budget.atFloor);
  }

  /** Called at a steady pace, with the share of the memory limit that is in use. */
  adapt(memory: number): void {
    this.gate.signals[MEMORY] = memory;
    const { pauseAbove, resumeBelow } = this.gate.thresholds;
    const holding = this.gate.held && memory > resumeBelow;
    this.budget.adapt(holding || memory > pauseAbove * HEAVY_LIMIT);
    this.refresh();
  }

  #judgeRoom(
    producer: string,
    requestBytes: number,
    othersBytes: number,
    writtenBytes: number,
  ): Refusal | undefined {
    const backlog = this.#backlog;
    // With a bucket the room may be far more than the disk, which the request must still fit.
    const mayNotFit =
      requestBytes > LIGHT_REQUEST_BYTES_MAX && requestBytes > fittingBytesMax(backlog.sizeBytes);
    if (mayNotFit || this.#backlogBytes + othersBytes + requestBytes > this.#heavyBacklogBytes) {
      // What it has written is backlog until it is durable, and must not count twice.
      const ownBytes = Math.min(writtenBytes, backlog.unchargedBytes);
      const refused = this.#judgeShare(producer, requestBytes, othersBytes - ownBytes);
      if (refused) return refused;
    }
    // Little may be owed while much is pinned: by streams, or because compaction is behind.
    const comingBytes = othersBytes + requestBytes - writtenBytes;
    if (comingBytes <= this.#unusedBytes || backlog.pinnedBytes + comingBytes <= backlog.roomBytes)
      return undefined;
    backlog.want(requestBytes);
    return FREEING;
  }

  #judgeShare(producer: string, requestBytes: number, othersBytes: number): Refusal | undefined {
    const backlog = this.#backlog;
    const light = requestBytes <= LIGHT_REQUEST_BYTES_MAX;
    if (requestBytes > fittingBytesMax(backlog.sizeBytes)) {
      return refusal('tooLarge', `the request cannot fit in a log of ${formatBytes(backlog.sizeBytes)}`);
    }
    const takenBytes = this.#backlogBytes + othersBytes;
    if (takenBytes + requestBytes > backlog.roomBytes) return LOG_FULL;
    if (takenBytes <= backlog.roomBytes / 16) return undefined;
    // Nobody knows yet whose the bytes on their way are; a heavy request is assumed to be among them.
    const pendingBytes = light ? 0 : othersBytes + backlog.unchargedBytes;
    // One share more than there are debtors: that one is for whoever comes next.
    const shareBytes = this.#heavyBacklogBytes / (Math.max(backlog.debtorCount, 1) + 1);
    return backlog.owedBy(producer) + pendingBytes + requestBytes > shareBytes ? OVER_SHARE : undefined;
  }
}
