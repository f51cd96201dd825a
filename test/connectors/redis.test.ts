import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { Redis } from 'ioredis';
import { redisUrl, startRedis } from '../servers/redis.ts';
import { createAuthority, writeTlsFiles } from '../support/certificates.ts';
import {
  deadLettersTo,
  envelopes,
  exampleSpec,
  numbered,
  receivedAll,
  run,
  sinkTo,
  sorted,
  unique,
  untilSource,
} from '../support/connectors.ts';
import { startProxy } from '../support/proxy.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/wait.ts';
import { defer, type Scope, scratchDirectory, startWeir } from '../support/weir.ts';

const server = await startRedis({ after });
const URL = redisUrl(server);

function createStream(scope: Scope, key = unique('jobs')) {
  const redis = new Redis(URL, { retryStrategy: () => 100, maxRetriesPerRequest: null }).on(
    'error',
    () => {},
  );
  const cli = (...args: string[]) => run(scope, 'redis-cli', ['-u', URL, ...args]);
  defer(scope, async () => {
    await redis.del(key);
    redis.disconnect();
  });
  return {
    key,
    redis,
    cli,
    source: (options: object = {}) => ({
      name: 'jobs',
      redis: { url: URL, streams: [key], field: 'v', ...options },
    }),
    add: (values: (string | Buffer)[]) =>
      redis.pipeline(values.map((v) => ['xadd', key, '*', 'v', v])).exec(),
    untilPending: (count: number) =>
      until(
        `${count} entries are pending`,
        async () => Number.parseInt(await cli('xpending', key, 'weir')) === count,
      ),
    consumers: async () => ((await redis.xinfo('CONSUMERS', key, 'weir')) as string[][]).map((row) => row[1]),
  };
}

describe('the Redis source', { concurrency: 2 }, () => {
  test('examples/redis.yaml acknowledges after delivery, reports lag, and leaves when it stops', async (t) => {
    const [stream, receiver] = [createStream(t), await startReceiver(t)];
    await stream.cli('xadd', stream.key, '*', 'kind', 'resize', 'text', 'é "quoted"\n', '__proto__', '1');
    await stream.add(['2', '3']);
    receiver.answer = () => 503;
    const names = { 'redis://127.0.0.1:6379': URL, '[jobs]': `[${stream.key}]` };
    const weir = await startWeir(
      t,
      exampleSpec('redis.yaml', { ...names, 'http://127.0.0.1:8080/events': receiver.url }),
    );
    await until('the sink was tried again and again', () => receiver.requests.length > 4);
    await stream.untilPending(3);
    await untilSource(weir, 'the lag is known', (s) => s.lagRecords === 3);

    receiver.answer = () => 200;
    await stream.untilPending(0);
    const first = '{"kind":"resize","text":"é \\"quoted\\"\\n","__proto__":"1"}';
    assert.deepEqual(receiver.records.toSorted(), [first, '{"v":"2"}', '{"v":"3"}']);
    await untilSource(weir, 'no lag is left', (s) => s.lagRecords === 0);
    assert.equal(await weir.stop(), 0);
    assert.deepEqual(await stream.consumers(), []);
  });

  test("takes one field's bytes, and acknowledges what is dropped or a dead letter", async (t) => {
    const [stream, other] = [createStream(t, `app:${unique('jobs')}`), createStream(t)];
    const [receiver, dead] = [await startReceiver(t), await startReceiver(t)];
    await stream.add(['before the group']);
    const weir = await startWeir(t, {
      sources: [stream.source({ streams: [stream.key, other.key], from: 'latest' })],
      steps: [{ topics: [other.key], drop: 'true' }],
      sinks: [sinkTo(receiver, { envelope: true }), deadLettersTo(dead)],
    });
    await untilSource(weir, 'the groups exist', (s) => s.lagRecords === 0);
    await other.add(numbered(50));
    await stream.redis.xadd(stream.key, '*', 'w', 'no v');
    const id = await stream.redis.xadd(stream.key, '*', 'a', 'b', 'v', Buffer.of(0xff, 0, 10));
    await Promise.all([receiver.received(1), dead.received(1)]);
    await until('all are dropped', async () => (await weir.status()).steps[0].dropped === 50);
    await Promise.all([stream.untilPending(0), other.untilPending(0)]);
    assert.deepEqual(
      envelopes(receiver).map(({ topic, value, headers }) => [topic, value, headers]),
      [[stream.key.replace(':', '.'), { base64: '/wAK' }, { 'redis-id': id }]],
    );
    const [letter] = envelopes(dead);
    assert.deepEqual(
      [letter.value, letter.headers['weir-dead-reason']],
      [{ w: 'no v' }, 'the entry has no field v'],
    );
  });

  test('after a SIGKILL takes up its own pending entries, and counts those that were trimmed', async (t) => {
    const [stream, receiver] = [createStream(t), await startReceiver(t)];
    const records = numbered(900);
    await stream.add(records);
    receiver.answer = () => 'hang';
    const weir = await startWeir(t, {
      sources: [stream.source({ claimAfter: '1h' })],
      sinks: [sinkTo(receiver)],
    });
    await stream.untilPending(900);
    await weir.kill();
    await stream.cli('xtrim', stream.key, 'MAXLEN', '890');
    receiver.answer = () => 200;
    await weir.start();
    await stream.untilPending(0);
    const received = new Set(receiver.records);
    assert.ok(records.slice(10).every((record) => received.has(record)));
    assert.equal(await weir.metric('weir_redis_trimmed_total{source="jobs"'), 10);
  });

  test('claims from a departed consumer, and not from one that only waits for its sink', async (t) => {
    const [stream, stuck, working] = [createStream(t), await startReceiver(t), await startReceiver(t)];
    const sources = [stream.source({ claimAfter: '3s' })];
    const [held, abandoned] = [numbered(100), numbered(100, 100)];
    await stream.add(held);
    stuck.answer = () => 503;
    const first = await startWeir(t, { sources, sinks: [sinkTo(stuck)] });
    await stream.untilPending(100);
    // One transaction, so that the replica's blocked read cannot come between.
    const adding = abandoned.map((value) => ['xadd', stream.key, '*', 'v', value]);
    await stream.redis
      .multi([...adding, ['xreadgroup', 'GROUP', 'weir', 'gone', 'STREAMS', stream.key, '>']])
      .exec();
    await until('the first has claimed them', async () => (await first.status()).sinks[0].lagRecords === 200);

    const second = await startWeir(t, { sources, sinks: [sinkTo(working)] });
    await untilSource(second, 'the second runs', (s) => s.lagRecords === 200 && s.lagShare === 0.5);
    await until('every entry has been idle for long', async () => {
      const idle = await stream.redis.xpending(stream.key, 'weir', 'IDLE', 5000, '-', '+', 1000);
      return idle.length === 200;
    });
    assert.deepEqual(working.records, []);
    await first.kill();
    await stream.untilPending(0);
    assert.deepEqual(sorted(working.records), sorted([...held, ...abandoned]));
    await until('only the dead replica is forgotten', async () => (await stream.consumers()).length === 2);
    assert.ok((await stream.consumers()).includes('gone'));
  });

  test('takes up an entry that became its own without a reply, and counts no trimmed one as lag', async (t) => {
    const [stream, receiver] = [createStream(t), await startReceiver(t)];
    const weir = await startWeir(t, {
      sources: [stream.source({ claimAfter: '3s' })],
      sinks: [sinkTo(receiver)],
    });
    await stream.add(['first']);
    await receiver.received(1);
    const [own] = await stream.consumers();
    const adding = numbered(50).map((value) => ['xadd', stream.key, 'MAXLEN', '1', '*', 'v', value]);
    await stream.redis
      .multi([...adding, ['xreadgroup', 'GROUP', 'weir', own, 'STREAMS', stream.key, '>']])
      .exec();
    assert.deepEqual(await receiver.received(2), ['first', ...numbered(1, 49)]);

    receiver.answer = () => 503;
    await stream.add(numbered(5));
    await untilSource(weir, 'only the pending are lag', (s) => s.lagRecords === 5);
    receiver.answer = () => 200;
    await untilSource(weir, 'no lag is left', (s) => s.lagRecords === 0);
  });

  test('keeps all of an entry that is larger than a request, and says where it lies', async (t) => {
    const [stream, dead] = [createStream(t), await startReceiver(t)];
    const value = numbered(50_000).join();
    const id = await stream.redis.xadd(stream.key, '*', 'v', value);
    const limits = { recordBytes: '64Ki', requestBytes: '64Ki' };
    await startWeir(t, { sources: [stream.source()], sinks: [deadLettersTo(dead)], limits });
    await dead.received(3);
    await stream.untilPending(0);
    const parts = envelopes(dead);
    assert.ok(parts.map((part) => part.value).join('') === value);
    assert.ok(parts.every(({ headers }) => headers['weir-part-of'] === `${stream.key} id ${id}`));
  });

  test('leaves a backlog in Redis while the sink is down, even when entries are suddenly large', async (t) => {
    const [stream, receiver] = [createStream(t), await startReceiver(t)];
    const records = [...numbered(1100), ...numbered(100, 1100, 600_000)];
    await stream.add(records);
    receiver.answer = () => 503;
    const spec = { sources: [stream.source()], sinks: [sinkTo(receiver)] };
    const weir = await startWeir(t, spec, { args: ['--memory-limit', '256Mi'] });
    await until('the sink has failed for a while', () => receiver.requests.length > 4);
    await untilSource(weir, 'the lag is true', (s) => s.lagRecords === records.length);
    assert.ok((await weir.status()).sinks[0].lagRecords < records.length);
    receiver.answer = () => 200;
    await stream.untilPending(0);
    await receiver.received(records.length);
    assert.ok(receiver.records.every((record, index) => record === records[index]));
    assert.ok(weir.peakResidentBytes() < 256 * 2 ** 20);
  });

  test('over TLS: a mended password applies in place, and a lost reply loses nothing', async (t) => {
    const [stream, receiver, directory] = [createStream(t), await startReceiver(t), scratchDirectory(t)];
    const [username, right, wrong] = [unique('user'), unique('right'), unique('wrong')];
    await stream.redis.acl('SETUSER', username, 'on', `>${right}`, '~*', '+@stream');
    defer(t, () => stream.redis.acl('DELUSER', username));
    const authority = await createAuthority();
    const { ca } = authority;
    const proxy = await startProxy(t, URL, { ...(await authority.issue()), ca, requestCert: true });
    let lost = 0;
    proxy.answer = (reply) => (reply.includes('{"n":50}') && lost++ === 0 ? undefined : reply);
    const password = { file: join(directory, 'password') };
    writeFileSync(password.file, wrong);
    const tls = writeTlsFiles(directory, { ca, ...(await authority.issue(['client'])) });
    const records = numbered(200);
    await stream.add(records);
    const url = `rediss://127.0.0.1:${proxy.port}`;
    const weir = await startWeir(t, {
      sources: [
        stream.source({ url, username, password, tls, claimAfter: '1h' }),
        { ...stream.source({ url: url.replace('//', `//${username}:${wrong}@`), tls }), name: 'by-url' },
      ],
      sinks: [sinkTo(receiver)],
    });
    await until('both say why', async () =>
      (await weir.status()).sources.every((s) => s.error?.includes('WRONGPASS')),
    );
    const refused = JSON.stringify(await weir.status());
    writeFileSync(password.file, right);
    await receiver.received(200);
    await stream.untilPending(0);
    assert.deepEqual([receiver.records, lost], [records, 2]);
    const shown = refused + weir.stderr + (await weir.metrics());
    assert.ok(!shown.includes(right) && !shown.includes(wrong));
  });
});

test('the Redis source reads the database that the URL names, and no other', async (t) => {
  const [stream, receiver] = [createStream(t), await startReceiver(t)];
  await stream.add(['in database 0']);
  const inDatabase = (number: number) => ({
    ...stream.source({ url: `${URL}/${number}` }),
    name: `db${number}`,
  });
  await stream.cli('-n', '1', 'xadd', stream.key, '*', 'v', 'in database 1');
  defer(t, () => stream.redis.multi().select(1).del(stream.key).select(0).exec());
  const weir = await startWeir(t, {
    sources: [inDatabase(99_999), inDatabase(1)],
    sinks: [sinkTo(receiver)],
  });
  await untilSource(weir, 'it says why', (s) => s.error?.includes('out of range'));
  assert.deepEqual(await receiver.received(1), ['in database 1']);
});

test('the Redis source outlasts a restart of the server and the loss of its stream', async (t) => {
  const [stream, receiver] = [createStream(t), await startReceiver(t)];
  receiver.answer = () => 503;
  const weir = await startWeir(t, {
    sources: [stream.source({ from: 'latest' })],
    sinks: [sinkTo(receiver)],
  });
  await untilSource(weir, 'the group exists', (s) => s.lagRecords === 0);
  await stream.add(numbered(100));
  await stream.untilPending(100);
  await server.kill();
  await until('it has said why', () => weir.stderr.includes('ECONNREFUSED'));
  await server.start();
  receiver.answer = () => 200;
  await stream.add(numbered(100, 100));
  await receivedAll(receiver, numbered(200));
  await stream.untilPending(0);
  await stream.redis.del(stream.key);
  await stream.add(numbered(1, 200));
  assert.deepEqual(await receiver.received(201), numbered(201));
  await untilSource(weir, 'it has recovered', (s) => !s.error && s.lagRecords === 0);
});
