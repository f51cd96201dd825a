// OpenSearch takes long to start and has no login here, so this is a model of `_bulk` with an API key.
// ../../stores/elasticsearch.test.ts runs against the real one.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { defer } from '../../../support/weir.ts';
import { type SinkFixture, secretFile } from '../fixture.ts';

export default (async (scope) => {
  const key = secretFile(scope);
  const documents = new Map<string, string>();
  let isDown = false;
  const bulk = (body: string) =>
    [...body.matchAll(/(.*)\n(.*)\n/g)].map(([, action, document]) => {
      const { _id: id } = JSON.parse(action).create;
      const status = isDown ? 429 : documents.has(id) ? 409 : 201;
      if (status === 201) documents.set(id, document);
      return { create: { status } };
    });
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      if (request.headers.authorization !== `ApiKey ${key.value}`) response.writeHead(401).end();
      else if (request.method === 'GET') response.end('{"version":{"number":"9.0.0"}}');
      else response.end(JSON.stringify({ items: bulk(body) }));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(scope, () => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    spec: { elasticsearch: { url, index: 'events', apiKey: key.ref, batchWait: '5ms' } },
    stored: () => [...documents.values()].join(),
    fail: () => (isDown = true),
    recover: () => (isDown = false),
    changeSecret: key.change,
  };
}) satisfies SinkFixture;
