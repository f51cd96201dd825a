import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { globSync } from 'node:fs';
import { test } from 'node:test';
import { CACHED_BYTES } from '../../sidecar/log/page-cache.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';
import { volume } from './ext4.ts';

const MIB = 2 ** 20;
const BODY = Buffer.alloc(MIB / 2, 'x');

test('what every sink has passed leaves the page cache, but a backlog and stream data stay', async (t) => {
  const [receiver, port] = [await startReceiver(t), await freePort()];
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks: [{ name: 'out', topics: ['rare'], http: { url: receiver.url } }],
  };
  const weir = await startWeir(t, spec, volume(t, '512M'));
  const headers = { 'content-type': 'application/octet-stream' };
  const post = async (path: string, mebibytes: number, method = 'POST') => {
    for (let bytes = 0; bytes < mebibytes * MIB; bytes += BODY.length) {
      const response = await fetch(`http://127.0.0.1:${port}/v1/${path}`, { method, headers, body: BODY });
      assert.ok(response.ok, await response.text());
    }
  };
  const cachedBytes = () =>
    execFileSync('fincore', ['-bnro', 'RES', ...globSync(`${weir.dataDirectory}/**/*.segment`)])
      .toString()
      .split('\n')
      .reduce((sum, bytes) => sum + Number(bytes), 0);

  receiver.answer = () => 503;
  await post('ingest/rare', 0.5);
  await post('ingest/busy', 80);
  assert.ok(cachedBytes() > 80 * MIB);

  receiver.answer = () => 200;
  await until('it is delivered', async () => (await weir.status()).sinks[0].lagRecords === 0);
  await post('ingest/busy', 16);
  assert.ok(cachedBytes() < CACHED_BYTES + 12 * MIB, `${cachedBytes()}`);

  await post('stream/kept', 0.5, 'PUT');
  await post('stream/kept', 80);
  assert.ok(cachedBytes() > 80 * MIB);
});
