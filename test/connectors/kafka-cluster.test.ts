import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKafkaCluster } from '../servers/kafka.ts';
import { numbered, sinkTo, sorted, untilSource } from '../support/connectors.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { defer, freePort, startWeir } from '../support/weir.ts';
import { createTopicOn, kcatOn } from './kafka/topic.ts';

const PATIENCE_MS = 180_000;

// test ─▶ Weir ─(sink)─▶ three brokers ─(source)─▶ Weir ─▶ receiver
test("under load, the deaths of a partition's leader and of the group's coordinator lose nothing", async (t) => {
  const [servers, receiver, port] = [await startKafkaCluster(t), await startReceiver(t), await freePort()];
  const brokers = servers.map(({ address }) => address);
  const topic = await createTopicOn(t, brokers, { partitions: 3, replicas: 3 });
  const writer = await startWeir(t, {
    sources: [{ name: 'web', http: { port } }],
    sinks: [{ name: 'out', kafka: { brokers, topic: topic.name } }],
  });
  const reader = await startWeir(t, { sources: [topic.source()], sinks: [sinkTo(receiver)] });

  const sent: string[] = [];
  const load = new AbortController();
  defer(t, () => load.abort());
  const loading = (async () => {
    while (!load.signal.aborted) {
      const records = numbered(20, sent.length);
      const headers = { 'content-type': 'application/x-ndjson' };
      const reply = await fetch(`http://127.0.0.1:${port}/v1/ingest/load`, {
        method: 'POST',
        headers,
        body: records.join('\n'),
      });
      assert.equal(reply.status, 200, await reply.text());
      sent.push(...records);
      await sleep(20);
    }
  })();
  loading.catch(() => {});
  /** Records that are sent from now on arrive, and all three partitions are committed past their present ends. */
  const flowsOn = async () => {
    const [next] = numbered(1, sent.length + 500);
    await until('records flow', () => receiver.records.includes(next), PATIENCE_MS);
    const ends = await until('all have leaders', () => topic.ends(), PATIENCE_MS);
    await until(
      'commits flow',
      async () => (await topic.committed()).every((offset, at) => offset > ends[at]),
      PATIENCE_MS,
    );
  };
  const partitionsOf = async (name: string) =>
    JSON.parse(await kcatOn(brokers)(t, ['-L', '-J', '-t', name])).topics[0].partitions;
  // The offsets topic has one partition, so its leader is the coordinator.
  const roles = { leader: topic.name, coordinator: '__consumer_offsets' };

  await flowsOn();
  for (const [role, name] of Object.entries(roles)) {
    const victim = servers[(await partitionsOf(name))[0].leader];
    t.diagnostic(`killing the ${role} after ${sent.length} records`);
    await victim.kill();
    await flowsOn();
    await victim.start();
    for (const each of Object.values(roles)) {
      await until(
        'it has caught up',
        async () => (await partitionsOf(each)).every(({ isrs }) => isrs.length === 3),
        PATIENCE_MS,
      );
    }
  }
  load.abort();
  await loading;

  await until('all is written', async () => (await writer.status()).sinks[0].lagRecords === 0, PATIENCE_MS);
  await topic.allCommitted(PATIENCE_MS);
  assert.deepEqual(sorted(await topic.consume()), sorted(sent), 'Kafka holds each record once');
  assert.deepEqual(new Set(receiver.records), new Set(sent));
  await untilSource(reader, 'it has recovered', (s) => !s.error && s.lagRecords === 0);
  t.diagnostic(`${sent.length} records, of which ${receiver.records.length - sent.length} were read twice`);
});
