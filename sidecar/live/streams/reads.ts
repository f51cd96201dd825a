import type { Logger } from 'pino';
import type { Reactor } from '../reactor/reactor.ts';
import { Problem } from '../../codec/problem.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Caller, Exchange, Handler } from '../../net/http/route.ts';
import { DELETED, metadataHeaders, NOT_FOUND, TRIMMED } from './answers.ts';
import type { ChunkReplies } from './chunk-replies.ts';
import { StreamFeed, sseHeaders } from './feed.ts';
import { PendingReadError } from '../../log/pending-read.ts';
import type { LongPolls, Poll } from './long-polls.ts';
import { nextCursor, unitsAt } from './offset.ts';
import type { ReadRequest } from './request.ts';
import type { StreamStore } from './store.ts';
import type { Stream } from './stream.ts';

export interface ReadServices {
  store: StreamStore;
  reactor: Reactor;
  feeds: Map<Stream, StreamFeed>;
  replies: ChunkReplies;
  polls: LongPolls;
  logger: Logger;
  longPollTimeoutMs: number;
}

const WAIT_MS_MAX = 15_000;
const UNREADABLE = new Problem(503, 'the stream cannot be read at present', {
  headers: { 'retry-after': '1' },
});

const REVOKED = new Problem(401, 'the bearer token is no longer known', {
  headers: { 'www-authenticate': 'Bearer error="invalid_token"' },
});

export function problemOf(error: unknown): Problem {
  return error instanceof Problem ? error : UNREADABLE;
}

/** Calls `read` once the stream's writes can be seen, and again whenever it had to wait for the index. */
export async function whenReadable(store: StreamStore, name: string, read: () => void): Promise<void> {
  // Writes wait for as long as the disk is full, and a read must not.
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((_, reject) => (timer = setTimeout(reject, WAIT_MS_MAX, UNREADABLE)));
  try {
    for (let ready = store.beforeRead(name); ; ) {
      await Promise.race([late, ready]);
      try {
        return read();
      } catch (error) {
        if (!(error instanceof PendingReadError)) throw error;
        ready = error.ready;
      }
    }
  } finally {
    clearTimeout(timer);
  }
}

/** Serves every GET or HEAD with one head. */
export class ReadHandler implements Handler<Poll | undefined> {
  readonly #services: ReadServices;
  readonly #request: ReadRequest;
  readonly #caller: Caller;

  constructor(services: ReadServices, request: ReadRequest, caller: Caller) {
    this.#services = services;
    this.#request = request;
    this.#caller = caller;
  }

  serve(exchange: Exchange<Poll | undefined>): void {
    exchange.state = undefined;
    this.#attempt(exchange, () => this.#begin(exchange));
  }

  cancel(exchange: Exchange<Poll | undefined>): void {
    if (exchange.state) this.#services.polls.end(exchange.state);
  }

  /** At once where it can, since promises would cost a subscriber more than all that it keeps. */
  #attempt(exchange: Exchange, read: () => void): void {
    const { store } = this.#services;
    try {
      if (store.isReadable(this.#request.name)) return read();
    } catch (error) {
      if (!(error instanceof PendingReadError)) return this.#refuse(exchange, error);
    }
    whenReadable(store, this.#request.name, read).catch((error) => this.#refuse(exchange, error));
  }

  #refuse(exchange: Exchange, error: unknown): void {
    if (!(error instanceof Problem)) this.#services.logger.error({ err: error }, 'cannot read a stream');
    exchange.refuse(problemOf(error));
  }

  #begin(exchange: Exchange<Poll | undefined>): void {
    const { store, polls, longPollTimeoutMs } = this.#services;
    const { name, mode } = this.#request;
    const { grant } = this.#caller;
    if (grant?.revoked) throw REVOKED;
    const stream = store.table.byName.get(name);
    if (!stream || stream.deleted) throw stream ? DELETED : NOT_FOUND;
    if (mode === 'head') {
      const headers = { ...metadataHeaders(stream, stream), 'cache-control': 'no-store' };
      return exchange.reply(new Reply(200, headers, '', { headOnly: true }));
    }
    stream.touch();
    const from = this.#startOf(stream);
    if (mode === 'sse') return this.#subscribe(exchange, stream, from);
    if (mode === 'catch-up' || from < stream.tail || stream.closed)
      return this.#answer(exchange, stream, from);
    const detach = grant?.onRevoke(() => this.cancel(exchange));
    exchange.state = polls.wait(stream, longPollTimeoutMs, () => {
      detach?.();
      exchange.state = undefined;
      this.#attempt(exchange, () => this.#answer(exchange, stream, from));
    });
  }

  #startOf(stream: Stream): number {
    const { offset } = this.#request;
    if (offset === 'now') return stream.tail;
    if (offset === 'start') return this.#services.store.reader.oldestOffset(stream);
    const units = unitsAt(offset, stream, stream.tail);
    if (units instanceof Problem) throw units;
    return units;
  }

  #answer(exchange: Exchange, stream: Stream, from: number): void {
    if (this.#caller.grant?.revoked) throw REVOKED;
    if (stream.deleted) throw stream.gone ? NOT_FOUND : DELETED;
    exchange.reply(this.#services.replies.make(stream, from, this.#request, this.#caller));
  }

  #subscribe(exchange: Exchange, stream: Stream, from: number): void {
    const { store, reactor, feeds } = this.#services;
    if (store.reader.isTrimmed(stream, from)) throw TRIMMED;
    const feed = feeds.get(stream) ?? new StreamFeed(stream, store.reader, () => feeds.delete(stream));
    feeds.set(stream, feed);
    const place = { position: from, index: nextCursor(this.#request.cursor), flags: 0 };
    reactor.subscribe(exchange, sseHeaders(stream), this.#caller, feed, place);
  }
}
