import assert from 'node:assert/strict';
import { statSync, truncateSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { numbered, receivedAll, sinkTo, unique, untilSource } from '../../support/connectors.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, startWeir } from '../../support/weir.ts';
import { BROKER, createTopic, server } from './broker.ts';

const RESTART_MS_MAX = 180_000;

test('a Kafka broker that restarts, or is down at the start, stops nothing else and loses nothing', async (t) => {
  const [input, output, receiver] = [await createTopic(t), await createTopic(t), await startReceiver(t)];
  const [before, during, after] = [numbered(1000), numbered(100, 1000), numbered(1000, 1100)];
  const port = await freePort();
  const weir = await startWeir(t, {
    sources: [input.source(), { name: 'lines', tcp: { port } }],
    sinks: [sinkTo(receiver), { name: 'kafka', kafka: { brokers: [BROKER], topic: output.name } }],
  });
  await input.produce(before);
  await input.allCommitted();

  await server.kill();
  connect(port, '127.0.0.1').end(during.join('\n'));
  const late = await startWeir(t, { sources: [input.source({ group: output.name })] });
  await untilSource(weir, 'the source names the broker', (s) => s.error?.includes(BROKER));
  await receivedAll(receiver, [...before, ...during]);
  await until('the sink names the broker', async () =>
    (await weir.status()).sinks[1].lastError?.message.includes(BROKER),
  );

  await server.start();
  await until('the broker is back', () => input.ends(), RESTART_MS_MAX);
  await input.produce(after);
  const all = [...before, ...during, ...after];
  await receivedAll(receiver, all, RESTART_MS_MAX);
  await untilSource(weir, 'it has recovered', (s) => !s.error && s.lagRecords === 0, RESTART_MS_MAX);
  assert.deepEqual((await output.consume()).sort(), all.toSorted());
  await untilSource(late, 'the late one has read it all', (s) => s.acceptedRecords === 2000 && !s.error);
});

test('reads the records that a new leader has put at offsets which were read before', async (t) => {
  const [topic, running, restarted] = [
    await createTopic(t, 1),
    await startReceiver(t),
    await startReceiver(t),
  ];
  const [{ results }] = await topic.admin.describeLogDirs({
    topics: [{ name: topic.name, partitions: [0] }],
  });
  const segment = join(results[0].logDir, `${topic.name}-0`, `${'0'.repeat(20)}.log`);
  await topic.produce(numbered(5));
  const keptBytes = statSync(segment).size;
  await topic.produce(numbered(5, 5));
  const sources = [topic.source({ group: unique('other'), sessionTimeout: '5m' })];
  const first = await startWeir(t, { sources, sinks: [sinkTo(running)] });
  const second = await startWeir(t, { sources: [topic.source()], sinks: [sinkTo(restarted)] });
  await Promise.all([running.received(10), topic.allCommitted()]);
  await second.stop();

  // As after a power cut or an unclean election: the log is shorter, and then grows past the readers.
  first.process.kill('SIGSTOP');
  try {
    truncateSync(segment, keptBytes);
    await server.restart();
    await until('the broker is back', async () => (await topic.ends())[0] === 5, RESTART_MS_MAX);
    await topic.produce(numbered(10, 10));
  } finally {
    first.process.kill('SIGCONT');
  }
  await second.start();
  for (const receiver of [running, restarted]) assert.deepEqual(await receiver.received(20), numbered(20));
  await topic.allCommitted();
  assert.match(first.stderr, /going on from offset 5/);
});
