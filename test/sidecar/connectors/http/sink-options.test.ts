import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync, zstdDecompressSync } from 'node:zlib';
import { createAuthority } from '../../../support/certificates.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, scratchDirectory, startWeir } from '../../../support/weir.ts';

async function start(t, sinks, env = {}) {
  const port = await freePort();
  const named = Object.entries(sinks).map(([name, http]) => ({ name, http }));
  const weir = await startWeir(t, { sources: [{ name: 'web', http: { port } }], sinks: named }, { env });
  const post = (body) => fetch(`http://127.0.0.1:${port}/v1/ingest/in`, { method: 'POST', body });
  return { weir, post };
}

/** Notes whom each request, or each tunnel, is for. */
async function startProxy(t) {
  const asked: string[] = [];
  const server = createServer((request, response) => {
    asked.push(`${request.url} ${request.headers['proxy-authorization']}`);
    const { method, headers } = request;
    const onward = forward(request.url ?? '', { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode ?? 502)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  }).on('connect', (request, socket) => {
    asked.push(`CONNECT ${request.url}`);
    const onward = connect(Number(request.url?.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    socket
      .on('error', () => {})
      .pipe(onward.on('error', () => {}))
      .pipe(socket);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  defer(t, () => server.close().closeAllConnections());
  return { asked, url: `http://127.0.0.1:${port}` };
}

test('requests are compressed, and batchWait gathers records until the batch is full', async (t) => {
  const [gzip, zstd] = [await startReceiver(t), await startReceiver(t)];
  const { post } = await start(t, {
    gzip: { url: gzip.url, compression: 'gzip', batchWait: '1h', batchRecords: 3 },
    zstd: { url: zstd.url, compression: 'zstd', format: 'single', concurrency: 1 },
  });
  for (const [index, line] of ['a', 'b', 'c'].entries()) {
    await post(line);
    await until('the other sink has the record', () => zstd.requests.length > index);
  }
  const [batch] = await until('the batch is sent', () => gzip.requests.length > 0 && gzip.requests);
  assert.deepEqual(
    [batch.headers['content-encoding'], gunzipSync(batch.body).toString()],
    ['gzip', 'a\nb\nc\n'],
  );
  const [single] = zstd.requests;
  assert.deepEqual(
    [single.headers['content-encoding'], zstdDecompressSync(single.body).toString()],
    ['zstd', 'a'],
  );
});

test('a sink with a proxy sends through it, by a tunnel for https', async (t) => {
  const authority = await createAuthority('Sinks');
  const ca = { file: join(scratchDirectory(t), 'ca.pem') };
  writeFileSync(ca.file, authority.ca);
  const [plain, secure] = [await startReceiver(t), await startReceiver(t, { tls: await authority.issue() })];
  const proxy = await startProxy(t);
  const { post } = await start(t, {
    plain: { url: plain.url, proxy: proxy.url.replace('//', '//weir:pass@') },
    secure: { url: secure.url, proxy: proxy.url, tls: { ca } },
  });
  await post('a');
  assert.deepEqual([await plain.received(1), await secure.received(1)], [['a'], ['a']]);
  assert.deepEqual(proxy.asked.sort(), [
    `CONNECT 127.0.0.1:${secure.port}`,
    `${plain.url} Basic ${btoa('weir:pass')}`,
  ]);
});

test('the proxy variables count only under NODE_USE_ENV_PROXY, and Weir says so', async (t) => {
  const [proxied, exempt, proxy] = [await startReceiver(t), await startReceiver(t), await startProxy(t)];
  const sinks = { proxied: { url: proxied.url }, exempt: { url: exempt.url } };
  const env = { http_proxy: proxy.url, no_proxy: `127.0.0.1:${exempt.port}` };
  const without = await start(t, sinks, { ...env, NODE_USE_ENV_PROXY: '' });
  await without.post('a');
  await proxied.received(1);
  assert.deepEqual(proxy.asked, []);
  assert.match(without.weir.stderr, /http_proxy is set but not used: set NODE_USE_ENV_PROXY=1/);

  const switched = await start(t, sinks, { ...env, NODE_USE_ENV_PROXY: '1' });
  await switched.post('b');
  await Promise.all([proxied.received(2), exempt.received(2)]);
  assert.deepEqual(proxy.asked, [`${proxied.url} undefined`]);
  assert.doesNotMatch(switched.weir.stderr, /not used/);
});
