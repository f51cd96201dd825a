// Puts together what serves events live: the reactor, tails, streams, and in a cluster the other replicas.
import type { AdminRoute } from '../admin/route.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Route, RouteSettings } from '../net/http/route.ts';
import { StreamServer, streamRoute } from './streams/server.ts';
import { StreamStore } from './streams/store.ts';
import { Reactor } from './reactor/reactor.ts';
import { tailRoute } from './tails/route.ts';
import { Tails } from './tails/tails.ts';

/** Each costs about 14 MiB, idle or not. */
const WRITE_THREADS_MAX = 2;

/** Streams, tails and their subscribers, which all HTTP sources share. */
export interface Live {
  readonly streams: number;
  readonly subscribers: number;
  readonly adminRoutes: AdminRoute[];
  routes(settings: RouteSettings): Route[];
  close(): Promise<void>;
}

/** With a bucket, `streamsLog` shows only what is in it. */
export async function openLive(context: SidecarContext, streamsLog = context.log): Promise<Live> {
  const { log, logger, native, replica, secrets, memoryLimitBytes } = context;
  const store = await StreamStore.open({ ...context, log: streamsLog });
  // The first two cores have their work: the main thread, and the disk and the garbage collector.
  const writeThreads = Math.max(0, Math.min(WRITE_THREADS_MAX, context.threads - 2));
  const reactor = new Reactor({ native, writeThreads, logger, fail: (error) => context.fail(error) });
  const server = new StreamServer(store, reactor, context);
  const tails = new Tails(log, reactor, replica.ordinal);
  const { peersHost } = replica;
  const merged = peersHost
    ? new (await import('./tails/merged-tails.ts')).MergedTails(peersHost, context, tails, reactor)
    : undefined;
  const forward = replica.ordinal > 0 ? await import('./streams/forward.ts') : undefined;

  return {
    get streams() {
      return store.table.byName.size;
    },
    get subscribers() {
      // A merged tail counts once, where its client is.
      const own = Math.max(0, reactor.subscribers - (merged?.peerRoute.readers ?? 0));
      return own + server.longPolls + (merged?.count ?? 0);
    },
    adminRoutes: merged ? [merged.peerRoute] : [],
    routes(settings) {
      const forwarder =
        forward && new forward.Forwarder({ ...settings, host: replica.hostOf(0), secrets, memoryLimitBytes });
      return [
        forwarder
          ? streamRoute((head, caller) => forwarder.plan(head, caller))
          : server.route(settings.longPollTimeoutMs),
        tailRoute({ tails, reactor, replica: replica.ordinal, merged }),
      ];
    },
    async close() {
      await reactor.close();
      merged?.close();
      store.close();
    },
  };
}
