import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Producer } from '@platformatic/kafka';
import {
  envelopes,
  numbered,
  receivedAll,
  sinkTo,
  sorted,
  unique,
  untilSource,
} from '../../support/connectors.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, startWeir } from '../../support/weir.ts';
import { BROKER, CLIENT, createTopic } from './broker.ts';
import { createTopicOn } from './topic.ts';

describe("the Kafka source's topics and times", { concurrency: 3 }, () => {
  test('a glob reads a new topic from its start, also from latest, and lets a deleted one go', async (t) => {
    const [prefix, receiver] = [unique('logs'), await startReceiver(t)];
    const named = (name: string, create = true) =>
      createTopicOn(t, [BROKER], { name: prefix + name, partitions: 2, create });
    const [old, late, other] = [await named('-old'), await named('-late', false), await named('x')];
    await old.produce(numbered(10, 1000));
    const source = old.source({ topics: [`${prefix}-*`], from: 'latest' });
    const weir = await startWeir(t, { sources: [source], sinks: [sinkTo(receiver)] });
    await old.allCommitted();

    await late.create();
    await Promise.all([
      old.produce(numbered(10)),
      late.produce(numbered(10, 10)),
      other.produce(numbered(10, 2000)),
    ]);
    await receivedAll(receiver, numbered(20));
    await untilSource(weir, 'it has both', (s) => s.replicasUsefulMax === 4 && s.lagRecords === 0);

    await late.admin.deleteTopics({ topics: [late.name] });
    await untilSource(
      weir,
      'one is left, and that is no error',
      (s) => s.replicasUsefulMax === 2 && !s.error,
    );
    await late.create();
    await Promise.all([old.produce(numbered(10, 20)), late.produce(numbered(30, 30))]);
    await receivedAll(receiver, numbered(60));
    assert.equal(receiver.records.length, 60);
  });

  test("a glob that matches nothing says so, and never matches Kafka's own topics", async (t) => {
    const source = (await createTopic(t, 1)).source({ topics: ['__*'] });
    const weir = await startWeir(t, { sources: [source] });
    await untilSource(weir, 'it says why', (s) => s.error === 'no topic matches __* yet' && s.lagShare === 0);
  });

  test("keepTimestamp carries the producer's or the broker's time through to Kafka and to HTTP", async (t) => {
    const [input, output, receiver] = [
      await createTopic(t, 1, { 'retention.ms': '-1' }),
      await createTopic(t, 1, { 'retention.ms': '-1' }),
      await startReceiver(t),
    ];
    const stamped = await createTopic(t, 1, { 'message.timestamp.type': 'LogAppendTime' });
    const producer = new Producer(CLIENT);
    defer(t, () => producer.close());
    const times = [1_700_000_000_123n, 1_699_999_000_000n, 1_700_000_000_999n];
    const headers = new Map([[Buffer.from('trace'), Buffer.from('abc')]]);
    for (const { name: topic } of [input, stamped]) {
      await producer.send({
        messages: times.map((timestamp) => ({ topic, timestamp, headers, value: Buffer.from(topic) })),
      });
    }
    await startWeir(t, {
      sources: [input.source({ topics: [input.name, stamped.name], keepTimestamp: true })],
      sinks: [
        sinkTo(receiver, { envelope: true }),
        { name: 'copy', kafka: { brokers: [BROKER], topic: output.name } },
      ],
    });
    await receiver.received(6);
    await input.allCommitted();
    const both = async (format: string) =>
      sorted([...(await input.consume(format)), ...(await stamped.consume(format))]);
    await until('all are copied', async () => (await output.ends())[0] === 6);
    assert.deepEqual(sorted(await output.consume('%T %h %s')), await both('%T %h %s'));
    assert.deepEqual(
      sorted(envelopes(receiver).map(({ headers }) => headers['weir-kafka-timestamp'])),
      await both('%T'),
    );
    assert.deepEqual(await input.consume('%T'), times.map(String));
  });
});
