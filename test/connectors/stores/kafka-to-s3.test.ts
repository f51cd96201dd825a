import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startKafka } from '../../servers/kafka.ts';
import { KEY_ENVIRONMENT, makeBucket, startMinio } from '../../servers/minio.ts';
import { until } from '../../support/wait.ts';
import { startWeir } from '../../support/weir.ts';
import { createTopicOn } from '../kafka/topic.ts';
import { countTo, serialRecords } from './pipeline.ts';
import { linesIn, s3Sink } from './stores.ts';

const COUNT = 100_000;

test('Kafka is read on while a batch for s3 fills, and committed only once that has landed', async (t) => {
  const [kafka, bucket] = await Promise.all([startKafka(t), startMinio(t).then(makeBucket)]);
  const topic = await createTopicOn(t, [kafka.address], { partitions: 2 });
  // Many times what a source may have unsettled for any other sink.
  await topic.produce(serialRecords(0, COUNT, { padding: 'x'.repeat(200) }));
  const sinks = [{ name: 'lake', ...s3Sink(bucket, { batchWait: '1h' }) }];
  const weir = await startWeir(
    t,
    { sources: [topic.source({ from: 'earliest' })], sinks },
    { env: KEY_ENVIRONMENT },
  );
  await until(
    'all are in the batch',
    async () => (await weir.status()).sinks[0].batchingRecords === COUNT,
    90_000,
  );
  await until('the broker has a lag', async () => (await weir.status()).sources[0].lagRecords === COUNT);
  await until('the lag is no pressure', async () => (await weir.status()).scaling.parts.sourceLag < 10);
  assert.deepEqual(await bucket.keys(), []);
  assert.ok((await topic.committed()).every((offset) => offset <= 0));

  assert.equal(await weir.stop(), 0);
  assert.deepEqual(await topic.committed(), await topic.ends());
  const serials = (await linesIn(bucket)).map((line) => JSON.parse(line).serial);
  assert.deepEqual(
    serials.toSorted((left, right) => left - right),
    countTo(COUNT),
  );
});
