// Older brokers and OAUTHBEARER, through the listener that the broker advertises at a proxy.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startKafka } from '../../servers/kafka.ts';
import { numbered, sorted, untilSource } from '../../support/connectors.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { type Scope, scratchDirectory, startWeir } from '../../support/weir.ts';
import { server as shared } from './broker.ts';
import { startKafkaProxy } from './proxy.ts';
import { createTopicOn } from './topic.ts';

// The highest version of each request, by its key: 0 Produce, 1 Fetch, 2 ListOffsets, 3 Metadata, 8 OffsetCommit,
// 9 OffsetFetch, 10 FindCoordinator, 11 JoinGroup, 12 Heartbeat, 13 LeaveGroup, 14 SyncGroup, 17 SaslHandshake,
// 18 ApiVersions, 22 InitProducerId, 23 OffsetForLeaderEpoch, 36 SaslAuthenticate.
// biome-ignore format: a broker a line
const KAFKA_1_0 = { 0: 5, 1: 6, 2: 2, 3: 5, 8: 3, 9: 3, 10: 1, 11: 2, 12: 1, 13: 1, 14: 1, 17: 1, 18: 1, 22: 0, 23: 0, 36: 0 };
// biome-ignore format: a broker a line
const KAFKA_2_0 = { ...KAFKA_1_0, 0: 6, 1: 8, 2: 3, 3: 6, 8: 4, 9: 4, 10: 2, 11: 3, 12: 2, 13: 2, 14: 2, 18: 2, 22: 1, 23: 1 };
const BROKERS = {
  'Kafka 1.0': KAFKA_1_0,
  'Kafka 2.0': KAFKA_2_0,
  'a broker with the oldest of each': { ...KAFKA_1_0, 0: 3, 1: 4, 3: 4, 10: 0 },
  'a broker that asks a new member to join twice': { ...KAFKA_2_0, 1: 9, 2: 4, 3: 7, 8: 6, 11: 4, 23: 2 },
  'a broker whose static members cannot leave': { ...KAFKA_2_0, 1: 7, 8: 7, 11: 5, 12: 3, 14: 3 },
};

async function startCopy(scope: Scope, sasl: object | undefined, caps?: Record<number, number>, sink = {}) {
  const server = shared.given ? await startKafka(scope, { own: true }) : shared;
  const proxy = await startKafkaProxy(scope, server, caps);
  const input = await createTopicOn(scope, [server.address], { partitions: 2 });
  const output = await createTopicOn(scope, [server.address], { partitions: 2 });
  const plain = {
    mechanism: 'PLAIN',
    username: 'weir',
    password: { file: join(server.directory, 'password') },
  };
  const fields = { brokers: [proxy.address], sasl: sasl ?? plain };
  const spec = {
    sources: [input.source(fields)],
    sinks: [{ name: 'out', kafka: { ...fields, topic: output.name, ...sink } }],
  };
  const sent: string[] = [];
  return {
    proxy,
    input,
    spec,
    weir: await startWeir(scope, spec),
    copies: async (count: number) => {
      const records = numbered(count, sent.length);
      sent.push(...records);
      await input.produce(records);
      await input.allCommitted();
      assert.deepEqual(sorted(await output.consume()), sorted(sent));
    },
  };
}

for (const [name, caps] of Object.entries(BROKERS)) {
  test(`it reads, commits, writes, shares and leaves with ${name}`, async (t) => {
    const { proxy, input, spec, weir, copies } = await startCopy(t, undefined, caps, { compression: 'gzip' });
    await copies(100);
    const second = await startWeir(t, spec);
    await untilSource(second, 'it has its share', (s) => s.lagShare === 0.5 && s.lagRecords === 0);
    await weir.stop();
    assert.equal(
      (await input.admin.describeGroups({ groups: [input.name] })).get(input.name)!.members.size,
      1,
    );
    await copies(100);
    assert.deepEqual([...proxy.overCap], []);
    assert.ok(proxy.used.has(`1v${caps[1]}`) && proxy.used.has(`0v${caps[0]}`));
  });
}

test('a request of which no version fits is named', async (t) => {
  const caps = { ...KAFKA_1_0, 11: 1 };
  const { proxy, weir } = await startCopy(t, undefined, caps);
  const { error } = await untilSource(weir, 'it says why', (s) => s.error);
  assert.equal(
    error,
    `${proxy.address} takes versions 0 to 1 of the request JoinGroup, and Weir knows only 2, 3, 4, 5`,
  );
});

test('zstd for a broker that is too old for it is named', async (t) => {
  const { input, weir } = await startCopy(t, undefined, KAFKA_2_0, { compression: 'zstd' });
  await input.produce(numbered(1));
  const { message } = await until('it says why', async () => (await weir.status()).sinks[0].lastError);
  assert.match(message, /versions 0 to 6 of the request Produce with zstd/);
});

function unsignedToken(seconds: number) {
  const claims = { sub: 'weir', exp: Date.now() / 1000 + seconds };
  return `${[{ alg: 'none' }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`;
}

test('OAUTHBEARER gets tokens with client credentials, and renews them before they expire', async (t) => {
  const [provider, file] = [await startReceiver(t), join(scratchDirectory(t), 'secret')];
  const tokens: string[] = [];
  writeFileSync(file, 'wrong');
  provider.answer = ({ headers }) => {
    if (headers.authorization !== `Basic ${btoa('my%3Aapp:s%2Bcret')}`)
      return { status: 401, body: '{"error":"invalid_client"}' };
    tokens.push(unsignedToken(4));
    return { status: 200, body: JSON.stringify({ access_token: tokens.at(-1), expires_in: 4 }) };
  };
  const oauth = { tokenUrl: provider.url, clientId: 'my:app', clientSecret: { file }, scope: 'read write' };
  const { weir, copies } = await startCopy(t, {
    mechanism: 'OAUTHBEARER',
    oauth,
    extensions: { logicalCluster: 'a' },
  });
  await untilSource(weir, 'it says why', (s) =>
    /cannot get an OAuth token.*401 \(invalid_client\)/.test(s.error ?? ''),
  );

  writeFileSync(file, 's+cret');
  await copies(10);
  const issued = tokens.length;
  await until('those tokens have expired', () => tokens.length >= issued + 6);
  await copies(10);
  assert.equal(provider.records[0], 'grant_type=client_credentials&scope=read+write');
  assert.ok(![...tokens, 's+cret'].some((secret) => weir.stderr.includes(secret)));
});

test('OAUTHBEARER reads a token from its file anew, and says when the broker refuses it', async (t) => {
  const file = join(scratchDirectory(t), 'token');
  writeFileSync(file, unsignedToken(-60));
  const { weir, copies } = await startCopy(t, { mechanism: 'OAUTHBEARER', token: { file } });
  await untilSource(weir, 'it says why', (s) => s.error?.includes('the token was refused: invalid_token'));
  writeFileSync(file, `${unsignedToken(3600)}\n`);
  await copies(10);
});
