import type { SidecarContext } from '../../sdk/context.ts';
import type { Reactor } from '../reactor/reactor.ts';
import type { Route } from '../../net/http/route.ts';
import { ChunkReplies } from './chunk-replies.ts';
import type { StreamFeed } from './feed.ts';
import { LongPolls } from './long-polls.ts';
import { ReadHandler, type ReadServices } from './reads.ts';
import { readRequest, STREAM_PATH } from './request.ts';
import type { StreamStore } from './store.ts';
import type { Stream } from './stream.ts';
import { WriteHandler } from './writes.ts';

export function streamRoute(plan: Route['plan']): Route {
  return { path: STREAM_PATH, methods: ['GET', 'HEAD', 'POST', 'PUT', 'DELETE'], plan };
}

/** The Durable Streams protocol over a store, for every HTTP source. */
export class StreamServer {
  readonly #services: Omit<ReadServices, 'longPollTimeoutMs'>;
  readonly #recordBytesMax: number;

  constructor(store: StreamStore, reactor: Reactor, { log, logger, limits }: SidecarContext) {
    const feeds = new Map<Stream, StreamFeed>();
    const polls = new LongPolls();
    this.#services = {
      store,
      reactor,
      feeds,
      polls,
      logger,
      replies: new ChunkReplies(store.reader, log.id),
    };
    this.#recordBytesMax = limits.recordBytes;
    store.table.onChange = (stream) => {
      const feed = feeds.size > 0 ? feeds.get(stream) : undefined;
      if (feed) reactor.wake(feed);
      polls.wake(stream);
    };
  }

  get longPolls(): number {
    return this.#services.polls.count;
  }

  route(longPollTimeoutMs: number): Route {
    const services = { ...this.#services, longPollTimeoutMs };
    return streamRoute((head, caller) =>
      head.method === 'GET' || head.method === 'HEAD'
        ? new ReadHandler(services, readRequest(head), caller)
        : new WriteHandler(services.store, this.#recordBytesMax, head, caller),
    );
  }
}
