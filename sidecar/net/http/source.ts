// An HTTP server as a source: its TLS, its start and its stop.
import type { ServerTls } from '../../../crds/fields.ts';
import type { Source, SourceContext } from '../../sdk/source.ts';
import { createTlsServer } from '../auth/tls.ts';
import type { LaneContext } from './lane-context.ts';
import { HttpServer, type ListenOptions } from './server.ts';

export interface HttpSourceOptions extends Pick<ListenOptions, 'port' | 'spread'> {
  tls: ServerTls | undefined;
  /** Called once: when the source has stopped, or has failed to start. */
  onStopped(): void;
}

export async function startHttpSource(
  lanes: LaneContext,
  options: HttpSourceOptions,
  context: SourceContext,
): Promise<Source> {
  const { bindAddress: host, native, logger } = context;
  const server = new HttpServer(lanes);
  let tls: ListenOptions['tls'];
  const stop = async (deadline: AbortSignal): Promise<void> => {
    await server.stop(deadline);
    tls?.close();
    options.onStopped();
  };
  try {
    const settings = { ALPNProtocols: ['http/1.1', 'http/1.0'], handshakeTimeout: lanes.timeouts.readMs };
    tls = options.tls && createTlsServer(options.tls, context, settings);
    await server.listen({ host, port: options.port, native, tls, logger, spread: options.spread });
  } catch (error) {
    await stop(AbortSignal.abort());
    throw error;
  }
  return {
    health: () => ({ readRequests: server.readRequests }),
    stop,
    setLoopbackOnly: (on) => server.setLoopbackOnly(on),
    shedConnections: () => server.shedConnections(),
  };
}
