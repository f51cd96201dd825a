import { hash } from 'node:crypto';
import { Problem } from '../../codec/problem.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Caller } from '../../net/http/route.ts';
import { NEXT_OFFSET, TRIMMED } from './answers.ts';
import { formatOffset, nextCursor } from './offset.ts';
import { Chunk, type StreamReader } from './reader.ts';
import type { ReadRequest } from './request.ts';
import type { Stream } from './stream.ts';

const CHUNK_BYTES_MAX = 1024 * 1024;
/** While slow readers hold this much, the others get small chunks, which a socket takes at once. */
const HELD_BYTES_HIGH = 16 * 1024 * 1024;
const SMALL_CHUNK_BYTES_MAX = 8 * 1024;
/** Beyond this, only a small chunk is sent; a large record has to wait. */
const HELD_BYTES_MAX = 32 * 1024 * 1024;

const BUSY = new Problem(503, 'too many large reads are under way', { headers: { 'retry-after': '1' } });

class SharedChunk extends Chunk {
  key = '';
  users = 0;
}

/** Answers catch-up reads and long-polls in bounded memory. Readers at the same place share one body. */
export class ChunkReplies {
  readonly #reader: StreamReader;
  /** Keeps entity tags apart from those of another data directory. */
  readonly #tagPrefix: string;
  #latest: SharedChunk | undefined;
  #heldBytes = 0;

  constructor(reader: StreamReader, logId: string) {
    this.#reader = reader;
    this.#tagPrefix = hash('sha256', logId).slice(0, 8);
  }

  make(stream: Stream, from: number, request: ReadRequest, caller: Caller): Reply {
    const chunk = this.#read(stream, from);
    const upToDate = chunk.next === stream.tail;
    const ended = upToDate && stream.closed;
    const polled = request.mode === 'long-poll';
    const headers: Record<string, string> = { [NEXT_OFFSET]: formatOffset(stream, chunk.next) };
    if (upToDate) headers['stream-up-to-date'] = 'true';
    if (ended) headers['stream-closed'] = 'true';
    else if (polled) headers['stream-cursor'] = `${nextCursor(request.cursor)}`;
    headers['cache-control'] = 'no-store';
    if (polled && !chunk.hasData) return new Reply(204, headers);

    if (request.offset !== 'now') {
      const tag = `"${this.#tagPrefix}:${stream.id}:${from}:${chunk.next}${ended ? ':c' : upToDate ? ':u' : ''}"`;
      headers.etag = tag;
      // A cached "up to date" would hide later appends, except from a poller, who asks on at once.
      const lasting = polled || !upToDate;
      const scope = caller.tokenName || caller.secure ? 'private' : 'public';
      headers['cache-control'] =
        `${scope}, ${lasting ? 'max-age=60, stale-while-revalidate=300' : 'no-cache'}`;
      if (request.ifNoneMatch === '*' || request.ifNoneMatch?.includes(tag)) return new Reply(304, headers);
    }
    headers['content-type'] = stream.contentType;
    // Whoever can write chooses the type, and must not get to run a page on this origin.
    headers['content-security-policy'] = 'sandbox';
    chunk.users++;
    return new Reply(200, headers, chunk.view(), { release: () => this.#release(chunk) });
  }

  #read(stream: Stream, from: number): SharedChunk {
    const key = `${stream.id}/${from}/${stream.tail}`;
    if (this.#latest?.key === key) return this.#latest;
    const chunk = new SharedChunk();
    const bytesMax = this.#heldBytes < HELD_BYTES_HIGH ? CHUNK_BYTES_MAX : SMALL_CHUNK_BYTES_MAX;
    try {
      this.#reader.read(stream, from, stream.tail, bytesMax, chunk);
      if (chunk.first > from && this.#reader.isTrimmed(stream, from)) throw TRIMMED;
      if (this.#heldBytes > HELD_BYTES_MAX && chunk.length > 2 * SMALL_CHUNK_BYTES_MAX) throw BUSY;
    } catch (error) {
      chunk.release();
      throw error;
    }
    chunk.key = key;
    chunk.users = 1;
    this.#heldBytes += chunk.bytes.length;
    if (this.#latest) this.#release(this.#latest);
    else setImmediate(() => this.#forgetLatest());
    this.#latest = chunk;
    return chunk;
  }

  #forgetLatest(): void {
    if (this.#latest) this.#release(this.#latest);
    this.#latest = undefined;
  }

  #release(chunk: SharedChunk): void {
    if (--chunk.users > 0) return;
    this.#heldBytes -= chunk.bytes.length;
    chunk.release();
  }
}
