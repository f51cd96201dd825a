// Decides what leaves the disk. The oldest segments go whole while nothing in them is needed. Behind one
// that is needed, the compactor frees what it can. What is owed to a sink never goes, unless it is in the
// bucket: then the disk is only a cache.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { invariant } from '../base/invariant.ts';
import type { Archiver } from './archiver.ts';
import { type CompactedLog, Compactor, type Plan } from './compactor.ts';
import type { Need, Projection, StreamData } from './contracts.ts';
import type { RemoteCopy } from './remote.ts';
import type { Segment } from './segments.ts';
import type { Terms } from './terms/terms.ts';

/** Compaction takes time, so it begins with a quarter of the room left, or in a small log with up to half. */
const HEADROOM_BYTES_MIN = 32 * 1024 * 1024;
/** How long space is sought for a request that was refused for the lack of it. */
const WANTED_FOR_MS = 10_000;
const RETRY_MS = 1000;

/** What the sinks are owed. */
export interface Owed {
  /** The oldest position that a sink has still to pass. */
  readonly neededPosition: number;
  readonly cursors: readonly (Need & { readonly storedBytes: number })[];
  /** Counts the edits of the sinks. Nothing is compacted before the first. */
  readonly edits: number;
  /** Makes the cursors durable. */
  save(): Promise<void>;
}

export interface RetainedLog extends CompactedLog {
  readonly terms: Terms;
  readonly archiver: Archiver;
  readonly durablePosition: number;
  readonly remote: RemoteCopy | undefined;
  readonly projections: readonly Projection[];
  /** Asks a projection to save, so that its `savedPosition` moves on. */
  save(projection: Projection): Promise<void>;
  /** Segments have left, or shrunk. */
  onFreed(): void;
}

export class Retention {
  /** Without it only the oldest segments go, and backlog is the span from the oldest cursor. */
  compacts = true;
  /** Nothing is evicted until this is set. */
  owed: Owed = { neededPosition: 0, cursors: [], edits: 0, save: async () => {} };
  /** Bytes outside the segments that count against `log.size`. */
  otherBytes: () => number = () => 0;
  /** The part of those that is still to be copied out of the segments, and so takes no space yet. */
  uncopiedBytes: () => number = () => 0;
  /** With a bucket: more such bytes, which are only copies of what it holds. */
  cacheBytes: () => number = () => 0;
  readonly #log: RetainedLog;
  readonly #options: { retentionMs: number; now(): number; logger: Logger };
  readonly #compactor: Compactor;
  readonly #closing = new AbortController();
  #work: Promise<void> | undefined;
  #failedAtMs: number | undefined;
  #wanted = { bytes: 0, untilMs: 0 };
  /** Stream data before this has had to make way for records that are owed. */
  #streamsYieldedUntil = 0;
  /** The oldest segment with stream data that is to be kept, as of the last eviction. */
  #streamsNeededPosition = Infinity;
  #keptStreamBytes = 0;

  constructor(log: RetainedLog, options: { retentionMs: number; now(): number; logger: Logger }) {
    this.#log = log;
    this.#options = options;
    this.#compactor = new Compactor(log);
  }

  /** The stored size of what the sinks are owed. What two of them share may count twice. */
  get owedBytes(): number {
    const { durablePosition, segments } = this.#log;
    const { neededPosition, cursors } = this.owed;
    if (!this.compacts) return durablePosition - neededPosition;
    let bytes = 0;
    for (let index = 0; index < cursors.length; index++) bytes += cursors[index].storedBytes;
    if (this.owed.edits === 0) bytes = Infinity;
    return bytes === 0 ? 0 : Math.min(bytes, segments.bytesBetween(neededPosition, durablePosition));
  }

  /** What the log holds now, on the disk or on its way there. */
  get usedBytes(): number {
    const { segments, startPosition, terms } = this.#log;
    return segments.bytesBetween(startPosition, terms.tailPosition) + this.otherBytes();
  }

  /** The part of that which cannot go at once, though compaction may yet free some of it. */
  get pinnedBytes(): number {
    const { segments, terms, durablePosition } = this.#log;
    const position = this.#keptPosition();
    const from =
      position < durablePosition ? segments.all[segments.indexOf(position)]?.basePosition : position;
    return segments.bytesBetween(from ?? this.#log.startPosition, terms.tailPosition) + this.otherBytes();
  }

  /** The oldest position that a sink, an open request or a projection's replay has still to read. */
  get neededPosition(): number {
    const { archiver, durablePosition, projections } = this.#log;
    let position = Math.min(this.owed.neededPosition, durablePosition, archiver.openRequestPosition);
    for (const projection of projections) position = Math.min(position, projection.savedPosition ?? Infinity);
    return position;
  }

  /** A request of this size has been refused, because too much is pinned. */
  want(bytes: number): void {
    const untilMs = this.#options.now() + WANTED_FOR_MS;
    if (bytes >= this.#wantedBytes()) this.#wanted = { bytes, untilMs };
  }

  /** Whether a refused request waits for space, so that housekeeping should run at every tick. */
  get isWanted(): boolean {
    return this.#wantedBytes() > 0;
  }

  /** A replay that began in the last segment would need all of a large request that ends there. */
  saveAfterLargeRequest(): void {
    const { segments, durablePosition, space, projections, archiver } = this.#log;
    if (durablePosition - (segments.last?.dependsOnPosition ?? Infinity) < space.roomBytes / 4) return;
    if (archiver.openRequestPosition < Infinity) return;
    for (const projection of projections)
      if ((projection.savedPosition ?? Infinity) < durablePosition) void this.#log.save(projection);
  }

  /** Whether the last segment should end, since it can go only after another has begun. */
  wantsRoll(): boolean {
    const { segments, durablePosition, archiver } = this.#log;
    const last = segments.last;
    if (!last || last.basePosition >= durablePosition) return false;
    const isShort = this.#excessBytes() + this.#wantedBytes() > 0 || archiver.error !== undefined;
    // Half the retention bounds how late a record goes.
    const aged = this.#options.now() - last.createdAtMs > this.#options.retentionMs / 2;
    if (this.#passedPosition() > last.basePosition && (aged || isShort)) return true;
    // A segment that holds the commit of a large request keeps the earlier ones from being compacted.
    return (
      this.compacts &&
      isShort &&
      last.dependsOnPosition < last.basePosition &&
      archiver.openRequestPosition === Infinity
    );
  }

  /** Evicts what should go, with `growthBytes` about to be written, and begins a compaction if one is due. */
  evict(growthBytes = 0): void {
    const { segments, archiver, terms, durablePosition, projections } = this.#log;
    segments.removeLeaving();
    this.#measure();
    for (const projection of projections) {
      if ((projection.savedPosition ?? Infinity) < (segments.last?.basePosition ?? 0))
        void this.#log.save(projection);
    }
    const streamsFrom = this.#reviewStreams();
    const keptPosition = this.#keptPosition();
    // A write that failed needs more than the usual margin.
    let excessBytes =
      this.#excessBytes() +
      Math.max(0, growthBytes - this.#log.space.segmentBytes) +
      (archiver.error ? terms.tailPosition - durablePosition : 0);
    let count = 0;
    // The last segment never goes: it marks the tail.
    for (; segments.all[count + 1]?.basePosition <= keptPosition; count++) {
      if (excessBytes <= 0 && !this.#isExpired(count)) break;
      excessBytes -= segments.all[count].fileBytes;
    }
    if (count > 0) {
      const { basePosition } = segments.all[count];
      const neededPosition = this.#passedPosition();
      invariant(
        basePosition <= neededPosition,
        'nothing that a sink is owed is evicted',
        basePosition,
        neededPosition,
      );
      for (let removed = 0; removed < count; removed++) segments.removeOldest();
      this.#log.onFreed();
      this.#measure();
    }
    this.#compactIfDue(keptPosition, streamsFrom);
  }

  /** Resolves when no compaction is under way. */
  async idle(): Promise<void> {
    while (this.#work) await this.#work;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.idle();
  }

  get #streams(): StreamData | undefined {
    const streams = this.#log.projections.find((projection) => projection.streamData)?.streamData;
    return this.compacts && streams?.exists ? streams : undefined;
  }

  /** No sink needs the disk for what lies before this. */
  #passedPosition(): number {
    return this.#log.remote?.replicatedPosition ?? this.owed.neededPosition;
  }

  #wantedBytes(): number {
    return this.#options.now() < this.#wanted.untilMs ? this.#wanted.bytes : 0;
  }

  #excessBytes(): number {
    const { segments, space } = this.#log;
    return (
      segments.storedBytes + this.otherBytes() + this.cacheBytes() + space.segmentBytes - space.roomBytes
    );
  }

  #measure(): void {
    const { segments, space } = this.#log;
    const otherBytes = this.otherBytes() - this.uncopiedBytes() + this.cacheBytes();
    space.measure(segments.storedBytes + segments.leavingBytes + otherBytes);
  }

  #isExpired(index: number): boolean {
    const next: Segment | undefined = this.#log.segments.all[index + 1];
    return next !== undefined && next.createdAtMs <= this.#options.now() - this.#options.retentionMs;
  }

  /** Segments that end by this position hold nothing that is needed. */
  #keptPosition(): number {
    const { segments, archiver, remote } = this.#log;
    let position = remote
      ? Math.min(remote.replicatedPosition, archiver.openRequestPosition)
      : Math.min(this.neededPosition, this.#streamsNeededPosition);
    if (position >= archiver.writtenPosition) return position;
    // An entry that is still needed may have its chunks in an earlier segment.
    for (let index = Math.max(0, segments.indexOf(position)); index < segments.all.length; index++)
      position = Math.min(position, segments.all[index].dependsOnPosition);
    return position;
  }

  /** Returns the position from which stream data is kept: the newest that has not expired, up to half the log. */
  #reviewStreams(): number {
    const { segments, space } = this.#log;
    const hasStreams = this.#streams !== undefined;
    let from = Math.max(segments.streamsFrom, this.#streamsYieldedUntil);
    this.#streamsNeededPosition = Infinity;
    this.#keptStreamBytes = 0;
    for (let index = segments.all.length - 1; index >= 0; index--) {
      const segment = segments.all[index];
      const endPosition = segments.all[index + 1]?.basePosition ?? Infinity;
      if (!hasStreams && this.owed.edits > 0) segment.streamBytes = 0;
      if (this.#keptStreamBytes >= space.roomBytes / 2 || this.#isExpired(index))
        from = Math.max(from, endPosition);
      if (endPosition <= from || segment.streamBytes === 0) continue;
      this.#keptStreamBytes += segment.streamBytes ?? 0;
      this.#streamsNeededPosition = segment.basePosition;
    }
    return from;
  }

  #compactIfDue(keptPosition: number, streamsFrom: number): void {
    const { segments, space } = this.#log;
    const { signal } = this.#closing;
    if (!this.compacts || this.#work || this.owed.edits === 0 || signal.aborted) return;
    if (this.#options.now() < (this.#failedAtMs ?? -Infinity) + RETRY_MS) return;
    const streams = this.#streams;
    const uncounted = segments.all.find(
      (segment, index) =>
        segment.streamBytes === undefined &&
        segments.all[index + 1]?.basePosition <= this.#log.durablePosition,
    );
    const pinnedBytes = this.pinnedBytes + this.#wantedBytes();
    const plan = this.#plan(keptPosition, streamsFrom, pinnedBytes, uncounted?.basePosition ?? Infinity);
    const index = plan ? this.#compactor.find(plan) : -1;
    if (plan && index >= 0) return this.#run(this.#compactor.compact(plan, index));
    if (streams && uncounted) return this.#run(this.#compactor.countStreamBytes(uncounted, streams, signal));
    // Nothing else is left to free, so the oldest stream data makes way.
    const yieldUntil = segments.endOf(this.#streamsNeededPosition);
    const neededBytes = this.owedBytes + this.otherBytes() + this.#keptStreamBytes + this.#wantedBytes();
    const isFull = pinnedBytes > (space.roomBytes * 7) / 8 && neededBytes > (space.roomBytes * 3) / 4;
    if (!isFull || yieldUntil > this.#compactableUntil()) return;
    this.#streamsYieldedUntil = yieldUntil;
    this.#run(Promise.resolve());
  }

  /** Every entry with a chunk before this is durable and in a sealed segment, and no projection will replay it. */
  #compactableUntil(): number {
    const { segments, archiver, durablePosition, projections } = this.#log;
    const last = segments.last;
    if (!last || last.basePosition > durablePosition) return 0;
    let position = Math.min(last.dependsOnPosition, archiver.openRequestPosition);
    for (const { savedPosition, replays } of projections)
      if (!replays) position = Math.min(position, savedPosition ?? Infinity);
    return position;
  }

  #plan(
    keptPosition: number,
    streamsFrom: number,
    pinnedBytes: number,
    countedUntil: number,
  ): Plan | undefined {
    const { segments, space, durablePosition, projections } = this.#log;
    const { roomBytes } = space;
    const { edits, cursors, neededPosition } = this.owed;
    // Sinks that share records are each charged for them. Freeing early shows the gate the true figure.
    const headroomBytes =
      this.owedBytes > roomBytes / 2 ? Infinity : Math.max(roomBytes / 4, HEADROOM_BYTES_MIN);
    const wantedBytes = pinnedBytes + Math.min(headroomBytes, roomBytes / 2) - roomBytes;
    const firstIndex = Math.max(0, segments.indexOf(keptPosition));
    let untilPosition = Math.min(this.#compactableUntil(), countedUntil);
    if (wantedBytes <= 0) {
      // With space to spare, only what has expired goes.
      let index = firstIndex;
      while (this.#isExpired(index)) index++;
      if (index === firstIndex) return undefined;
      untilPosition = Math.min(untilPosition, segments.all[index].basePosition);
    }
    const needs: Need[] = cursors.map((cursor) => ({
      position: cursor.position,
      neededUntil: cursor.neededUntil,
      selects: (label, position) => cursor.selects(label, position),
    }));
    for (const { savedPosition: position = Infinity, replays = () => true } of projections)
      needs.push({ position, neededUntil: Infinity, selects: replays });
    const spanBytes = segments.bytesBetween(neededPosition, durablePosition);
    return {
      needs,
      edits,
      streams: this.#streams,
      streamsFrom,
      firstIndex,
      untilPosition,
      // While a sink is owed nearly everything, a survey would read the whole log in vain.
      owedMayShrink:
        spanBytes === 0 ||
        !cursors.some(({ storedBytes }) => storedBytes < Infinity && storedBytes > spanBytes * 0.95),
      wantedBytes: wantedBytes > 0 ? wantedBytes + space.segmentBytes : Infinity,
      holds: () => this.owed.edits === edits,
      // A full disk may refuse it, and must still be freed.
      saveCursors: () => this.owed.save().catch(() => {}),
      signal: this.#closing.signal,
    };
  }

  #run(work: Promise<void>): void {
    const { logger } = this.#options;
    this.#work = work
      .then(() => nextTurn())
      .then(() => {
        this.#work = this.#failedAtMs = undefined;
        this.#log.onFreed();
        if (!this.#closing.signal.aborted) this.evict();
      })
      .catch((error: Error) => {
        if (this.#failedAtMs === undefined && !this.#closing.signal.aborted)
          logger.warn(`cannot compact the log: ${error.message}`);
        this.#work = undefined;
        this.#failedAtMs = this.#options.now();
      });
  }
}
