// Copies the durable log to the bucket in chunks, several at once, and finds the replicated position.
import { invariant } from '../base/invariant.ts';
import type { TermLog } from '../log/term-log.ts';
import { ChunkMaker, type MadeChunk } from './chunk-maker.ts';
import { chunkKey } from './chunks.ts';
import type { Ownership } from './ownership.ts';
import type { Requests } from './requests.ts';

const UPLOADS_MAX = 16;
/** Uploads are held in memory, up to the size of this many full chunks. */
export const FULL_CHUNKS_MAX = 3;
const READ_AGAIN_MS = 1000;

export interface UploaderOptions {
  log: TermLog;
  requests: Requests;
  ownership: Ownership;
  flushIntervalMs: number;
  chunkBytes: number;
  onReplicated(this: void): void;
  /** For a rejection of the ownership's check, or a bug. */
  fail(this: void, error: unknown): void;
}

interface Upload {
  end: number;
  done: boolean;
}

export class Uploader {
  /** The end of the unbroken run of chunks that were stored while the log was ours. */
  replicatedPosition: number;
  chunkCount = 0;
  /** Why the disk could not be read, while it cannot. */
  error: string | undefined;
  readonly #options: UploaderOptions;
  /** In log order, from the first that is not done. */
  readonly #uploads: Upload[] = [];
  /** For each range that is not replicated yet: where it ends, and when it began to wait. */
  readonly #waits: { end: number; sinceMs: number }[] = [];
  readonly #maker: ChunkMaker;
  #begunPosition: number;
  #storedPosition: number;
  #begunAtMs = -Infinity;
  #urgentPosition = 0;
  #activeCount = 0;
  #activeBytes = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(options: UploaderOptions, position: number) {
    this.#options = options;
    this.#maker = new ChunkMaker(options.log, options.chunkBytes);
    this.replicatedPosition = this.#begunPosition = this.#storedPosition = position;
    options.requests.signal.addEventListener('abort', () => this.#cancelTimer?.());
  }

  /** For how long the oldest durable byte that is not replicated has waited, to within a second. */
  get lagMs(): number {
    return this.#waits.length > 0 ? this.#options.requests.bucket.clock.now() - this.#waits[0].sinceMs : 0;
  }

  /** Uploads what is durable now without waiting for the interval. */
  flush(): void {
    this.#urgentPosition = this.#options.log.durablePosition;
    this.poll();
  }

  /** Call it whenever the durable position moves. */
  poll(): void {
    const { log, requests, chunkBytes, flushIntervalMs } = this.#options;
    if (requests.signal.aborted) return;
    const nowMs = requests.bucket.clock.now();
    this.#noteWait(nowMs);
    while (this.#begunPosition < log.durablePosition) {
      if (this.#activeCount >= UPLOADS_MAX || this.#activeBytes > (FULL_CHUNKS_MAX - 1) * chunkBytes) return;
      // The first write after a pause goes at once, so a quiet caller waits for no interval.
      const waitMs = this.#begunAtMs + flushIntervalMs - nowMs;
      const full = log.durablePosition - this.#begunPosition >= chunkBytes;
      if (waitMs > 0 && !full && this.#begunPosition >= this.#urgentPosition) return this.#pollAfter(waitMs);
      let chunk: MadeChunk;
      try {
        chunk = this.#maker.make(this.#begunPosition);
        this.error = undefined;
      } catch (error) {
        this.error = `cannot read the log to upload it: ${(error as Error).message}`;
        return this.#pollAfter(READ_AGAIN_MS);
      }
      this.#begunAtMs = nowMs;
      this.#upload(chunk).catch(this.#options.fail);
    }
  }

  /** Gives memory back once there is nothing to upload. Call it now and then. */
  trim(): void {
    if (this.#waits.length === 0) this.#maker.trim();
  }

  #noteWait(nowMs: number): void {
    const end = this.#options.log.durablePosition;
    const last = this.#waits.at(-1);
    if (end <= (last?.end ?? this.replicatedPosition)) return;
    // In a long outage the steps grow, so that the list stays short.
    const stepMs = last && last.end <= this.#begunPosition ? 0 : Math.max(1000, this.lagMs / 64);
    if (last && nowMs - last.sinceMs < stepMs) last.end = end;
    else this.#waits.push({ end, sinceMs: nowMs });
  }

  #pollAfter(delayMs: number): void {
    this.#cancelTimer ??= this.#options.requests.bucket.clock.after(delayMs, () => {
      this.#cancelTimer = undefined;
      this.poll();
    });
  }

  async #upload(chunk: MadeChunk): Promise<void> {
    const { log, requests, ownership } = this.#options;
    const { bytes, bufferBytes } = chunk;
    const start = this.#begunPosition;
    const upload = { end: chunk.end, done: false };
    const dependsOn = Math.min(start, log.segments.all[log.segments.indexOf(start)].dependsOnPosition);
    const key = chunkKey(ownership.ordinal, {
      epoch: ownership.head.epoch,
      start,
      end: upload.end,
      dependsOn,
    });
    this.#begunPosition = upload.end;
    this.#uploads.push(upload);
    this.#activeCount++;
    this.#activeBytes += bufferBytes;
    let attempts = 0;
    await requests.retry((store) => {
      attempts++;
      return store.put(key, bytes);
    });
    // An attempt that failed may still be reading the buffer.
    if (attempts === 1) this.#maker.recycle(chunk);
    this.#activeCount--;
    this.#activeBytes -= bufferBytes;
    this.chunkCount++;
    upload.done = true;
    const before = this.#storedPosition;
    while (this.#uploads[0]?.done) this.#storedPosition = (this.#uploads.shift() as Upload).end;
    const confirmed = this.#storedPosition > before ? this.#confirm() : undefined;
    this.poll();
    await confirmed;
  }

  /** Whoever claims the log after the check finds every chunk that was stored before the check began. */
  async #confirm(): Promise<void> {
    const position = this.#storedPosition;
    await this.#options.ownership.check();
    if (position <= this.replicatedPosition) return;
    invariant(position <= this.#options.log.durablePosition, 'only durable bytes are replicated', position);
    this.replicatedPosition = position;
    while (this.#waits[0]?.end <= position) this.#waits.shift();
    this.#options.onReplicated();
  }
}
