import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Consumer, Producer } from '@platformatic/kafka';
import { sink } from '../../../crds/sink.ts';
import { partitionOf } from '../../../sidecar/connectors/kafka/protocol/partitioner.ts';
import { PRODUCE } from '../../../sidecar/connectors/kafka/protocol/versions.ts';
import type { LogRecord } from '../../../sidecar/record/entry.ts';
import { open } from '../../../sidecar/connectors/kafka/sink.ts';
import type { SinkContext } from '../../../sidecar/sdk/sink.ts';
import { deadLettersTo, envelopes, exampleSpec, numbered, unique } from '../../support/connectors.ts';
import { startProxy } from '../../support/proxy.ts';
import { seeded } from '../../support/random.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, type Scope, startWeir } from '../../support/weir.ts';
import { BROKER, CLIENT, createTopic, kcat } from './broker.ts';

const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];
const JAVA_PARTITIONER = ['-X', 'partitioner=murmur2_random'];
const PRODUCE_KEY = 0;

const sinkInto = (topic: { name: string }, kafka: object = {}) => ({
  name: topic.name,
  kafka: { brokers: [BROKER], topic: topic.name, ...kafka },
});

/** In this process, and sent one record at a time. */
async function openSink(scope: Scope, topic: { name: string }) {
  const opened = await open(sink.parse(sinkInto(topic)), {} as SinkContext);
  defer(scope, () => opened.close());
  return (position: number, value: string, key?: Buffer) => {
    const record = {
      position,
      index: 0,
      key,
      value: Buffer.from(value),
      headers: [],
      receivedAtMs: Date.now(),
    };
    return opened.send([record as unknown as LogRecord], new AbortController().signal);
  };
}

async function readBinary(scope: Scope, topic: string, count: number) {
  const consumer = new Consumer({ ...CLIENT, groupId: unique('reader'), maxWaitTime: 100 });
  defer(scope, () => consumer.close(true));
  const read: { key: Buffer; value: Buffer }[] = [];
  for await (const { key, value } of await consumer.consume({ topics: [topic], mode: 'earliest' })) {
    if (read.push({ key, value }) === count) break;
  }
  return read;
}

describe('the Kafka sink', { concurrency: 2 }, () => {
  test("keeps keys, headers, tombstones and each key's order, through every codec", async (t) => {
    const input = await createTopic(t, 5);
    const random = seeded(1);
    const keys = Array.from(
      { length: 40 },
      (_, index) => `é${random.bytes(index).toString('hex').slice(index)}`,
    );
    const headers = ['-H', 'a=1', '-H', 'b=', '-H', 'a=2', '-H', 'nothing'];
    const produce = (text: string, args: string[]) =>
      kcat(t, ['-P', '-t', input.name, '-K', '|', ...JAVA_PARTITIONER, ...args], text);
    for (const codec of CODECS) {
      const lines = numbered(500, 0, 300).map((value) => `${random.pick(keys)}|${codec}${value}\n`);
      await produce(lines.join(''), ['-z', codec, ...headers]);
    }
    await produce('tombstone|\n', ['-Z']);
    await produce('empty|\n|an empty key\n', []);

    const outputs = await Promise.all(CODECS.map(() => createTopic(t, 5)));
    const sinks = outputs.map((output, index) =>
      sinkInto(output, { compression: CODECS[index], concurrency: 1 + (index % 2) * 3 }),
    );
    await startWeir(t, { sources: [input.source()], sinks });
    await input.allCommitted();

    // A stable sort keeps each key's order. The sizes are -1 for what is null.
    const byKey = async (topic: typeof input) =>
      (await topic.consume('%k|%K|%p|%S|%h|%s')).sort((a, b) =>
        a.split('|')[0].localeCompare(b.split('|')[0]),
      );
    const expected = await byKey(input);
    assert.equal(expected.length, 2503);
    assert.ok(expected.some((line) => /^tombstone\|9\|\d\|-1\|/.test(line)));
    assert.ok(expected.some((line) => /^empty\|5\|\d\|0\|/.test(line)));
    assert.ok(expected.some((line) => line.includes('|a=1,b=,a=2,nothing=NULL|')));
    for (const output of outputs) assert.deepEqual(await byKey(output), expected);
  });

  test('examples/kafka-to-kafka.yaml passes binary keys and values', async (t) => {
    const [input, output] = [await createTopic(t, 1), await createTopic(t, 1)];
    const random = seeded(2);
    const records = [1, 127, 128, 70_000, 900_000].map((size) => ({
      key: random.bytes(9),
      value: random.bytes(size),
    }));
    const producer = new Producer(CLIENT);
    defer(t, () => producer.close());
    await producer.send({ messages: records.map((record) => ({ ...record, topic: input.name })) });
    const names = { 'kafka:9092': BROKER, '[orders]': `[${input.name}]`, 'orders-copy': output.name };
    await startWeir(
      t,
      exampleSpec('kafka-to-kafka.yaml', { ...names, 'group: weir': `group: ${input.name}` }),
    );
    await input.allCommitted();
    assert.deepEqual(await readBinary(t, output.name, records.length), records);
  });

  test('makes a dead letter of a record that is too large, and stores its neighbours once', async (t) => {
    const [input, output] = [
      await createTopic(t, 1),
      await createTopic(t, 4, { 'max.message.bytes': '5000' }),
    ];
    const dead = await startReceiver(t);
    const values = [...numbered(150, 0, 100), ...numbered(1, 150, 6000), ...numbered(150, 151, 100)];
    await input.produce(
      values.map((value, index) => `${index % 7}|${value}`),
      0,
      ['-K', '|'],
    );
    await startWeir(t, { sources: [input.source()], sinks: [sinkInto(output), deadLettersTo(dead)] });
    await input.allCommitted();
    assert.deepEqual((await output.consume()).sort(), values.toSpliced(150, 1).sort());
    await dead.received(1);
    const [letter, ...others] = envelopes(dead);
    assert.deepEqual([letter.value.n, others], [150, []]);
    assert.match(letter.headers['weir-dead-reason'], /MESSAGE_TOO_LARGE/);
  });

  test('waits for all replicas, and stores nothing twice when answers are lost', async (t) => {
    const [input, output] = [await createTopic(t, 1), await createTopic(t)];
    const values = numbered(600);
    await input.produce(
      values.map((value, index) => `${index % 11}|${value}`),
      0,
      ['-K', '|'],
    );
    const proxy = await startProxy(t, BROKER);
    const port = (value: number) => Buffer.of(0, 0, value >> 8, value & 255);
    const [host, realPort] = BROKER.split(':');
    const advertised = Buffer.concat([Buffer.from(host), port(Number(realPort))]);
    const acks: number[] = [];
    proxy.answer = (reply, request) => {
      // After the header, with its four-letter client id, and a null transactional id.
      if (request.readInt16BE(4) === PRODUCE_KEY && acks.push(request.readInt16BE(20)) <= 3) return undefined;
      const at = reply.indexOf(advertised);
      if (at >= 0) port(proxy.port).copy(reply, at + host.length);
      return reply;
    };
    const sink = sinkInto(output, { brokers: [`127.0.0.1:${proxy.port}`] });
    await startWeir(t, { sources: [input.source()], sinks: [sink] });
    await input.allCommitted();
    assert.ok(acks.length > 3);
    assert.deepEqual(new Set(acks), new Set([-1]));
    assert.deepEqual((await output.consume()).sort(), values.toSorted());
  });

  test('a topic that is there and takes no writes stops no other', async (t) => {
    const [input, output, dead] = [await createTopic(t, 1), await createTopic(t, 1), await startReceiver(t)];
    await input.produce(numbered(3));
    await startWeir(t, {
      sources: [input.source()],
      steps: [{ route: `value.n == 1 ? "__consumer_offsets" : "${output.name}"` }],
      sinks: [{ name: 'out', kafka: { brokers: [BROKER] } }, deadLettersTo(dead)],
    });
    await input.allCommitted();
    assert.deepEqual(await output.consume(), ['{"n":0}', '{"n":2}']);
    await dead.received(1);
    assert.match(envelopes(dead)[0].headers['weir-dead-reason'], /INVALID_TOPIC_EXCEPTION/);
  });

  test('a record that is refused after a lost answer does not take the next one with it', async (t) => {
    const output = await createTopic(t, 1);
    const send = await openSink(t, output);
    const [produceRequest] = PRODUCE.versions;
    const produce = produceRequest.async.bind(produceRequest);
    const loseAnswer = t.mock.method(produceRequest, 'async', async (...args: Parameters<typeof produce>) => {
      const answers = await produce(...args);
      if (answers[0].topic === output.name) throw new Error('lost');
      return answers;
    });
    const large = 'x'.repeat(2000);
    await until(
      'it is stored',
      async () => (await send(0, large)).outcome === 'retry' && (await output.ends())[0] === 1,
    );
    loseAnswer.mock.restore();
    await output.configure('max.message.bytes', '1000');
    await until('the limit applies', () =>
      output.produce([large + large]).then(
        () => false,
        () => true,
      ),
    );
    assert.equal((await send(0, large)).rejected.length, 1);
    assert.deepEqual(await send(1, 'next'), { outcome: 'delivered', rejected: [] });
    assert.deepEqual(
      (await output.consume()).filter((value) => value.length < 4000),
      [large, 'next'],
    );
  });

  test('a batch finds a partition when its topic has been made anew with fewer', async (t) => {
    const output = await createTopic(t, 8);
    const send = await openSink(t, output);
    const key = Buffer.from('a');
    assert.ok(partitionOf(key, 8) > 0);
    await send(0, 'before', key);
    await output.admin.deleteTopics({ topics: [output.name] });
    await output.create(1);
    await until('it is delivered', async () => (await send(1, 'after', key)).outcome === 'delivered');
    assert.deepEqual(await output.consume(), ['after']);
  });

  test("without a topic of its own, writes to each record's", async (t) => {
    const [input, odd, even] = [
      await createTopic(t, 1),
      await createTopic(t, 1),
      await createTopic(t, 1, {}, false),
    ];
    await input.produce(numbered(4));
    const steps = [{ route: `value.n % 2 == 1 ? "${odd.name}" : "${even.name}"` }];
    await startWeir(t, {
      sources: [input.source()],
      steps,
      sinks: [{ name: 'out', kafka: { brokers: [BROKER] } }],
    });
    await input.allCommitted();
    assert.deepEqual(await odd.consume(), ['{"n":1}', '{"n":3}']);
    assert.deepEqual((await until('the topic was made', () => even.consume())).sort(), [
      '{"n":0}',
      '{"n":2}',
    ]);
  });
});
