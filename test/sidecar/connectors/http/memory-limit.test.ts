// The whole sidecar, under --memory-limit 256Mi.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { defer, freePort, MAIN, startWeir, Weir } from '../../../support/weir.ts';
import { head, openClient, post } from './client.ts';

const LIMIT_BYTES = 256 << 20;
const args = ['--memory-limit', '256Mi'];
const WRITERS = 200;
const FILLER = Buffer.alloc(1_000_000 - 8, 'x');

for (const native of ['on', 'off']) {
  test(`hundreds of large writers and a dead sink stay in the limit, and lose nothing (WEIR_NATIVE=${native})`, async (t) => {
    const [port, sinkPort] = [await freePort(), await freePort()];
    const spec = {
      sources: [{ name: 'web', http: { port } }],
      sinks: [{ name: 'out', http: { url: `http://127.0.0.1:${sinkPort}/` } }],
      log: { size: '64Mi' },
    };
    const weir = await startWeir(t, spec, { args, env: { WEIR_NATIVE: native } });

    const bomb = gzipSync(Buffer.alloc(17 << 20));
    const bomber = await openClient(t, port);
    assert.equal((await bomber.ask(post('/v1/ingest/t', bomb, { 'Content-Encoding': 'gzip' }))).status, 413);

    const acknowledged: string[] = [];
    const refusals = new Set<number>();
    const write = async (writer: number) => {
      const client = await openClient(t, port);
      for (let round = 0; round < 2; round++) {
        const id = `${writer}.${round}`.padStart(8, '0');
        client.send(
          head('POST /v1/ingest/t', { 'Content-Type': 'text/plain', 'Content-Length': 1_000_000 }) + id,
        );
        const { status, headers } = await client.ask(FILLER);
        if (status === 200) acknowledged.push(id);
        else if (headers['retry-after']) refusals.add(status);
        else assert.fail(`got ${status}`);
      }
    };
    await Promise.all(Array.from({ length: WRITERS }, (_, writer) => write(writer)));
    assert.ok(acknowledged.length > 0 && refusals.size > 0);

    const sink = await startReceiver(t, { port: sinkPort });
    await until('everything acknowledged arrives', () =>
      acknowledged.every((id) => sink.records.some((record) => record.slice(0, 100).includes(id + 'x'))),
    );
    assert.equal(sink.records.length, acknowledged.length);
    await until(
      'writes are taken again',
      async () => (await bomber.ask(post('/v1/ingest/t', '1'))).status === 200,
    );
    assert.ok(weir.peakResidentBytes() < LIMIT_BYTES, `the peak was ${weir.peakResidentBytes() >> 20} MiB`);
  });
}

test('more clients than descriptors are survived', async (t) => {
  const port = await freePort();
  const weir = new Weir(t, await freePort(), {});
  weir.configure({ sources: [{ name: 'web', http: { port } }] });
  const run = [
    MAIN,
    'run',
    weir.file,
    '--data-dir',
    weir.dataDirectory,
    '--admin-port',
    `${weir.adminPort}`,
    ...args,
  ];
  const child = spawn('sh', ['-c', 'ulimit -n 96 && exec "$@"', 'sh', process.execPath, ...run], {
    env: { ...process.env, WEIR_TERMS_DIR: weir.directory },
    stdio: 'ignore',
  });
  const exited = once(child, 'exit');
  defer(t, () => (child.kill('SIGKILL'), exited));
  await until('the sidecar serves', () => weir.status());

  const request = post('/v1/ingest/t', '1');
  const first = await openClient(t, port);
  assert.equal((await first.ask(request)).status, 200);
  const crowd = await Promise.all(Array.from({ length: 110 }, () => openClient(t, port)));
  const statuses = await Promise.all(
    crowd.map(async (client) => (await client.send(request).next())?.status),
  );
  assert.ok(statuses.includes(200) && statuses.includes(503), statuses.join());
  for (const client of crowd) client.socket.destroy();

  // The admin port has no permits, so through it the descriptors really run out.
  const hoard = await Promise.all(Array.from({ length: 110 }, () => openClient(t, weir.adminPort)));
  await until('descriptors have run out', () => hoard.some((client) => client.ended));
  const late = (await openClient(t, port)).send(request);
  assert.equal((await first.ask(request)).status, 200);
  for (const client of hoard) client.socket.destroy();
  assert.ok(await late.next());
  await until(
    'new clients are served',
    async () => (await (await openClient(t, port)).ask(request)).status === 200,
  );
});

test('bodies that grow as they are decoded stay in the limit', async (t) => {
  const port = await freePort();
  const sources = [{ name: 'web', http: { port, decode: ['csv', 'cloudevents'] } }];
  const weir = await startWeir(t, { sources }, { args });
  const event = { 'ce-specversion': '1.0', 'ce-id': '1', 'ce-source': '/', 'ce-type': 't' };
  const header = Array.from({ length: 8 }, (_, column) => 'n'.repeat(2000) + column).join();
  for (const [count, type, attributes, body, expected] of [
    [24, 'image/png', event, Buffer.alloc(3_000_000, 200), 200],
    [12, 'text/plain', event, Buffer.alloc(4_000_000, 1), 413],
    [16, 'text/csv', {}, `${header}\n${'1,2,3,4,5,6,7,8\n'.repeat(950)}`, 200],
  ] as const) {
    const request = post('/v1/ingest/t', body, { 'Content-Type': type, ...attributes });
    const clients = await Promise.all(Array.from({ length: count }, () => openClient(t, port)));
    const statuses = await Promise.all(clients.map(async (client) => (await client.ask(request)).status));
    assert.deepEqual(new Set([...statuses, 503]), new Set([expected, 503]), type);
    assert.ok(weir.peakResidentBytes() < LIMIT_BYTES, `${type}: ${weir.peakResidentBytes() >> 20} MiB`);
  }
});
