import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compileSteps } from '../../../sidecar/steps/steps.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { seeded } from '../../support/random.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, scratchDirectory, startWeir } from '../../support/weir.ts';

/** Keeps every record, after a thousand passes through a loop. */
const TEN = '[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]';
const SLOW_STEP = { drop: `${TEN}.exists(a, ${TEN}.exists(b, ${TEN}.exists(c, a + b + c < 0)))` };

async function startSlowRequest(t: Parameters<typeof startWeir>[0], records: number) {
  const [port, receiver] = await Promise.all([freePort(), startReceiver(t)]);
  const weir = await startWeir(
    t,
    {
      sources: [{ name: 'web', http: { port } }],
      steps: [SLOW_STEP],
      sinks: [{ name: 'out', http: { url: receiver.url, concurrency: 1 } }],
    },
    { args: ['--threads', '1'] },
  );
  const post = (body: string) =>
    fetch(`http://127.0.0.1:${port}/v1/ingest/events`, {
      method: 'POST',
      headers: { 'content-type': 'application/x-ndjson' },
      body,
    });
  const lines = Array.from({ length: records }, (_, id) => JSON.stringify({ id, text: 'x'.repeat(500) }));
  const large = post(lines.join('\n'));
  large.catch(() => {});
  await until('its steps have begun', async () => (await weir.status()).steps[0].records);
  return { weir, receiver, post, lines, large };
}

test('small requests are acknowledged and delivered while a large one is still in its steps', async (t) => {
  const { receiver, post, lines, large } = await startSlowRequest(t, 10_000);
  const small = ['{"small":1}', '{"small":2}', '{"small":3}'];
  for (const line of small) assert.equal((await post(line)).status, 200);
  assert.deepEqual(await (await large).json(), { accepted: lines.length });
  assert.deepEqual(await receiver.received(lines.length + small.length), [...small, ...lines]);
});

test('a crash in the middle keeps the small requests that passed, and nothing of the large one', async (t) => {
  const { weir, receiver, post, large } = await startSlowRequest(t, 25_000);
  await until('chunks are written', async () => (await weir.status()).steps[0].records > 2500);
  assert.equal((await post('"before"')).status, 200);
  await weir.kill();
  await assert.rejects(large);
  await weir.start();
  assert.equal((await post('"after"')).status, 200);
  await until('it is delivered', () => receiver.records.includes('"after"'));
  assert.deepEqual([...new Set(receiver.records)], ['"before"', '"after"']);
});

test('with many large requests at once, each is stored whole and each connection keeps its order', async (t) => {
  const engine = await testEngine(scratchDirectory(t), { termLength: 1 << 16 });
  defer(t, () => engine.log.close());
  const limits = { recordBytes: 1 << 20, requestBytes: 1 << 20, connections: 1, streams: 1 };
  engine.ingress.steps = compileSteps([{ drop: 'false' }], limits);
  const random = seeded(1);
  const clients = Array.from({ length: 12 }, (_, client) => {
    const { write } = connect(engine);
    const settled: number[] = [];
    const requests = Array.from({ length: 6 }, (_, request) =>
      Array.from({ length: random.pick([1, 1, 30, 70]) }, (_, index) =>
        `${client} ${request} ${index}`.padEnd(5000),
      ),
    );
    const done = requests.map((values, request) =>
      write('topic', ...values).then(({ refusal }) => settled.push(refusal ? -1 : request)),
    );
    return { requests, settled, done: Promise.all(done) };
  });
  await Promise.all(clients.map(({ done }) => done));
  const stored = readValues(engine.log.reader(0));
  for (const [client, { requests, settled }] of clients.entries()) {
    assert.deepEqual(settled, [0, 1, 2, 3, 4, 5]);
    assert.deepEqual(
      stored.filter((value) => value.startsWith(`${client} `)),
      requests.flat(),
    );
    for (const values of requests)
      assert.equal(stored.indexOf(values.at(-1) as string) - stored.indexOf(values[0]), values.length - 1);
  }
  assert.equal(engine.admission.inFlightBytes, 0);
});
