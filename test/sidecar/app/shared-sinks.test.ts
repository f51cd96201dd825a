// Two logs use the same positions. A sink that serves both must not take one's batch for a retry of the other's.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { status } from '@grpc/grpc-js';
import { Registry } from 'prom-client';
import { sink } from '../../../crds/sink.ts';
import { SharedSinks } from '../../../sidecar/app/shared-sinks.ts';
import { Secrets } from '../../../sidecar/base/secrets.ts';
import { Cluster, KafkaError } from '../../../sidecar/connectors/kafka/protocol/cluster.ts';
import { Producer } from '../../../sidecar/connectors/kafka/protocol/producer.ts';
import { LogRuns, randomId } from '../../../sidecar/log/runs.ts';
import { Label, type LogRecord } from '../../../sidecar/record/entry.ts';
import type { Sink } from '../../../sidecar/sdk/sink.ts';
import { INGEST } from '../../support/grpc.ts';
import { startGrpcReceiver } from '../../support/grpc-receiver.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { defer, freePort, type Scope, startWeir } from '../../support/weir.ts';

const NOT_LEADER = 6;

async function openShared(scope: Scope, fields: object) {
  const spec = sink.parse({ name: 'out', ...fields });
  const secrets = new Secrets('.', undefined);
  defer(scope, () => secrets.close());
  const contextOfLog = () => {
    const runs = new LogRuns([{ basePosition: 0, identity: { id: randomId() } }]);
    return { secrets, runs, metrics: new Registry(), native: false } as never;
  };
  const sinks = new SharedSinks();
  const own = (await sinks.open(spec, contextOfLog())) as Sink;
  defer(scope, () => own.close());
  return { own, adopted: (await sinks.borrow(spec, contextOfLog())) as Sink };
}

/** A record for each topic, with the value `<log> <topic>`. */
function batchOf(log: string, topics: string[]): LogRecord[] {
  return topics.map((name, index) => ({
    label: new Label({ name, contentType: 'text/plain' }),
    contentType: 'text/plain',
    value: Buffer.from(`${log} ${name}`),
    key: undefined,
    headers: [],
    receivedAtMs: 0,
    position: 0,
    index,
  }));
}

/** The first send fails for topic `b` alone. In the end each record has arrived, and only once. */
async function assertBothLogsArrive(
  { own, adopted }: { own: Sink; adopted: Sink },
  signal: AbortSignal,
  mend: () => void,
  taken: () => string[],
) {
  assert.equal((await own.send(batchOf('own', ['a', 'b']), signal)).outcome, 'retry');
  mend();
  assert.equal((await adopted.send(batchOf('adopted', ['a', 'b']), signal)).outcome, 'delivered');
  assert.equal((await own.send(batchOf('own', ['a', 'b']), signal)).outcome, 'delivered');
  assert.deepEqual(taken().sort(), ['adopted a', 'adopted b', 'own a', 'own b']);
}

test('a gRPC sink tells the records of an adopted log from those that it has partly sent', async (t) => {
  const server = await startGrpcReceiver(t);
  const decode = INGEST.Publish.requestDeserialize;
  server.answer = ({ body }) => (decode(body).topic === 'b' ? { code: status.UNAVAILABLE } : undefined);
  await assertBothLogsArrive(
    await openShared(t, { grpc: { address: `127.0.0.1:${server.port}` } }),
    t.signal,
    () => (server.answer = () => undefined),
    () => server.taken.map(({ body }) => String(decode(body).records[0].value)),
  );
});

test('a Kafka sink does too', async (t) => {
  const topic = { errorCode: 0, leaders: [{ host: '127.0.0.1', port: 1 }] };
  const taken: string[] = [];
  let failing = 'b';
  t.mock.method(Cluster.prototype, 'describe', async (names) => new Map(names.map((name) => [name, topic])));
  t.mock.method(Producer.prototype, 'produce', async (_leader, batches) =>
    batches.map(({ topic, records }) => {
      if (topic === failing) return new KafkaError(topic, NOT_LEADER);
      taken.push(...records.map(({ value }) => String(value)));
      return undefined;
    }),
  );
  await assertBothLogsArrive(
    await openShared(t, { kafka: { brokers: ['127.0.0.1:1'] } }),
    t.signal,
    () => (failing = ''),
    () => taken,
  );
});

test('an Aeron sink does too', async (t) => {
  const [port, receiver] = [await freePort(), await startReceiver(t)];
  await startWeir(t, {
    sources: [{ name: 'in', ack: 'delivered', aeron: { port } }],
    sinks: [{ name: 'app', http: { url: receiver.url, format: 'single', concurrency: 1 } }],
  });
  const { own, adopted } = await openShared(t, { aeron: { address: `127.0.0.1:${port}` } });
  const release = Promise.withResolvers<number>();
  receiver.answer = () => release.promise;
  const giveUp = new AbortController();
  const unconfirmed = own.send(batchOf('own', ['a']), giveUp.signal);
  await until('the record has crossed', () => receiver.requests.length === 1);
  giveUp.abort();
  assert.equal((await unconfirmed).outcome, 'retry');
  release.resolve(200);

  assert.equal((await adopted.send(batchOf('adopted', ['a']), t.signal)).outcome, 'delivered');
  assert.deepEqual(receiver.records, ['own a', 'adopted a']);
});
