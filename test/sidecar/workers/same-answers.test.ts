// What a sender sees must not depend on which thread has its connection.
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory, startWeir, type Weir } from '../../support/weir.ts';

const CONNECTIONS = 8;

function threaded(threads: number, ...args: string[]) {
  return { args: ['--threads', `${threads}`, ...args], env: { WEIR_SPREAD_ABOVE: '0' } };
}

/** Keeps its connections, and sends on all of them at once. */
function sender(scope: Scope, weir: Weir, port: number) {
  const agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS });
  defer(scope, () => agent.destroy());
  const post = (topic: string, body: string, token: string) =>
    new Promise<number>((resolve) => {
      const headers = { 'content-type': 'application/json', authorization: `Bearer ${token}` };
      request({ agent, host: '127.0.0.1', port, method: 'POST', path: `/v1/ingest/${topic}`, headers })
        .on('response', (reply) => reply.resume().on('end', () => resolve(reply.statusCode ?? 0)))
        .on('error', () => resolve(0))
        .end(body);
    });
  const statuses = async (topic: string, body: string, token = 'kept') => [
    ...new Set(await Promise.all(Array.from({ length: CONNECTIONS }, () => post(topic, body, token)))),
  ];
  const spread = (token?: string) =>
    until(
      'another thread has most connections',
      async () => {
        await statuses('filler', '{}', token);
        const ended = weir.process.exitCode !== null;
        return ended || (await weir.metric('weir_ingress_moved_connections')) >= CONNECTIONS - 2;
      },
      undefined,
      10,
    ).then(() => assert.equal(weir.process.exitCode, null, weir.stderr));
  return { post, statuses, spread };
}

test('a thread that starts after a token was removed refuses it, and takes it once it is back', async (t) => {
  const port = await freePort();
  const directory = scratchDirectory(t);
  const tokens = ['kept', 'retired'].map((name) => ({ name, file: join(directory, name) }));
  for (const { name, file } of tokens) writeFileSync(file, name);
  const weir = await startWeir(t, { sources: [{ name: 'web', http: { port }, tokens }] }, threaded(2));
  const { post, statuses, spread } = sender(t, weir, port);

  rmSync(tokens[1].file);
  // One connection starts no thread.
  await until('it is refused', async () => (await post('filler', '{}', 'retired')) === 401);
  await spread();
  assert.deepEqual(await statuses('filler', '{}', 'retired'), [401]);
  writeFileSync(tokens[1].file, 'new');
  await until('it is taken', async () => (await statuses('filler', '{}', 'new')).join() === '200');
  await spread('new');
});

test('once /status shows a new step, no thread stores a record without it', async (t) => {
  const receiver = await startReceiver(t);
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks: [{ name: 'out', topics: ['users'], http: { url: receiver.url } }],
  };
  const weir = await startWeir(t, spec, threaded(2));
  const { statuses, spread } = sender(t, weir, port);
  await spread();

  weir.configure({ ...spec, steps: [{ map: 'value.without(["password"])' }] });
  await until('the step runs', async () => (await weir.status()).steps.length > 0, undefined, 1);
  assert.deepEqual(await statuses('users', '{"id":1,"password":"x"}'), [200]);
  assert.deepEqual(new Set(await receiver.received(CONNECTIONS)), new Set(['{"id":1}']));
  await spread();
});

test('threads fit in the memory limit, and a record may take as much work on any as on the main one', async (t) => {
  const receiver = await startReceiver(t);
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    steps: [
      { topics: ['orders'], map: '{"pairs": value.items.map(a, value.items.filter(b, a == b)).size()}' },
    ],
    sinks: [{ name: 'out', topics: ['orders'], http: { url: receiver.url } }],
  };
  const weir = await startWeir(t, spec, threaded(8, '--memory-limit', '384Mi'));
  const { statuses, spread } = sender(t, weir, port);
  await spread();

  const items = Array.from({ length: 800 }, (_, index) => index);
  assert.deepEqual(await statuses('orders', JSON.stringify({ items })), [200]);
  const step = await until('all are counted', async () => {
    const [counts] = (await weir.status()).steps;
    return counts.records === CONNECTIONS && counts;
  });
  assert.equal(step.deadLetters, 0);
  assert.deepEqual(new Set(await receiver.received(CONNECTIONS)), new Set(['{"pairs":800}']));
  await spread();
  assert.ok((await weir.metric('weir_ingress_threads')) <= 3);
});

test("a request that does not fit in a thread's share of the bytes in flight is not refused", async (t) => {
  const port = await freePort();
  const weir = await startWeir(
    t,
    { sources: [{ name: 'web', http: { port } }], log: { size: '16Mi', termLength: '256Ki' } },
    threaded(2),
  );
  const { statuses, spread } = sender(t, weir, port);
  await spread();
  assert.deepEqual(await statuses('large', JSON.stringify({ pad: 'x'.repeat(240_000) })), [200]);
});
