import { addBase64Data, addTextData, SSE_HEADERS } from '../reactor/sse.ts';
import { ENDING, SseSource, type Frame, GREETING, KEEP_ALIVE, type Place } from '../reactor/sse-source.ts';
import type { ReplyHeaders } from '../../net/http/reply.ts';
import { formatOffset } from './offset.ts';
import { Chunk, type StreamReader } from './reader.ts';
import { isJson, mediaTypeOf } from './settings.ts';
import type { Stream } from './stream.ts';

/** The protocol asks for this, so that a CDN can collapse the readers that come back. */
const LIFETIME_SECONDS = 60;
const BASE64_HEADERS: ReplyHeaders = { ...SSE_HEADERS, 'stream-sse-data-encoding': 'base64' };

const chunk = new Chunk();

function isText({ contentType }: Stream): boolean {
  return isJson(contentType) || mediaTypeOf(contentType).startsWith('text/');
}

export function sseHeaders(stream: Stream): ReplyHeaders {
  return isText(stream) ? SSE_HEADERS : BASE64_HEADERS;
}

/** A stream as SSE. A place's position is an offset in units, and its index the subscriber's cursor. */
export class StreamFeed extends SseSource {
  readonly #stream: Stream;
  readonly #reader: StreamReader;

  constructor(stream: Stream, reader: StreamReader, onUnused: () => void) {
    super(onUnused);
    this.#stream = stream;
    this.#reader = reader;
  }

  override get lifetimeSeconds(): number {
    return LIFETIME_SECONDS;
  }

  hasMore(position: number): boolean {
    return position < this.#stream.tail || this.#stream.closed || this.#stream.deleted;
  }

  aim(place: Place): void {
    place.until = this.#stream.tail;
    if (this.#stream.closed || this.#stream.deleted) place.flags |= ENDING;
  }

  frame({ position, index: cursor, until, flags }: Place, frame: Frame): void {
    const stream = this.#stream;
    // The client comes back, and is then told why it cannot go on.
    frame.last = true;
    if (stream.deleted) return;
    this.#reader.read(stream, position, until, frame.bytesWanted, chunk);
    if (chunk.first > position && this.#reader.isTrimmed(stream, position)) return;
    const upToDate = chunk.next === until;
    frame.last = upToDate && (flags & ENDING) !== 0;
    frame.nextPosition = chunk.next;
    if (flags & KEEP_ALIVE) frame.addText(': keep-alive\n\n');
    if (chunk.hasData) {
      frame.addText('event: data\n');
      if (isText(stream)) addTextData(frame, chunk.bytes, 0, chunk.length, 'data:');
      else addBase64Data(frame, chunk.bytes, 0, chunk.length, 'data:');
      frame.addText('\n');
    }
    chunk.shrink();
    if (chunk.next === position && !(flags & (GREETING | ENDING))) return;
    const state = frame.last ? '"streamClosed":true' : `"streamCursor":"${cursor}"`;
    frame.addText(
      `event: control\ndata:{"streamNextOffset":"${formatOffset(stream, chunk.next)}",${state}` +
        `${upToDate ? ',"upToDate":true' : ''}}\n\n`,
    );
  }
}
