import { toMilliseconds } from '../../../crds/units.ts';
import { Tokens } from '../../net/auth/tokens.ts';
import type { Source, SourceContext } from '../../sdk/source.ts';
import type { SourceSpecOf } from '../../../crds/source.ts';
import type { FastLane } from '../../net/http/fast/lane.ts';
import type { Route, RouteSettings } from '../../net/http/route.ts';
import { IngestRoute } from './ingest-route.ts';
import { type Lane, LaneContext, timeoutsOf } from '../../net/http/lane-context.ts';
import { Origins } from '../../net/http/origins.ts';
import { Router } from '../../net/http/router.ts';
import { startHttpSource } from '../../net/http/source.ts';

const ROUTE_PATHS = {
  ingest: ['/v1/ingest/'],
  tail: ['/v1/tail/'],
  streams: ['/v1/stream/'],
  otlp: ['/v1/logs', '/v1/traces', '/v1/metrics'],
};

/** What the layers above give to this source alone. */
export interface HttpServices {
  /** The routes of streams and tails, which all HTTP sources share. */
  liveRoutes(settings: RouteSettings): Route[];
  /** Lets further threads take some of the lane's connections. */
  spread(fast: FastLane, spec: SourceSpecOf<'http'>, context: SourceContext): Lane;
}

export async function start(
  spec: SourceSpecOf<'http'>,
  context: SourceContext,
  services: HttpServices,
): Promise<Source> {
  const http = spec.http;
  const { logger, limits } = context;
  const timeouts = timeoutsOf(http, Boolean(context.replica.peersHost));
  const tokens = new Tokens(spec.tokens, context.secrets);
  const isServed = (path: string): boolean =>
    http.routes?.some((name) => ROUTE_PATHS[name].includes(path)) ?? true;
  const router = new Router({
    notFound: http.routes && `no such route; this source's routes are: ${http.routes.join(', ')}`,
    routes: [
      new IngestRoute(http, limits),
      ...services.liveRoutes({
        longPollTimeoutMs: toMilliseconds(http.longPollTimeout),
        port: http.port,
        tls: http.tls,
      }),
    ].filter(({ path }) => isServed(path)),
    lazyRoutes: {
      paths: ROUTE_PATHS.otlp.filter((path) => isServed(path)),
      load: async () => (await import('../otlp/http.ts')).otlpRoutes(context),
    },
    tokens,
    origins: new Origins(http.allowedOrigins),
    secure: http.tls !== undefined,
    logger,
  });
  const options = {
    port: http.port,
    tls: http.tls,
    spread: (fast: FastLane) => services.spread(fast, spec, context),
    onStopped: () => tokens.close(),
  };
  return startHttpSource(new LaneContext(context.intake, router, limits, timeouts), options, context);
}
