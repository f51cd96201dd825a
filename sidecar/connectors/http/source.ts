import type { HttpSourceSpec } from '../../../crds/sources/http.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { createTlsServer } from '../../net/auth/tls.ts';
import { Tokens } from '../../net/auth/tokens.ts';
import type { StartSource } from '../../sdk/source.ts';
import { IngestRoute } from './ingest-route.ts';
import { LaneContext, timeoutsOf } from '../../net/http/lane-context.ts';
import { Origins } from '../../net/http/origins.ts';
import { Router } from '../../net/http/router.ts';
import { HttpServer } from '../../net/http/server.ts';
import { spreadOverThreads } from '../../workers/main-side.ts';

const OTLP_PATHS = ['/v1/logs', '/v1/traces', '/v1/metrics'];

export const start: StartSource = async (spec, context) => {
  const http = spec.http as HttpSourceSpec;
  const { logger, limits } = context;
  const timeouts = timeoutsOf(http, Boolean(context.replica.peersHost));
  const tokens = new Tokens(spec.tokens, context.secrets);
  const router = new Router({
    routes: [
      new IngestRoute(http.keepHeaders, limits),
      ...context.live.routes({
        longPollTimeoutMs: toMilliseconds(http.longPollTimeout),
        port: http.port,
        tls: http.tls,
      }),
    ],
    lazyRoutes: {
      paths: OTLP_PATHS,
      load: async () => (await import('../otlp/http.ts')).otlpRoutes(context),
    },
    tokens,
    origins: new Origins(http.allowedOrigins),
    secure: http.tls !== undefined,
    logger,
  });
  const server = new HttpServer(new LaneContext(context.intake, router, limits, timeouts));
  let tls: ReturnType<typeof createTlsServer> | undefined;
  const stop = async (deadline: AbortSignal): Promise<void> => {
    await server.stop(deadline);
    tls?.close();
    tokens.close();
  };
  try {
    tls =
      http.tls &&
      createTlsServer(http.tls, context, {
        ALPNProtocols: ['http/1.1', 'http/1.0'],
        handshakeTimeout: timeouts.readMs,
      });
    await server.listen({
      host: context.bindAddress,
      port: http.port,
      native: context.native,
      tls,
      logger,
      spread: (fast) => spreadOverThreads(fast, spec, context),
    });
  } catch (error) {
    await stop(AbortSignal.abort());
    throw error;
  }
  return { health: () => ({}), stop, setLoopbackOnly: (on) => server.setLoopbackOnly(on) };
};
