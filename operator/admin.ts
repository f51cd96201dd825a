import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';

/** Serves /healthz, /readyz and /metrics, and any further routes by their paths. */
export async function serveAdmin(
  host: string,
  port: number,
  registry: Registry,
  isReady: () => boolean,
  routes: Record<string, (response: ServerResponse, query: URLSearchParams) => void> = {},
): Promise<Server> {
  const server = createServer((request, response) => {
    const [path, query] = (request.url ?? '').split('?');
    if (Object.hasOwn(routes, path)) {
      routes[path](response, new URLSearchParams(query));
    } else if (path === '/metrics') {
      registry.metrics().then(
        (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
        () => response.writeHead(500).end(),
      );
    } else if (path === '/healthz' || path === '/readyz') {
      const ok = path === '/healthz' || isReady();
      response.writeHead(ok ? 200 : 503).end(ok ? 'ok\n' : 'still reading the cluster\n');
    } else {
      response.writeHead(404).end();
    }
  });
  await once(server.listen(port, host), 'listening');
  return server;
}
