// One owned log in the bucket: it uploads the records, copies the state after them, and fetches back.
import { join } from 'node:path';
import { invariant } from '../base/invariant.ts';
import { Mutex } from '../base/mutex.ts';
import type { WatchableDisk } from '../disk/watch.ts';
import type { RemoteCopy } from '../log/remote.ts';
import type { StoredRun } from '../log/runs.ts';
import type { TermLog } from '../log/term-log.ts';
import { ChunkCache } from './chunk-cache.ts';
import { spansFrom } from './chunk-retention.ts';
import { findTime } from './chunks.ts';
import { writeClaimFile } from './claim-file.ts';
import { Cleaner } from './cleaner.ts';
import { type Head, lastSpan, type Summary, type VersionedHead } from './head.ts';
import type { Ownership } from './ownership.ts';
import { type Bucket, Requests } from './requests.ts';
import { BUCKET_FOLDER } from './state/files.ts';
import { StateCopy } from './state/state-copy.ts';
import { type TakenLog, type TakeOptions, takeOtherLog, takeOwnLog } from './take-log.ts';
import { FULL_CHUNKS_MAX, Uploader } from './uploader.ts';

const CHUNK_BYTES_MAX = 8 * 1024 * 1024;
const CACHE_BYTES_MAX = 256 * 1024 * 1024;
/** Some stores take one write a second to a key. Only a caller that waits gets the head written sooner. */
const COPY_INTERVAL_MS = 1000;
const OUTAGE_AFTER_MS = 3000;
const LOCATE_MS_MAX = 15_000;
const CLEAN_INTERVAL_MS = 2000;
/** A start on an empty disk fetches every chunk since the projections were saved. */
const CHUNKS_BETWEEN_SAVES = 256;
/** Older runs stay in the head for a disk that returns, which finds by them what the bucket lacks. */
const PAST_RUNS_MAX = 64;

export interface BucketLogOptions extends TakeOptions {
  bucket: Bucket;
  disk: WatchableDisk;
  flushIntervalMs: number;
  takeoverAfterMs: number;
  retentionMs: number;
  /** `bucket.size`, and the size of the log on the disk. */
  sizeBytes: number;
  diskBytes: number;
  /** For the chunks on their way up, and again for those on their way down. */
  memoryBytes: number;
  /** Called at most once, with a FencedError or a bug. Nothing more is replicated afterwards. */
  fail(this: void, error: unknown): void;
}

/** How far the log's sinks have come. */
export interface DeliveryState {
  summary(): Summary;
  /** Writes their cursors to the data directory. */
  save(): Promise<void>;
}

interface Running {
  log: TermLog;
  deliveryState: DeliveryState;
  uploader: Uploader;
  cleaner: Cleaner;
}

export class BucketLog implements RemoteCopy {
  readonly sizeBytes: number;
  readonly ownership: Ownership;
  /** It does not move until the state is in the bucket too, since no replica can adopt a log without it. */
  replicatedPosition: number;
  readonly #options: BucketLogOptions;
  readonly #closing: AbortController;
  readonly #requests: Requests;
  readonly #state: StateCopy;
  readonly #copies = new Mutex();
  readonly #cleanings = new Mutex();
  #cache!: ChunkCache;
  #running!: Running;
  /** Those who wait for a copy that has not begun yet. */
  readonly #waiters = new Set<() => void>();
  #copyError: string | undefined;
  #onUpload: (() => void) | undefined;
  #wakeCopier: (() => void) | undefined;
  #located: { timeMs: number; position: number }[] = [];
  #savedChunkCount = 0;
  #releasing = false;

  private constructor(
    options: BucketLogOptions,
    closing: AbortController,
    { ownership, manifest }: TakenLog,
  ) {
    this.#options = options;
    this.#closing = closing;
    this.#requests = new Requests(options.bucket, closing.signal);
    this.sizeBytes = options.sizeBytes;
    this.ownership = ownership;
    this.replicatedPosition = lastSpan(ownership.head).start;
    this.#state = new StateCopy(this.#requests, ownership, manifest, options.disk, options.dataDirectory);
    ownership.onFenced = this.#fail;
    // From the start, since opening the log may have much to fetch.
    this.#keepAlive().catch(this.#fail);
  }

  /** Claims this replica's own log. The data directory is then ready for `openLog`. */
  static async own(options: BucketLogOptions): Promise<BucketLog> {
    const closing = new AbortController();
    const taken = await takeOwnLog(new Requests(options.bucket, closing.signal), options);
    return BucketLog.#open(options, closing, taken);
  }

  /** Claims another's log, unless its head has changed since it was `seen`. */
  static async adopt(
    options: BucketLogOptions,
    seen: VersionedHead,
    closing = new AbortController(),
  ): Promise<BucketLog | undefined> {
    const taken = await takeOtherLog(new Requests(options.bucket, closing.signal), options, seen);
    return taken && BucketLog.#open(options, closing, taken);
  }

  static async #open(
    options: BucketLogOptions,
    closing: AbortController,
    taken: TakenLog,
  ): Promise<BucketLog> {
    const { ordinal, disk, dataDirectory, diskBytes } = options;
    const opened = new BucketLog(options, closing, taken);
    opened.#cache = await ChunkCache.open({
      requests: opened.#requests,
      ordinal,
      head: () => taken.ownership.head,
      endPosition: () => opened.replicatedPosition,
      beforeDamage: () => taken.ownership.check(),
      disk,
      directory: join(dataDirectory, BUCKET_FOLDER, 'cache'),
      bytesMax: Math.min(CACHE_BYTES_MAX, diskBytes / 4),
      fetchingBytesMax: Math.min(options.memoryBytes, FULL_CHUNKS_MAX * CHUNK_BYTES_MAX),
    });
    return opened;
  }

  get floor(): number {
    return this.ownership.head.floor;
  }

  get runs(): readonly StoredRun[] {
    return this.ownership.head.runs;
  }

  get cacheBytes(): number {
    return this.#cache.bytes;
  }

  get lagMs(): number {
    return this.#running.uploader.lagMs;
  }

  get outage(): string | undefined {
    const error = this.#options.bucket.health.error ?? this.#running?.uploader.error;
    return error !== undefined && this.#running?.uploader.lagMs > OUTAGE_AFTER_MS ? error : undefined;
  }

  /** A fault of this disk that keeps something from the bucket. */
  get error(): string | undefined {
    return this.#running.uploader.error ?? this.#copyError;
  }

  read(position: number, target: Buffer, length: number): number {
    return this.#cache.read(position, target, length);
  }

  positionBefore(timeMs: number): number {
    return Math.max(
      0,
      ...this.#located.filter((each) => each.timeMs <= timeMs).map(({ position }) => position),
    );
  }

  /** Searches the bucket for these times, so that `positionBefore` knows them. */
  async locate(timesMs: readonly number[]): Promise<void> {
    const { ordinal, head } = this.ownership;
    this.#located = [];
    for (const timeMs of timesMs) {
      const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(LOCATE_MS_MAX)]);
      const requests = new Requests(this.#options.bucket, signal);
      const position = await findTime(requests, ordinal, head, this.replicatedPosition, timeMs).catch(
        (cause) => {
          throw new Error("the bucket did not answer in time where a new sink's startFrom lies", { cause });
        },
      );
      this.#located.push({ timeMs, position });
    }
  }

  /** Begins to replicate the log that was opened on the data directory. */
  async start(log: TermLog, deliveryState: DeliveryState): Promise<void> {
    const { ordinal, replica, flushIntervalMs, diskBytes, sizeBytes, retentionMs } = this.#options;
    const { ownership } = this;
    const requests = this.#requests;
    invariant(log.durablePosition >= this.replicatedPosition, 'the disk is not behind the bucket');
    // Before any chunk of the new run, since its records' ids name it.
    await ownership.update(() => ({ runs: runsOf(log) }));
    const chunkBytes =
      Math.floor(
        Math.min(CHUNK_BYTES_MAX, diskBytes / 16, this.#options.memoryBytes / FULL_CHUNKS_MAX) / 1024,
      ) * 1024;
    const uploader = new Uploader(
      {
        log,
        requests,
        ownership,
        flushIntervalMs,
        chunkBytes,
        onReplicated: this.#publish,
        fail: this.#fail,
      },
      this.replicatedPosition,
    );
    const cleaner = new Cleaner({
      log,
      requests,
      ownership,
      state: this.#state,
      sizeBytes,
      retentionMs,
      // Log 0 holds the streams, and an adopter does not know how much of it they need.
      movesFloor: ordinal !== 0 || replica === 0,
      replicatedPosition: () => this.replicatedPosition,
      saveState: () => deliveryState.save(),
      storeFloor: () => this.replicate(this.#closing.signal),
    });
    this.#running = { log, deliveryState, uploader, cleaner };
    log.onDurable(() => uploader.poll());
    uploader.poll();
    for (const loop of [this.#keepCopying(), this.#keepCleaning()]) loop.catch(this.#fail);
  }

  /** Resolves once all that the log and the state files hold at the call is in the bucket. */
  replicate(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const abort = (): void => {
        this.#waiters.delete(done);
        reject(signal?.reason as Error);
      };
      const done = (): void => {
        signal?.removeEventListener('abort', abort);
        resolve();
      };
      signal?.addEventListener('abort', abort, { once: true });
      this.#waiters.add(done);
      this.#wakeCopier?.();
    });
  }

  /** Removes at once all that retention allows. */
  clean(): Promise<void> {
    return this.#cleanings.run(() => this.#running.cleaner.clean(true));
  }

  /** Stores the rest, and gives the log up for adoption. Call it once nothing writes to the directory. */
  async release(): Promise<void> {
    const { ordinal, replica, disk, dataDirectory, retentionMs, bucket } = this.#options;
    const { log, uploader, cleaner } = this.#running;
    this.#releasing = true;
    uploader.flush();
    const expires = ordinal === replica ? log.startPosition < log.durablePosition : cleaner.waitsForAge;
    await this.#copies.run(() =>
      this.#copy(({ owner }) => ({
        owner: { ...owner, released: true },
        expiresAtMs: expires && ordinal !== 0 ? bucket.now() + retentionMs : undefined,
      })),
    );
    await this.#state.deleteUnused();
    const complete =
      log.retention.neededPosition >= (log.segments.all[0]?.basePosition ?? log.durablePosition);
    await writeClaimFile(disk, dataDirectory, { claims: [this.ownership.head.owner.claim], complete });
    this.close();
  }

  /** Ends every request and timer. Without a release, the log is adopted once its owner is found silent. */
  close(): void {
    this.#closing.abort();
    this.#state.close();
    this.#onUpload?.();
    this.#wakeCopier?.();
  }

  readonly #fail = (error: unknown): void => {
    if (this.#closing.signal.aborted) return;
    this.close();
    // An adopter may be quicker than the answer to the release.
    if (!this.#releasing) this.#options.fail(error);
  };

  readonly #publish = (): void => {
    const { log, uploader } = this.#running;
    this.#onUpload?.();
    if (!this.ownership.head.state || uploader.replicatedPosition === this.replicatedPosition) return;
    this.replicatedPosition = uploader.replicatedPosition;
    log.announceReplicated();
  };

  async #keepCopying(): Promise<void> {
    const { clock } = this.#options.bucket;
    const urgentIntervalMs = Math.min(COPY_INTERVAL_MS, this.#options.flushIntervalMs);
    for (let copiedAtMs = -Infinity; !this.#releasing; ) {
      this.#closing.signal.throwIfAborted();
      const urgent = this.#waiters.size > 0 && !this.#copyError;
      const waitMs = copiedAtMs + (urgent ? urgentIntervalMs : COPY_INTERVAL_MS) - clock.now();
      if (waitMs > 0) {
        const { promise, resolve } = Promise.withResolvers<void>();
        const cancel = clock.after(waitMs, resolve);
        this.#wakeCopier = resolve;
        await promise;
        cancel();
        continue;
      }
      copiedAtMs = clock.now();
      try {
        await this.#copies.run(() => this.#copy());
        this.#copyError = undefined;
      } catch (error) {
        // A disk that cannot be read just now, as when descriptors have run out.
        if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
        this.#copyError = `cannot read the log's state to upload it: ${(error as Error).message}`;
      }
    }
  }

  /** The state is read before the upload and stored after it, so it names no record that the bucket lacks. */
  async #copy(lastChange?: (head: Head) => Partial<Head>): Promise<void> {
    const { log, deliveryState, uploader } = this.#running;
    const { ownership } = this;
    const waiters = [...this.#waiters];
    const position = log.bufferedPosition;
    const progress = { floor: log.startPosition, end: log.durablePosition, summary: deliveryState.summary() };
    const { floor, end, summary, state: stored } = ownership.head;
    const changed =
      this.#state.changed || JSON.stringify(progress) !== JSON.stringify({ floor, end, summary });
    if (waiters.length > 0) uploader.flush();
    if (changed || !stored || position > end || lastChange) {
      await this.#state.copy(async (state) => {
        while (uploader.replicatedPosition < position) {
          this.#closing.signal.throwIfAborted();
          await new Promise<void>((resolve) => (this.#onUpload = resolve));
        }
        await ownership.update((head) => ({
          ...progress,
          state,
          spans: spansFrom(head, progress.floor),
          runs: runsOf(log),
          expiresAtMs: undefined,
          ...lastChange?.(head),
        }));
      });
      this.#publish();
    }
    for (const done of waiters) if (this.#waiters.delete(done)) done();
  }

  /** Others adopt a log that has work and whose head stays the same. An idle owner writes nothing. */
  async #keepAlive(): Promise<void> {
    const { ownership } = this;
    const intervalMs = this.#options.takeoverAfterMs / 3;
    const { clock } = this.#options.bucket;
    while (!this.#releasing) {
      const waitMs = ownership.writtenAtMs + intervalMs - clock.now();
      const { summary, end } = ownership.head;
      const running = this.#running as Running | undefined;
      const hasWork = !running || summary.backlogRecords > 0 || running.log.durablePosition > end;
      if (waitMs <= 0 && hasWork) await ownership.update(() => ({}));
      // An idle owner must still learn that it has been replaced.
      else if (waitMs <= 0) await ownership.check();
      running?.uploader.trim();
      await this.#requests.sleep(waitMs > 0 ? waitMs : intervalMs);
    }
  }

  async #keepCleaning(): Promise<void> {
    const { log, uploader, cleaner } = this.#running;
    for (;;) {
      await this.#requests.sleep(CLEAN_INTERVAL_MS);
      if (this.#releasing) return;
      if (uploader.chunkCount >= this.#savedChunkCount + CHUNKS_BETWEEN_SAVES) {
        this.#savedChunkCount = uploader.chunkCount;
        await log.saveProjections();
      }
      await this.#cleanings
        .run(() => cleaner.clean())
        .catch((error: NodeJS.ErrnoException) => {
          // The cursors cannot be saved, which the housekeeping reports.
          if (error.syscall === undefined) throw error;
        });
    }
  }
}

function runsOf({ runs: { all }, startPosition: floor }: TermLog): StoredRun[] {
  return all
    .filter(({ endPosition }, index) => endPosition > floor || index >= all.length - PAST_RUNS_MAX)
    .map(({ id, startPosition }) => ({ id, startPosition }));
}
