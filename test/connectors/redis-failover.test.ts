import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { redisCli, startRedisCluster, startRedisWithSentinels, untilReplicated } from '../servers/redis.ts';
import type { Server } from '../servers/support/server.ts';
import { numbered, receivedAll, run, sinkTo, untilSource } from '../support/connectors.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { type Scope, startWeir } from '../support/weir.ts';

const PATIENCE_MS = 90_000;

async function add(scope: Scope, server: Server, key: string, values: string[], database = 0) {
  const commands = values.map((value) => `xadd ${key} * v '${value}'\n`).join('');
  const replies = await run(scope, 'redis-cli', ['-p', `${server.port}`, '-n', `${database}`], commands);
  assert.equal(replies.match(/^\d+-\d+$/gm)?.length, values.length, replies);
}

const untilPending = (server: Server, key: string, count: number, database = 0) =>
  until(
    `${count} entries of ${key} are pending`,
    async () => Number.parseInt(await redisCli(server, '-n', database, 'xpending', key, 'weir')) === count,
    PATIENCE_MS,
  );

const isPrimary = async (server: Server) => (await redisCli(server, 'role')).startsWith('master');

describe('the Redis source', { concurrency: 2 }, () => {
  test('follows Sentinels to a new primary, with entries in flight and one Sentinel down', async (t) => {
    const [{ primary, replica, sentinels }, receiver] = [
      await startRedisWithSentinels(t, 'hush'),
      await startReceiver(t),
    ];
    const sentinel = {
      addresses: sentinels.map(({ address }) => address),
      master: 'main',
      database: 2,
      password: { env: 'PASSWORD' },
    };
    const source = (name: string, fields = {}) => ({
      name,
      redis: { sentinel: { ...sentinel, ...fields }, streams: ['jobs'], field: 'v' },
    });
    receiver.answer = () => 503;
    const weir = await startWeir(
      t,
      { sources: [source('jobs'), source('mistyped', { master: 'mian' })], sinks: [sinkTo(receiver)] },
      { env: { PASSWORD: 'hush' } },
    );
    await add(t, primary, 'jobs', numbered(100), 2);
    await untilPending(primary, 'jobs', 100, 2);
    await untilReplicated(primary);
    assert.match(weir.stderr, /this Sentinel knows no master named mian/);

    await Promise.all([primary.kill(), sentinels[0].kill()]);
    receiver.answer = () => 200;
    await until('the replica has taken over', () => isPrimary(replica), PATIENCE_MS);
    await add(t, replica, 'jobs', numbered(100, 100), 2);
    await receivedAll(receiver, numbered(200));
    await untilPending(replica, 'jobs', 0, 2);
    await untilSource(weir, 'it has recovered', (s) => !s.error && s.lagRecords === 0);
    assert.ok(!weir.stderr.includes('hush'));
  });

  test("reads a cluster's streams on every node, through the death of the url's node and a planned failover", async (t) => {
    const [nodes, receiver] = [await startRedisCluster(t), await startReceiver(t)];
    // Their slots are 3300, 7365 and 15495: one on each primary.
    const keys = ['b', 'c', 'a'];
    const url = `redis://${nodes[0].address}`;
    const ownerOf = (key: string) =>
      until(
        `${key} has an owner`,
        () =>
          Promise.any(
            nodes.map(async (node) =>
              /^\d+$/.test(await redisCli(node, 'xlen', key)) ? node : Promise.reject(),
            ),
          ),
        PATIENCE_MS,
      );
    const sent: string[] = [];
    const addToEach = async () => {
      for (const key of keys) {
        const values = numbered(50, sent.length);
        await add(t, await ownerOf(key), key, values);
        sent.push(...values);
      }
    };
    const allDone = async () => {
      await receivedAll(receiver, sent, PATIENCE_MS);
      for (const key of keys) await untilPending(await ownerOf(key), key, 0);
      await untilSource(weir, 'it has recovered', (s) => !s.error && s.lagRecords === 0);
    };
    receiver.answer = () => 503;
    const weir = await startWeir(t, {
      sources: [
        { name: 'jobs', redis: { url, cluster: true, streams: keys, field: 'v' } },
        { name: 'unaware', redis: { url, streams: ['a'], group: 'other' } },
      ],
      sinks: [sinkTo(receiver)],
    });
    await addToEach();
    await untilSource(weir, 'all is pending', (s) => s.lagRecords === 150);
    await untilPending(nodes[0], 'b', 50);
    await untilReplicated(nodes[0]);
    await until('it says what to set', () => weir.stderr.includes('set cluster: true'));

    await nodes[0].kill();
    receiver.answer = () => 200;
    await ownerOf('b');
    await addToEach();
    await allDone();

    const former = await ownerOf('c');
    const port = Number((await redisCli(former, 'role')).split('\n')[3]);
    const next = nodes.find((node) => node.port === port)!;
    await redisCli(next, 'cluster', 'failover');
    await until(
      'they have changed places',
      async () => (await isPrimary(next)) && !(await isPrimary(former)),
    );
    await addToEach();
    await allDone();
  });
});
