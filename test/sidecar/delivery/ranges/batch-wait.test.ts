// When an open batch closes, shown with an s3 sink that would wait for an hour.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, type TestContext, test } from 'node:test';
import { readAdminToken } from '../../../../sidecar/admin/token.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, startWeir } from '../../../support/weir.ts';

async function start(t: TestContext, spec: object = {}) {
  const objects: string[] = [];
  const store = createServer((request, response) => {
    void text(request).then((body) => {
      if (request.method === 'PUT') objects.push(body);
      response.end(request.method === 'GET' ? '<ListBucketResult/>' : '');
    });
  });
  await once(store.listen(0, '127.0.0.1'), 'listening');
  defer(t, () => store.close().closeAllConnections());
  const ports = { durable: await freePort(), delivered: await freePort() };
  const endpoint = `http://127.0.0.1:${(store.address() as AddressInfo).port}`;
  const keys = { accessKeyId: { env: 'KEY' }, secretAccessKey: { env: 'KEY' } };
  const s3 = { url: 's3://lake', endpoint, ...keys, compression: 'none', batchWait: '1h' };
  const sources = Object.entries(ports).map(([ack, port]) => ({ name: ack, ack, http: { port } }));
  const weir = await startWeir(
    t,
    { sources, sinks: [{ name: 'lake', topics: ['a'], s3 }], ...spec },
    { env: { KEY: 'key' } },
  );
  const post = async (ack: keyof typeof ports, body: string, topic = 'a') => {
    const request = { method: 'POST', headers: { 'content-type': 'application/x-ndjson' }, body };
    const response = await fetch(`http://127.0.0.1:${ports[ack]}/v1/ingest/${topic}`, request);
    assert.equal(response.status, 200, await response.text());
  };
  const batching = (count: number) =>
    until('they are in the batch', async () => (await weir.status()).sinks[0].batchingRecords === count);
  return { weir, objects, post, batching };
}

describe('an open batch', { concurrency: true }, () => {
  test('closes for a caller who waits on it, and at shutdown', async (t) => {
    const { weir, objects, post, batching } = await start(t);
    await post('durable', '1');
    await post('delivered', '0', 'unselected');
    await batching(1);
    assert.deepEqual([objects, (await weir.status()).sinks[0].lagRecords], [[], 1]);
    await post('delivered', '2');
    assert.deepEqual(objects, ['1\n2\n']);
    await post('durable', '3');
    assert.equal(await weir.stop(), 0);
    assert.deepEqual(objects, ['1\n2\n', '3\n']);
  });

  test('is no pressure as it grows, and closes for a drain', async (t) => {
    const { weir, objects, post, batching } = await start(t);
    let count = 0;
    for (const endsAtMs = Date.now() + 4000; Date.now() < endsAtMs; await batching(++count))
      await post('durable', '1');
    assert.ok((await weir.status()).scaling.parts.backlogGrowth < 10);
    const headers = { authorization: `Bearer ${readAdminToken(weir.dataDirectory)}` };
    assert.ok((await fetch(`${weir.adminUrl}/drain`, { method: 'POST', headers })).ok);
    await until('it is drained', async () => (await weir.status()).phase === 'drained');
    assert.deepEqual(objects, ['1\n'.repeat(count)]);
  });

  test('closes before the log is full', async (t) => {
    const { objects, post } = await start(t, { log: { size: '16Mi' } });
    const line = `"${'x'.repeat(500_000)}"`;
    for (let sent = 0; sent < 18; sent++) await post('durable', line);
    await until('an object is written', () => objects.length > 0);
  });
});
