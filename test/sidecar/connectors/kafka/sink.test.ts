// The broker of the connector tests is alone, permits all and creates topics, so here it is stood in for.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sink } from '../../../../crds/sink.ts';
import { Cluster, KafkaError } from '../../../../sidecar/connectors/kafka/protocol/cluster.ts';
import { Producer } from '../../../../sidecar/connectors/kafka/protocol/producer.ts';
import type { LogRecord } from '../../../../sidecar/record/entry.ts';
import { open } from '../../../../sidecar/connectors/kafka/sink.ts';
import type { SinkContext } from '../../../../sidecar/sdk/sink.ts';

const [UNKNOWN_TOPIC, NOT_LEADER, NOT_PERMITTED] = [3, 6, 29];
const records = [{ label: { name: 'ordrs' }, headers: [], position: 0, index: 0 }] as unknown as LogRecord[];

const openSink = (topic?: string) =>
  open(sink.parse({ name: 'out', kafka: { brokers: ['127.0.0.1:1'], topic } }), {} as SinkContext);

/** Two brokers, on ports 1 and 2, each of which names itself as the leader. */
async function claimLeadership({ port }: { port: number }) {
  return {
    brokers: [1, 2].map((id) => ({ nodeId: id, host: '127.0.0.1', port: id })),
    topics: [{ name: 'ordrs', errorCode: 0, partitions: [{ partitionIndex: 0, leaderId: port }] }],
  };
}

test("a record's missing topic is waited for and then refused, and the sink's own never is", async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  t.mock.method(
    Cluster.prototype,
    'describe',
    async ([name]) => new Map([[name, { errorCode: UNKNOWN_TOPIC, leaders: [] }]]),
  );
  const sinks = [await openSink(), await openSink('fixed')];
  const send = () => Promise.all(sinks.map((each) => each.send(records, t.signal)));

  assert.deepEqual(
    (await send()).map(({ outcome }) => outcome),
    ['retry', 'retry'],
  );
  t.mock.timers.tick(30_000);
  const [byRecord, fixed] = await send();
  assert.equal(fixed.outcome, 'retry');
  assert.ok(byRecord.outcome === 'delivered' && byRecord.rejected);
  assert.equal(byRecord.rejected.length, 1);
  assert.match(byRecord.rejected[0].reason, /ordrs.*UNKNOWN_TOPIC_OR_PARTITION/);
});

test('a topic that may be seen and not written is waited for and then refused', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  t.mock.method(Cluster.prototype, 'ask', claimLeadership);
  t.mock.method(Producer.prototype, 'produce', async () => [new KafkaError('ordrs[0]', NOT_PERMITTED)]);
  const opened = await openSink();
  assert.equal((await opened.send(records, t.signal)).outcome, 'retry');
  t.mock.timers.tick(30_000);
  assert.match(JSON.stringify(await opened.send(records, t.signal)), /delivered.*TOPIC_AUTHORIZATION_FAILED/);
});

test('a broker that names a former leader is not the one to be asked again', async (t) => {
  t.mock.method(Cluster.prototype, 'ask', claimLeadership);
  t.mock.method(Producer.prototype, 'produce', async ({ port }) => [
    port === 1 ? new KafkaError('ordrs[0]', NOT_LEADER) : undefined,
  ]);
  const opened = await openSink();
  assert.equal((await opened.send(records, t.signal)).outcome, 'retry');
  assert.deepEqual(await opened.send(records, t.signal), { outcome: 'delivered', rejected: [] });
});
