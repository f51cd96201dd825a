// Fetches back what has left the disk, ahead of whoever reads it, into files that may go at any time.
import { join } from 'node:path';
import type { Disk } from '../disk/disk.ts';
import { PendingReadError } from '../log/pending-read.ts';
import { type Chunk, CHUNK_HEADER_BYTES, framesOf, listChunks } from './chunks.ts';
import type { Head } from './head.ts';
import type { Requests } from './requests.ts';

const LISTED_CHUNKS = 256;
const AHEAD_BYTES_MAX = 32 * 1024 * 1024;
const AHEAD_CHUNKS_MAX = 64;
const FETCHES_MAX = 32;
const KNOWN_CHUNKS_MAX = 8192;
const FILES_MAX = 2048;
/** How long a chunk is kept, whatever the budget, for a reader that is known to come for it. */
const PINNED_MS = 2000;
const RETRY_MS = 1000;
/** A reader that waits is told this soon that the bucket is down. */
const WAIT_MS_MAX = 2000;

export interface CacheOptions {
  requests: Requests;
  ordinal: number;
  head(this: void): Head;
  /** Nothing at or past this is in the bucket, or worth fetching. */
  endPosition(this: void): number;
  /** A new owner deletes chunks too. Rejects if that is why one is missing. */
  beforeDamage(this: void): Promise<void>;
  disk: Disk;
  directory: string;
  bytesMax: number;
  /** A chunk passes through memory whole. */
  fetchingBytesMax: number;
}

interface Entry {
  /** Without a key it is a gap, which reads as zeroes: readers report that as damage, and go on. */
  key: string | undefined;
  start: number;
  end: number;
  state: 'listed' | 'queued' | 'fetching' | 'cached';
  /** Of its file, while it is cached. */
  bytes: number;
  pinnedUntilMs: number;
  /** The last turn of the event loop in which it was read. */
  turn: number;
}

export class ChunkCache {
  bytes = 0;
  readonly #options: CacheOptions;
  /** In log order, with no overlaps. */
  #known: Entry[] = [];
  /** The least recently used first. */
  readonly #cached = new Set<Entry>();
  readonly #queue: Entry[] = [];
  readonly #listings = new Set<number>();
  #fetchCount = 0;
  #fetchingBytes = 0;
  #failure: string | undefined;
  #change: PromiseWithResolvers<void> | undefined;
  #turn = 0;
  #turnEnds = false;

  private constructor(options: CacheOptions) {
    this.#options = options;
  }

  static async open(options: CacheOptions): Promise<ChunkCache> {
    const { disk, directory } = options;
    await disk.makeDirectory(directory);
    for (const name of disk.list(directory)) disk.remove(join(directory, name));
    return new ChunkCache(options);
  }

  /** Reads from one chunk, or throws a PendingReadError. */
  read(position: number, target: Buffer, length: number): number {
    const index = this.#indexOf(position);
    const entry = this.#known[index];
    if (!entry || entry.start > position) {
      this.#list(position);
      throw this.#pending(position);
    }
    const count = Math.min(length, entry.end - position);
    if (entry.key === undefined) return target.fill(0, 0, count) && count;
    if (entry.state !== 'cached') {
      entry.pinnedUntilMs = Infinity;
      if (entry.state === 'queued') this.#queue.splice(this.#queue.indexOf(entry), 1);
      if (entry.state !== 'fetching') this.#enqueue(entry, 0);
      this.#readAhead(index);
      throw this.#pending(position);
    }
    const file = this.#options.disk.open(this.#pathOf(entry), 'read');
    try {
      target.fill(0, file.read(target, 0, count, CHUNK_HEADER_BYTES + position - entry.start), count);
    } finally {
      file.close();
    }
    this.#touch(entry);
    this.#readAhead(index);
    return count;
  }

  /** The first entry that ends after `position`. */
  #indexOf(position: number): number {
    let low = 0;
    for (let high = this.#known.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#known[middle].end > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #pathOf({ start }: Entry): string {
    return join(this.#options.directory, `${start}.chunk`);
  }

  #touch(entry: Entry): void {
    this.#cached.delete(entry);
    this.#cached.add(entry);
    entry.pinnedUntilMs = 0;
    entry.turn = this.#turn;
    if (this.#turnEnds) return;
    this.#turnEnds = true;
    queueMicrotask(() => {
      this.#turn++;
      this.#turnEnds = false;
    });
  }

  #pending(position: number): PendingReadError {
    const { clock, health } = this.#options.requests.bucket;
    // A large request is read from its end backwards, and needs all its chunks at once.
    for (const entry of this.#cached) {
      if (entry.turn === this.#turn && entry.start > position)
        entry.pinnedUntilMs = clock.now() + WAIT_MS_MAX + PINNED_MS;
    }
    if (!this.#change) {
      const change = (this.#change = Promise.withResolvers());
      const cancel = clock.after(WAIT_MS_MAX, () => this.#announce());
      void change.promise.then(cancel);
    }
    const failure = this.#failure ?? health.error;
    return new PendingReadError(this.#change.promise, failure && `cannot fetch from the bucket: ${failure}`);
  }

  #announce(): void {
    this.#change?.resolve();
    this.#change = undefined;
  }

  #readAhead(index: number): void {
    const { bytesMax, endPosition } = this.#options;
    let position = this.#known[index].end;
    const limit = position + Math.min(AHEAD_BYTES_MAX, bytesMax / 2);
    for (let next = index + 1; next <= index + AHEAD_CHUNKS_MAX && position < endPosition(); next++) {
      const entry = this.#known[next];
      if (entry?.start !== position) {
        this.#list(position);
        break;
      }
      if (entry.end > limit) break;
      if (entry.state === 'listed' && entry.key !== undefined && this.#queue.length < 4 * AHEAD_CHUNKS_MAX)
        this.#enqueue(entry, this.#queue.length);
      position = entry.end;
    }
    this.#startFetches();
  }

  #enqueue(entry: Entry, place: number): void {
    entry.state = 'queued';
    this.#queue.splice(place, 0, entry);
  }

  #list(position: number): void {
    if (this.#listings.has(position) || this.#listings.size >= FETCHES_MAX) return;
    this.#listings.add(position);
    const { requests, ordinal, head, endPosition, beforeDamage } = this.#options;
    const list = async (): Promise<void> => {
      const knownEnd = endPosition();
      const chunks = await listChunks(requests, ordinal, head(), position, LISTED_CHUNKS);
      const gapEnd = Math.min(chunks[0]?.start ?? knownEnd, knownEnd);
      if (gapEnd > position) await beforeDamage();
      this.#trimKnown();
      if (gapEnd > position) this.#add({ key: undefined, start: position, end: gapEnd });
      for (const chunk of chunks) if (chunk.start < knownEnd) this.#add(chunk);
    };
    this.#work(list(), () => this.#listings.delete(position));
  }

  #add({ key, start, end }: Pick<Chunk, 'start' | 'end'> & { key: string | undefined }): void {
    const index = this.#indexOf(start);
    const nextStart = this.#known[index]?.start ?? Infinity;
    if (nextStart <= start) return;
    const entry = { key, start, end: Math.min(end, nextStart), bytes: 0, pinnedUntilMs: 0, turn: -1 };
    this.#known.splice(index, 0, { ...entry, state: 'listed' });
  }

  #trimKnown(): void {
    if (this.#known.length > KNOWN_CHUNKS_MAX)
      this.#known = this.#known.filter(({ state }) => state !== 'listed');
  }

  #startFetches(): void {
    while (this.#queue.length > 0 && this.#fetchCount < FETCHES_MAX) {
      const entry = this.#queue[0];
      const bytes = entry.end - entry.start;
      if (this.#fetchCount > 0 && this.#fetchingBytes + bytes > this.#options.fetchingBytesMax) return;
      this.#queue.shift();
      entry.state = 'fetching';
      this.#fetchCount++;
      this.#fetchingBytes += bytes;
      this.#work(this.#fetch(entry), () => {
        if (entry.state === 'fetching') entry.state = 'listed';
        this.#fetchCount--;
        this.#fetchingBytes -= bytes;
        this.#startFetches();
      });
    }
  }

  #work(work: Promise<void>, after: () => void): void {
    const { requests } = this.#options;
    const finish = (): void => {
      after();
      this.#announce();
    };
    work
      .then(
        () => (this.#failure = undefined),
        (error: Error) => {
          this.#failure = error.message;
          return requests.sleep(RETRY_MS);
        },
      )
      // Once the log is closed, nobody is woken to ask again.
      .then(finish, () => {});
  }

  async #fetch(entry: Entry): Promise<void> {
    const { requests, disk, beforeDamage } = this.#options;
    const key = entry.key as string;
    const object = await requests.get(key);
    if (!object) {
      await beforeDamage();
      entry.key = undefined;
      return;
    }
    framesOf(object.bytes, key);
    entry.bytes = object.bytes.length;
    this.#evict(entry.bytes);
    const file = disk.open(this.#pathOf(entry), 'create');
    try {
      file.write(object.bytes, 0, object.bytes.length, 0);
    } catch (error) {
      disk.remove(this.#pathOf(entry));
      this.#evict(Infinity);
      throw error;
    } finally {
      file.close();
    }
    entry.state = 'cached';
    if (entry.pinnedUntilMs > 0) entry.pinnedUntilMs = requests.bucket.clock.now() + PINNED_MS;
    this.bytes += entry.bytes;
    this.#cached.add(entry);
  }

  #evict(wantedBytes: number): void {
    const { requests, disk, bytesMax } = this.#options;
    const nowMs = requests.bucket.clock.now();
    // What has been read goes before what was fetched ahead, which is still to be read.
    for (const unread of [false, true]) {
      for (const entry of this.#cached) {
        if (this.bytes + wantedBytes <= bytesMax && this.#cached.size < FILES_MAX) return;
        if (entry.pinnedUntilMs > nowMs || entry.turn < 0 !== unread) continue;
        disk.remove(this.#pathOf(entry));
        this.#cached.delete(entry);
        this.bytes -= entry.bytes;
        Object.assign(entry, { state: 'listed', pinnedUntilMs: 0, turn: -1 });
      }
    }
  }
}
