// A name that moves to a new address is followed, however busy the old connections are.
import assert from 'node:assert/strict';
import dns from 'node:dns';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server, type ServerHttp2Stream } from 'node:http2';
import { test } from 'node:test';
import { Secrets } from '../../../sidecar/base/secrets.ts';
import { GrpcClient } from '../../../sidecar/net/grpc/client.ts';
import { HttpClient } from '../../../sidecar/net/http/client.ts';
import { defer, freePort } from '../../support/weir.ts';

const { signal } = new AbortController();
const [OLD, NEW] = ['127.0.0.1', '127.0.0.2'];

const CLIENTS = {
  http: {
    server: (address) => createServer((_, response) => response.end(address)),
    connect(port, secrets) {
      const client = new HttpClient({ timeoutMs: 600_000 }, secrets);
      const url = new URL(`http://sink.test:${port}`);
      return { client, ask: async () => (await client.request({ method: 'POST', url, signal })).body };
    },
  },
  grpc: {
    server: (address) =>
      createHttp2Server().on('stream', (stream: ServerHttp2Stream) => {
        stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
        stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
        stream.resume().end(Buffer.concat([Buffer.of(0, 0, 0, 0, address.length), Buffer.from(address)]));
      }),
    connect(port, secrets) {
      const options = {
        address: `sink.test:${port}`,
        gzip: false,
        timeoutMs: 60_000,
        exhausted: 'retry',
      } as const;
      const client = new GrpcClient(options, secrets);
      return { client, ask: async () => (await client.call('/a.B/C', Buffer.of(1), signal)) as Buffer };
    },
  },
};

for (const [name, kind] of Object.entries(CLIENTS)) {
  test(`the ${name} client leaves an old address within a minute`, async (t) => {
    const port = await freePort();
    for (const address of [OLD, NEW]) {
      const listening = kind.server(address).listen(port, address);
      await once(listening, 'listening');
      defer(t, () => void listening.close());
    }
    let address = OLD;
    let skippedMs = 0;
    const now = performance.now.bind(performance);
    t.mock.method(performance, 'now', () => now() + skippedMs);
    t.mock.method(dns, 'lookup', (_, __, answer) => answer(null, [{ address, family: 4 }]));
    t.mock.method(dns.promises, 'lookup', async () => [{ address, family: 4 }]);
    const secrets = new Secrets('.', undefined);
    const { client, ask } = kind.connect(port, secrets);
    defer(t, () => (client.close(), secrets.close()));

    assert.equal((await ask()).toString(), OLD);
    address = NEW;
    assert.equal((await ask()).toString(), OLD);
    for (; skippedMs < 60_000; skippedMs += 3000) await ask();
    assert.equal((await ask()).toString(), NEW);
  });
}
