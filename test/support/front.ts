// An HTTP server in front of another, to refuse requests or to lose replies.
import { once } from 'node:events';
import { createServer, type IncomingMessage, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { defer, type Scope } from './weir.ts';

export async function startFront(scope: Scope, target: { host: string; port: number }) {
  const server = createServer((request, response) => {
    const status = front.refuse(request);
    if (status) return void request.resume().on('end', () => response.writeHead(status).end());
    const { method, url: path, headers } = request;
    const outgoing = forward({ host: target.host, port: target.port, method, path, headers, agent: false });
    outgoing.on('error', () => response.destroy());
    request.on('error', () => outgoing.destroy()).pipe(outgoing);
    outgoing.on('response', (reply) => {
      reply.on('error', () => response.destroy());
      if (front.losesReply(request)) reply.resume().on('end', () => response.destroy());
      else reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const front = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** The status to answer with in place of the target. It may also change the request's headers. */
    refuse: (_request: IncomingMessage): number | undefined => undefined,
    /** Asked once the target has answered. */
    losesReply: (_request: IncomingMessage): boolean => false,
  };
  defer(scope, () => server.close().closeAllConnections());
  return front;
}
