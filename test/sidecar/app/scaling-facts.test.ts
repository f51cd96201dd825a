// What the operator needs of a replica in order to let it sleep, and to spread its load.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { test } from 'node:test';
import { Client } from 'undici';
import { readAdminToken } from '../../../sidecar/admin/token.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, startWeir } from '../../support/weir.ts';

test('writes, reads and subscribers end idleness; scrapes, probes and stray requests do not', async (t) => {
  const port = await freePort();
  const weir = await startWeir(t, { sources: [{ name: 'web', http: { port } }] });
  const url = `http://127.0.0.1:${port}`;
  const idleSeconds = async () => (await weir.status()).scaling.idleSeconds ?? Number.NaN;
  const untilIdle = () =>
    until('it is idle under probes', async () => {
      for (const path of ['/', '/metrics', '/readyz']) await (await fetch(`${weir.adminUrl}${path}`)).text();
      await (await fetch(`${url}/healthz`)).text();
      await once(connect(port, '127.0.0.1').end().resume(), 'close');
      return (await idleSeconds()) >= 1;
    });
  const untilBusy = () => until('it is not idle', async () => (await idleSeconds()) === 0);

  await untilIdle();
  await fetch(`${url}/v1/stream/notes`, { method: 'PUT' });
  await untilBusy();
  await untilIdle();
  await (await fetch(`${url}/v1/stream/notes`)).text();
  await untilBusy();
  await untilIdle();
  const tail = await fetch(`${url}/v1/tail/orders`);
  await untilBusy();
  await tail.body?.cancel();
});

test('shedding asks the open connections to reconnect, once, unless they never age', async (t) => {
  const [ageing, lasting, grpc] = [await freePort(), await freePort(), await freePort()];
  const weir = await startWeir(t, {
    sources: [
      { name: 'ageing', http: { port: ageing, maxConnectionAge: '1h' } },
      { name: 'lasting', http: { port: lasting, maxConnectionAge: '0s' } },
      { name: 'calls', grpc: { port: grpc, maxConnectionAge: '1h' } },
    ],
  });
  const clients = [ageing, lasting].map((port) => new Client(`http://127.0.0.1:${port}`));
  const session = connectHttp2(`http://127.0.0.1:${grpc}`).on('error', () => {});
  defer(t, () => session.destroy());
  for (const client of clients) defer(t, () => client.destroy());
  await once(session, 'remoteSettings');
  const closes = () =>
    Promise.all(
      clients.map(async (client) => {
        const reply = await client.request({ method: 'POST', path: '/v1/ingest/orders', body: 'one' });
        await reply.body.dump();
        assert.equal(reply.statusCode, 200);
        return reply.headers.connection === 'close';
      }),
    );
  const shed = async (token?: string) =>
    (await fetch(`${weir.adminUrl}/shed`, { method: 'POST', headers: { authorization: `Bearer ${token}` } }))
      .status;

  assert.equal(await shed('wrong'), 401);
  assert.deepEqual(await closes(), [false, false]);
  const goneAway = once(session, 'goaway');
  assert.equal(await shed(readAdminToken(weir.dataDirectory)), 200);
  assert.deepEqual(await closes(), [true, false]);
  assert.deepEqual(await closes(), [false, false]);
  await goneAway;
});
