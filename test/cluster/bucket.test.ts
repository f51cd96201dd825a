// Pipelines whose logs are in a bucket.
import assert from 'node:assert/strict';
import { before, describe, type TestContext, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { KEYS, makeBucket } from '../servers/minio.ts';
import type { Server } from '../servers/support/server.ts';
import { defer } from '../support/weir.ts';
import { eventually, install, setting } from './support/cluster.ts';
import { type Pipeline, startPipeline } from './support/pipeline.ts';
import { DOWN, send, sendOnce, startLoad, startSink, UP } from './support/traffic.ts';

before(() => install());

const address = setting('WEIR_TEST_MINIO', 'the host:port of a MinIO that pods can reach');
const giveKeys = (pipeline: Pipeline) => pipeline.createSecret('bucket', KEYS);

async function logInBucket(t: TestContext, volume: boolean) {
  const { name, endpoint, client } = await makeBucket({ address } as Server);
  defer(t, () => client.destroy());
  const keys = Object.fromEntries(
    Object.keys(KEYS).map((key) => [key, { secretKeyRef: { name: 'bucket', key } }]),
  );
  const bucket = { url: `s3://${name}/orders`, endpoint, takeoverAfter: '6s', ...keys };
  return { size: '512Mi', termLength: '1Mi', volume, bucket };
}

const unowned = async (pipeline: Pipeline) =>
  ((await pipeline.get())?.status?.unownedLogs ?? []).map(({ replica }) => replica).join();
const untilUnowned = (pipeline: Pipeline, ...ordinals: number[]) =>
  eventually(
    `the unowned logs are [${ordinals.join()}]`,
    async () => (await unowned(pipeline)) === ordinals.join(),
  );

test('with no volumes and the sink down, two of three leave, every pod is killed, and nothing is lost', async (t) => {
  const sink = await startSink(t);
  const log = await logInBucket(t, false);
  const pipeline = await startPipeline(t, 'orders', { replicas: 3, log, sinks: [sink.spec] }, giveKeys);
  assert.deepEqual(await pipeline.claims(), []);
  const load = startLoad(t, await pipeline.url(), { connections: 24 });
  await load.flowing();
  sink.behaviour = DOWN;
  const backlog = [...(await send(await pipeline.url(1))), ...(await send(await pipeline.url(2)))];
  await load.flowing();

  const startedAtMs = Date.now();
  await pipeline.scale(1);
  await eventually('two have left', async () => (await pipeline.pods()).length === 1);
  t.diagnostic(`two replicas left in ${Date.now() - startedAtMs} ms`);
  await untilUnowned(pipeline, 1, 2);
  assert.doesNotMatch(await pipeline.events(), /Finisher/);

  const { metadata } = (await pipeline.pod(0)) ?? assert.fail();
  await pipeline.kubectl('delete', 'pod', '--all', '--force', '--grace-period=0');
  await eventually(
    'there is a new pod',
    async () => ((await pipeline.pod(0)) ?? { metadata }).metadata.uid !== metadata.uid,
  );
  await pipeline.ready();
  await load.flowing();
  const acknowledged = await load.stop();
  sink.behaviour = UP;
  await sink.expect([...backlog, ...acknowledged]);
  t.diagnostic(`${acknowledged.length} records were acknowledged, and arrived`);
  await untilUnowned(pipeline);
});

describe('side by side', { concurrency: true }, () => {
  test('a deletion leaves the backlog in the bucket, and a pipeline that is made again delivers it', async (t) => {
    const sink = await startSink(t);
    sink.behaviour = DOWN;
    const spec = { log: await logInBucket(t, true), sinks: [sink.spec] };
    const pipeline = await startPipeline(t, 'orders', { ...spec, replicas: 2 }, giveKeys);
    const backlog = [...(await send(await pipeline.url(0))), ...(await send(await pipeline.url(1)))];
    await assert.rejects(pipeline.edit({ log: { volume: false } }), /log.volume cannot change/);
    await pipeline.delete('--wait', '--timeout=4m');
    await pipeline.untilClaims();
    assert.match(await pipeline.kubectl('events'), /The bucket keeps undelivered records/);

    sink.behaviour = UP;
    await assert.rejects(pipeline.apply({ log: { volume: false } }), /needs log.bucket/);
    await pipeline.apply({ ...spec, log: { ...spec.log, volume: false } });
    await sink.expect(backlog);
  });

  test('a pipeline with volumes and a backlog is given a bucket, and can then lose a replica', async (t) => {
    const sink = await startSink(t);
    sink.behaviour = DOWN;
    const pipeline = await startPipeline(t, 'orders', { replicas: 2, sinks: [sink.spec] }, giveKeys);
    const backlog = [...(await send(await pipeline.url(0))), ...(await send(await pipeline.url(1)))];
    await pipeline.edit({ log: await logInBucket(t, true) });
    await pipeline.ready();
    await pipeline.scale(1);
    await pipeline.untilClaims(0);
    await untilUnowned(pipeline, 1);
    assert.doesNotMatch(await pipeline.events(), /Finisher/);
    sink.behaviour = UP;
    await sink.expect(backlog);
  });

  test('KEDA scales in while the sink is down, and the pipeline does not sleep on an unowned log', async (t) => {
    const sink = await startSink(t);
    sink.behaviour = DOWN;
    const log = await logInBucket(t, false);
    const pipeline = await startPipeline(t, 'orders', { replicas: 2, log, sinks: [sink.spec] }, giveKeys);
    const backlog = await send(await pipeline.url(1));
    await pipeline.edit({
      autoscaling: { minReplicas: 0, maxReplicas: 2, idleAfter: '3s', scaleInDelay: '10s' },
    });
    await pipeline.untilCount(1);
    await untilUnowned(pipeline, 1);
    await pipeline.until('Sleeping', /^False Backlog/);
    const counts = pipeline.watchCounts(t);
    await sleep(25_000);
    assert.deepEqual(counts, [1]);

    sink.behaviour = UP;
    await pipeline.untilAsleep();
    assert.ok(backlog.every((id) => sink.received.has(id)));
    const startedAtMs = Date.now();
    await sink.expect(await sendOnce(await pipeline.url()));
    t.diagnostic(`from asleep, with no volume, to the sink: ${Date.now() - startedAtMs} ms`);
  });
});
