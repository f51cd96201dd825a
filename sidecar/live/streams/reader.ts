import type { Log } from '../../log/contracts.ts';
import { PendingReadError } from '../../log/pending-read.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { EntryCache } from '../reactor/entry-cache.ts';
import { Change, carriesData, unitsOf } from './change.ts';
import type { AppendIndex } from './index/append-index.ts';
import { isJson } from './settings.ts';
import type { Stream } from './stream.ts';

/** Bounds the work of one read when the appends are tiny. */
const CHUNK_APPENDS_MAX = 4096;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const COMMA = 0x2c;

/** Units `[first, next)` of a stream, as a response holds them. */
export class Chunk extends ByteBuffer {
  /** After what was asked for, when retention or damage has taken that. */
  first = 0;
  next = 0;
  hasData = false;
}

/** Reads a stream's data, through its parents where it is a fork. It may throw a PendingReadError. */
export class StreamReader {
  readonly #index: AppendIndex;
  readonly #entries: EntryCache;
  readonly #change = new Change();
  readonly #probe = new Chunk();

  constructor(log: Log, index: AppendIndex) {
    this.#index = index;
    this.#entries = new EntryCache(log);
  }

  /** Fills `chunk` from `from` up to `until`, or to the first record's end past `bytesMax`. */
  read(stream: Stream, from: number, until: number, bytesMax: number, chunk: Chunk): void {
    const json = isJson(stream.contentType);
    let appends = 0;
    let cutShort = false;
    const isFull = (): boolean =>
      chunk.hasData && (cutShort || chunk.length >= bytesMax || appends >= CHUNK_APPENDS_MAX);
    chunk.clear();
    chunk.hasData = false;
    chunk.next = from;
    if (json) chunk.addByte(OPEN_ARRAY);
    while (chunk.next < until && !isFull()) {
      let owner = stream;
      let limit = until;
      for (; owner.parent && chunk.next < owner.forkedAt; owner = owner.parent) {
        limit = Math.min(limit, owner.forkedAt);
      }
      this.#index.scan(owner, chunk.next, (position) => {
        let entry: EntryReader | undefined;
        try {
          entry = this.#entries.at(position);
        } catch (error) {
          // The appends may lie so far apart that they are never all fetched at once.
          if (!(error instanceof PendingReadError && chunk.hasData)) throw error;
          cutShort = true;
          return false;
        }
        if (!entry?.nextRun() || !carriesData(entry.label)) return true;
        if (this.#change.decode(entry).id !== owner.id) return true;
        appends++;
        const start = this.#change.end - unitsOf(entry);
        if (start >= limit) return false;
        chunk.next = Math.max(chunk.next, start);
        if (!chunk.hasData) chunk.first = chunk.next;
        const end = Math.min(this.#change.end, limit);
        if (json) addMessages(entry, start, end, bytesMax, chunk);
        else addBytes(entry, start, end, chunk);
        return chunk.next < limit && !isFull();
      });
      if (!isFull()) chunk.next = limit;
    }
    if (!chunk.hasData) chunk.first = chunk.next;
    if (json) chunk.addByte(CLOSE_ARRAY);
  }

  /** Whether retention has removed what lies at `offset`. Data lost to damage is passed over instead. */
  isTrimmed(stream: Stream, offset: number): boolean {
    return offset < stream.tail && offset < this.oldestOffset(stream);
  }

  oldestOffset(stream: Stream): number {
    if (this.#index.retainedFrom === 0) return 0;
    this.read(stream, 0, stream.tail, 0, this.#probe);
    this.#probe.shrink();
    return this.#probe.first;
  }

  /** The units from `offset` to the end of the append that it is in. */
  unitsLeftInAppend(stream: Stream, offset: number): number {
    this.read(stream, offset, stream.tail, 0, this.#probe);
    this.#probe.shrink();
    if (!this.#probe.hasData || this.#probe.first !== offset) return 0;
    let end = this.#change.end;
    for (let fork = stream; fork.parent && offset < fork.forkedAt; fork = fork.parent) {
      end = Math.min(end, fork.forkedAt);
    }
    return end - offset;
  }
}

function addBytes(entry: EntryReader, start: number, end: number, chunk: Chunk): void {
  entry.nextRecord();
  chunk.append(entry.bytes, entry.valueStart + chunk.next - start, entry.valueStart + end - start);
  chunk.hasData = true;
  chunk.next = end;
}

function addMessages(entry: EntryReader, start: number, end: number, bytesMax: number, chunk: Chunk): void {
  for (let unit = start; unit < end && entry.nextRecord(); unit++) {
    if (unit < chunk.next) continue;
    if (chunk.hasData) chunk.addByte(COMMA);
    chunk.append(entry.bytes, entry.valueStart, entry.valueEnd);
    chunk.hasData = true;
    chunk.next = unit + 1;
    if (chunk.length >= bytesMax) return;
  }
}
