import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6 } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { ServerTls } from '../../crds/fields.ts';
import { type ListeningPort, listeningPort, type SourceSpec, sourceKind } from '../../crds/source.ts';
import type { CheckContext } from '../sdk/check.ts';

/** The check of every source that listens. A port in use is no failure, since the pipeline may be running. */
export async function checkSource(spec: SourceSpec, { bindAddress, secrets }: CheckContext): Promise<string> {
  const { tls } = spec[sourceKind(spec)] as { tls?: ServerTls };
  if (tls) createSecureContext(secrets.serverTls(tls));
  const { port, protocol } = listeningPort(spec) as ListeningPort;
  const socket =
    protocol === 'UDP'
      ? createSocket(isIPv6(bindAddress) ? 'udp6' : 'udp4').bind(port, bindAddress)
      : createServer().listen(port, bindAddress);
  try {
    await once(socket, 'listening');
    return `${protocol} port ${port} is free`;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    return `${protocol} port ${port} is in use, which is right only if this pipeline is running`;
  } finally {
    socket.close();
  }
}
