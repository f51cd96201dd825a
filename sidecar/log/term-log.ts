import { invariant } from '../base/invariant.ts';
import { Archiver } from './archiver.ts';
import type { Log, LogReader, Projection, StreamData } from './contracts.ts';
import { DamageReport } from './damage.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { type RunIdentity, writeIdentity } from './identity.ts';
import type { LogOptions } from './options.ts';
import { PageCache } from './page-cache.ts';
import { PendingReadError, whenFetched } from './pending-read.ts';
import { isPassingReadFault, Reader } from './reader.ts';
import type { RemoteCopy } from './remote.ts';
import { type RetainedLog, Retention } from './retention.ts';
import { LogRuns, randomId } from './runs.ts';
import { fileOffset, type LogIdentity, type Segments } from './segments.ts';
import { Space } from './space.ts';
import type { Terms } from './terms/terms.ts';
import type { TermsMemory, TermsStore } from './terms-file.ts';

interface Parts {
  identity: RunIdentity;
  segments: Segments;
  store: TermsStore;
  memory: TermsMemory;
}

/** The open log: terms that writers fill, segments that the archiver fills, and the positions between. */
export class TermLog implements Log, RetainedLog {
  readonly id: string;
  readonly runs: LogRuns;
  readonly sessionId: number;
  readonly memory: TermsMemory;
  readonly terms: Terms;
  readonly segments: Segments;
  readonly space: Space;
  readonly archiver: Archiver;
  readonly damage: DamageReport;
  readonly retention: Retention;
  readonly identity: LogIdentity;
  readonly projections: Projection[] = [];
  readonly remote: RemoteCopy | undefined;
  startPosition: number;
  durablePosition: number;
  /** The durable position, ahead of `durablePosition` only while projections catch up. */
  endPosition: number;
  /** Called when the replicated position has moved, before anything is acknowledged by it. */
  onReplicated: () => void = () => {};
  readonly #replays: Promise<void>[] = [];
  readonly #options: LogOptions;
  readonly #parts: Parts;
  readonly #follower: Reader;
  readonly #pageCache: PageCache;
  #streamData: StreamData | undefined;
  readonly #saves = new Map<Projection, Promise<void>>();
  readonly #listeners = new Set<() => void>();
  /** Set while the projections cannot be fed all that is synced. */
  #stall: { error: string; syncedPosition: number } | undefined;

  constructor(options: LogOptions, parts: Parts) {
    const { identity, segments, memory } = parts;
    this.#options = options;
    this.#parts = parts;
    this.id = identity.id;
    const remote = (this.remote = segments.remote = options.remote);
    const remoteRuns = remote?.runs.length
      ? [{ basePosition: remote.floor, identity, runs: remote.runs }]
      : [];
    this.runs = new LogRuns([...remoteRuns, ...segments.all]);
    // Every start writes to a new segment, whose header makes the run durable before any of its records.
    this.runs.begin({ id: randomId(), startPosition: identity.durablePosition });
    this.sessionId = identity.sessionId;
    this.memory = memory;
    this.terms = memory.terms;
    this.segments = segments;
    this.identity = { id: identity.id, sessionId: identity.sessionId };
    this.retention = new Retention(this, options);
    this.retention.compacts = !remote;
    this.durablePosition = this.endPosition = identity.durablePosition;
    this.startPosition = remote?.floor ?? segments.all[0]?.basePosition ?? identity.durablePosition;
    this.space = new Space(options.disk, options.dataDirectory, options.sizeBytes);
    this.space.measure(segments.storedBytes);
    this.damage = new DamageReport(options.disk, options.dataDirectory, segments, options.logger);
    this.#follower = new Reader(this, this.durablePosition, 'lend');
    this.#pageCache = new PageCache(options.disk, segments, this.durablePosition);
    this.archiver = new Archiver(
      this.terms,
      {
        identity: this.identity,
        runs: this.runs,
        segments,
        space: this.space,
        now: () => options.now(),
        makeRoom: (growthBytes) => this.retention.evict(growthBytes),
        onDurable: (position) => this.#advance(position),
        onWritable: () => this.#reportWritable(),
        onSyncFailure: (error) => options.fail(error),
      },
      this.durablePosition,
    );
    this.#releaseTerms();
  }

  /** What `ack: buffered` waits for. */
  get bufferedPosition(): number {
    return this.memory.survivesCrash ? this.archiver.committedPosition : this.durablePosition;
  }

  /** What `ack: replicated` waits for. Without a bucket nothing does. */
  get replicatedPosition(): number {
    return this.remote?.replicatedPosition ?? Infinity;
  }

  /** The end of all that writers have claimed. */
  get tailPosition(): number {
    return this.terms.tailPosition;
  }

  /** The position of the first entry that was received at `timeMs` or later. */
  positionAt(timeMs: number): number {
    const segment = this.segments.all.findLast(({ createdAtMs }) => createdAtMs < timeMs);
    const reader = this.reader(
      segment?.basePosition ?? this.remote?.positionBefore(timeMs) ?? this.startPosition,
    );
    try {
      for (let entry = reader.next(); entry; entry = reader.next()) {
        while (entry.nextRun()) if (entry.receivedAtMs >= timeMs) return entry.position;
      }
    } catch (error) {
      // In the bucket a time is known only to within a chunk, and early loses nothing.
      if (error instanceof PendingReadError) return reader.position;
      throw error;
    }
    return this.durablePosition;
  }

  get streamsStartPosition(): number {
    return Math.max(this.startPosition, this.segments.streamsFrom);
  }

  get sizeBytes(): number {
    return this.space.sizeBytes;
  }

  get error(): string | undefined {
    return this.archiver.error ?? this.#stall?.error;
  }

  /** Whether only the margin that is kept for Weir's own writes is left. */
  get isDiskFull(): boolean {
    const last = this.segments.last;
    return (
      this.space.spareBytes === 0 &&
      (!last || last.fileBytes <= fileOffset(last, this.archiver.writtenPosition))
    );
  }

  archive(): void {
    this.archiver.poll();
  }

  reader(position: number, options?: { keepBytes?: boolean }): LogReader {
    return new Reader(this, position, options?.keepBytes ? 'keep' : 'reuse');
  }

  project(projection: Projection, from: number): Promise<void> | undefined {
    const reader = new Reader(this, from, 'lend');
    const replay = (): undefined => {
      for (let entry = reader.next(); entry; entry = reader.next()) projection.apply(entry);
      projection.flush?.(this.durablePosition);
      this.projections.push(projection);
      this.#streamData ??= projection.streamData;
    };
    try {
      return replay();
    } catch (error) {
      if (!(error instanceof PendingReadError)) throw error;
      const rest = whenFetched(replay);
      this.#replays.push(rest);
      return rest;
    }
  }

  /** Resolves once every projection has had its replay. */
  async replayed(): Promise<void> {
    await Promise.all(this.#replays.splice(0));
  }

  async saveProjections(): Promise<void> {
    await Promise.all(this.#saves.values());
    await Promise.all(this.projections.map((projection) => this.save(projection)));
  }

  announceReplicated(): void {
    this.onReplicated();
    for (const listener of this.#listeners) listener();
  }

  /** Also called when the log becomes writable or stops being so. */
  onDurable(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  reportDamage(position: number, endPosition: number): void {
    this.damage.add(position, endPosition);
  }

  /** Archives all that is committed, as far as the disk allows. */
  async flush(): Promise<void> {
    this.archiver.retry();
    await this.archiver.idle();
    this.#followAgain();
  }

  /** Housekeeping, about once a second: retention, and another try after a failed write or read. */
  maintain(): void {
    this.#followAgain();
    this.onReplicated();
    this.retention.evict();
    if (this.retention.isWanted) this.retention.saveAfterLargeRequest();
    if (this.retention.wantsRoll()) this.archiver.roll();
    this.archiver.retry();
  }

  async close(): Promise<void> {
    await this.retention.close();
    await this.archiver.close();
    await this.segments.removed();
    await this.saveProjections();
    const { identity, store } = this.#parts;
    try {
      // What the disk would not take stays in the terms, and the identity that names them stays as it is.
      if (this.terms.tailPosition > this.durablePosition) return;
      identity.durablePosition = this.durablePosition;
      await writeIdentity(this.#options.disk, this.#options.dataDirectory, identity);
      store.remove();
    } finally {
      this.segments.close();
    }
  }

  #advance(syncedPosition: number): void {
    const { durablePosition, tailPosition } = this;
    invariant(
      syncedPosition >= durablePosition,
      'the durable position only grows',
      syncedPosition,
      durablePosition,
    );
    invariant(
      syncedPosition <= tailPosition,
      'only what was written is durable',
      syncedPosition,
      tailPosition,
    );
    const wasStalled = this.#stall !== undefined;
    this.#stall = undefined;
    this.endPosition = syncedPosition;
    const projections = this.projections;
    for (let entry = this.#follow(); entry; entry = this.#follow()) {
      for (let index = 0; index < projections.length; index++) projections[index].apply(entry.rewind());
      if (this.#streamData?.exists) this.#countStreamData(entry);
    }
    const position = this.endPosition;
    this.durablePosition = position;
    this.#releaseTerms();
    for (const projection of projections) projection.flush?.(position);
    this.retention.saveAfterLargeRequest();
    const passedPosition = Math.min(position, this.replicatedPosition, this.retention.owed.neededPosition);
    this.#pageCache.trim(passedPosition, this.#streamData?.exists ?? false);
    if (wasStalled !== (this.#stall !== undefined)) return this.#reportWritable();
    for (const listener of this.#listeners) listener();
  }

  /** A large request's chunks are read back from segments, which fails when descriptors have run out. */
  #follow(): EntryReader | undefined {
    try {
      return this.#follower.next();
    } catch (error) {
      if (!isPassingReadFault(error)) throw error;
      this.#stall = { error: `cannot read the log: ${error.message}`, syncedPosition: this.endPosition };
      // No reader may get ahead of the projections.
      this.endPosition = this.#follower.position;
      return undefined;
    }
  }

  #followAgain(): void {
    if (this.#stall) this.#advance(this.#stall.syncedPosition);
  }

  /** One term stays for readers, one is open to claims, and one takes what writers overshoot. */
  #releaseTerms(): void {
    const terms = this.terms;
    terms.setDurable(this.durablePosition);
    terms.cleanUpTo(this.durablePosition - terms.termLength);
    terms.setLimit(this.durablePosition + terms.termLength);
  }

  #reportWritable(): void {
    const { error } = this;
    if (error) this.#options.logger.error(`${error}; intake is refused until that passes`);
    else this.#options.logger.info('the log can be written again');
    for (const listener of this.#listeners) listener();
  }

  #countStreamData(entry: EntryReader): void {
    if (!entry.rewind().nextRun() || entry.label.space !== 'stream') return;
    const segment = this.segments.all[this.segments.indexOf(entry.position)];
    if (segment.streamBytes !== undefined) segment.streamBytes += entry.storedBytes;
  }

  onFreed(): void {
    if (!this.remote) this.trim(this.segments.all[0].basePosition);
  }

  /** Nothing before `position` can be read any more. */
  trim(position: number): void {
    this.startPosition = position;
    for (const projection of this.projections) projection.trim?.(this.streamsStartPosition);
  }

  save(projection: Projection): Promise<void> {
    let save = this.#saves.get(projection);
    if (save) return save;
    save = Promise.resolve()
      .then(() => projection.save?.(this.durablePosition))
      .catch((error: Error) => this.#options.logger.warn(`cannot save a checkpoint: ${error.message}`))
      .finally(() => this.#saves.delete(projection));
    this.#saves.set(projection, save);
    return save;
  }
}
