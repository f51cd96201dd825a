// Autoscaling through real KEDA and the HPA. The scenarios run side by side, since they mostly wait.
import assert from 'node:assert/strict';
import { before, describe, type TestContext, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Admin, Producer } from '@platformatic/kafka';
import { eventually, install, setting } from './support/cluster.ts';
import { startPipeline } from './support/pipeline.ts';
import { DOWN, newIds, startLoad, startSink, UP } from './support/traffic.ts';

before(() => install());

const autoscaling = { maxReplicas: 8, scaleInDelay: '10s' };
/** Long enough for the operator to measure, and to take a step if it were going to. */
const DECISION_MS = 50_000;
const CAPACITY_PER_SECOND = 400;
/** Costly for the sidecar, and cheap for the test. */
const COSTLY_STEP = { drop: 'value.n.exists(a, value.n.exists(b, a * b < 0.0))' };
const COSTLY_FIELDS = `,"n":[${[...Array(40).keys()].join()}]`;

async function expectSinkBlamed(t: TestContext, behaviour: (records: number) => number | Promise<number>) {
  const sink = await startSink(t, { batchRecords: 100 });
  sink.behaviour = behaviour;
  const pipeline = await startPipeline(t, 'orders', { autoscaling, sinks: [sink.spec] });
  const counts = pipeline.watchCounts(t);
  const load = startLoad(t, await pipeline.url(), { perSecond: CAPACITY_PER_SECOND * 5, batch: 100 });
  await pipeline.until('Autoscaling', /SinkLimited Sink "out" is the limit/);
  await eventually('the step is taken back', () => (counts.at(-1) ?? 0) < Math.max(...counts));
  await sleep(DECISION_MS);
  await pipeline.until('Autoscaling', /SinkLimited/);
  t.diagnostic(`counts: ${counts.join(', ')}`);
  assert.ok(Math.max(...counts) <= 3);

  const acknowledged = await load.stop();
  sink.behaviour = UP;
  await sink.expect(acknowledged);
}

// Alone, so that its time is not that of a crowded node.
test('a replica that runs out of CPU soon has a second, which gets load, and steady load keeps it', async (t) => {
  const sink = await startSink(t);
  const pipeline = await startPipeline(t, 'orders', {
    autoscaling: { ...autoscaling, maxReplicas: 2 },
    // Connections would never move by their age.
    sources: [{ name: 'web', http: { maxConnectionAge: '1h' } }],
    resources: { requests: { cpu: '10m' }, limits: { cpu: '250m' } },
    steps: [COSTLY_STEP],
    sinks: [sink.spec],
  });
  const counts = pipeline.watchCounts(t);
  await pipeline.until('Autoscaling', /^True FollowingPressure/);
  const load = startLoad(t, await pipeline.url(), {
    perSecond: 4000,
    batch: 20,
    connections: 16,
    fields: COSTLY_FIELDS,
  });
  const startedAtMs = Date.now();
  const reached = async (what: string, check: () => unknown) => {
    await eventually(what, check);
    t.diagnostic(`${what} ${Date.now() - startedAtMs} ms after the load began`);
  };
  await reached('a second replica was asked for', () => counts.includes(2));
  assert.equal((await pipeline.get())?.status?.scaling?.trial, undefined);
  await reached('it was ready', async () => (await pipeline.get())?.status?.readyReplicas === 2);
  await reached('it had load', async () => (await pipeline.sidecar(1)).sources[0].acceptedRecords > 0);
  await sleep(DECISION_MS);
  assert.deepEqual(counts, [1, 2]);
  await sink.expect(await load.stop());
});

describe('scaling', { concurrency: true }, () => {
  test('an idle pipeline stays small, grows under load within two minutes, and shrinks after', async (t) => {
    const sink = await startSink(t);
    const pipeline = await startPipeline(t, 'orders', {
      autoscaling: { ...autoscaling, maxReplicas: 3 },
      resources: { requests: { cpu: '10m' }, limits: { cpu: '150m' } },
      steps: [COSTLY_STEP],
      sinks: [sink.spec],
    });
    const counts = pipeline.watchCounts(t);
    await pipeline.until('Autoscaling', /^True/);
    await sleep(DECISION_MS);
    assert.deepEqual(counts, [1]);

    const load = startLoad(t, await pipeline.url(), { perSecond: 4000, batch: 50, fields: COSTLY_FIELDS });
    const startedAtMs = Date.now();
    await eventually(
      'it grows',
      async () => ((await pipeline.get())?.status?.readyReplicas ?? 0) > 1,
      120_000,
    );
    t.diagnostic(
      `a second replica was ready ${Math.round((Date.now() - startedAtMs) / 1000)} s after the load began`,
    );
    await eventually(
      'the new replica gets load',
      async () => (await pipeline.sidecar(1)).sources[0].acceptedRecords > 0,
    );

    const acknowledged = await load.stop();
    await pipeline.untilCount(1);
    await sink.expect(acknowledged);
    await pipeline.untilClaims(0);
  });

  test('a sink that slows down at its capacity is blamed, not answered with replicas', (t) => {
    let freeAtMs = 0;
    return expectSinkBlamed(t, async (records) => {
      freeAtMs = Math.max(freeAtMs, Date.now()) + (records * 1000) / CAPACITY_PER_SECOND;
      return sleep(freeAtMs - Date.now(), 200);
    });
  });

  test('a sink that answers 429 at its capacity is blamed, not answered with replicas', (t) => {
    let freeAtMs = 0;
    return expectSinkBlamed(t, (records) => {
      if (freeAtMs > Date.now() + 1000) return 429;
      freeAtMs = Math.max(freeAtMs, Date.now()) + (records * 1000) / CAPACITY_PER_SECOND;
      return 200;
    });
  });

  test('while a sink is down the count is held, under load and after it', async (t) => {
    const sink = await startSink(t);
    sink.behaviour = DOWN;
    const pipeline = await startPipeline(t, 'orders', { replicas: 2, sinks: [sink.spec] });
    const load = startLoad(t, await pipeline.url());
    await pipeline.until('Delivering', /SinkDown/);
    await pipeline.edit({ autoscaling });
    const counts = pipeline.watchCounts(t);
    await pipeline.until('Autoscaling', /SinkDown/);
    await sleep(DECISION_MS);
    const acknowledged = await load.stop();
    await sleep(DECISION_MS);
    assert.deepEqual(counts, [2]);

    sink.behaviour = UP;
    await pipeline.untilCount(1);
    await sink.expect(acknowledged);
  });

  test('Kafka lag drives a scale-out, and the count falls again after', async (t) => {
    const brokers = setting('WEIR_TEST_KAFKA', 'the host:port of a Kafka broker that pods can reach').split(
      ',',
    );
    const topic = `weir-test-${Date.now()}`;
    const client = { clientId: 'weir-test', bootstrapBrokers: brokers };
    const [admin, producer] = [new Admin(client), new Producer(client)];
    t.after(() => Promise.all([admin.close(), producer.close()]));
    await admin.createTopics({ topics: [topic], partitions: 4, replicas: 1 });
    const ids = newIds(60_000);
    for (let start = 0; start < ids.length; start += 1000) {
      const messages = ids
        .slice(start, start + 1000)
        .map((id) => ({ topic, partition: id % 4, value: Buffer.from(`{"id":${id}}`) }));
      await eventually('Kafka takes the records', () => producer.send({ messages }));
    }

    // Each replica delivers 200 records a second, however many there are.
    const sink = await startSink(t, { batchRecords: 20, concurrency: 1 });
    sink.behaviour = () => sleep(100, 200);
    const sources = [{ name: 'bus', kafka: { brokers, topics: [topic], group: topic, from: 'earliest' } }];
    const pipeline = await startPipeline(t, 'orders', { autoscaling, sources, sinks: [sink.spec] });
    const counts = pipeline.watchCounts(t);
    await eventually('a step has shown a gain, and another follows', () => Math.max(...counts) >= 3);

    sink.behaviour = UP;
    await sink.expect(ids);
    await eventually(
      'the count falls',
      async () => counts.at(-1) === 1 && (await pipeline.count()) === 1,
      420_000,
    );
    t.diagnostic(`counts: ${counts.join(', ')}`);
    assert.ok(Math.max(...counts) <= 4, 'more replicas than partitions');
  });
});
