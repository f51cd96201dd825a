import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  deadLettersTo,
  envelopes,
  exampleSpec,
  numbered,
  receivedAll,
  sinkTo,
  untilBraked,
  untilSource,
} from '../../../support/connectors.ts';
import { type Answer, startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { type Scope, startWeir } from '../../../support/weir.ts';

const page = (items: string[], next?: string | number): Answer => ({
  status: 200,
  body: `{"items":[${items.join()}],"next":${JSON.stringify(next ?? null)}}`,
});

async function startApi(scope: Scope, answer: (cursor: string | null) => Answer) {
  const server = await startReceiver(scope);
  const cursorOf = ({ path }: { path: string }) => new URL(path, server.url).searchParams.get('after');
  server.answer = (request) => answer(cursorOf(request));
  const cursor = { param: 'after', next: 'body.next' };
  return {
    server,
    cursors: () => server.requests.map(cursorOf),
    source: (poll: object = {}, fields: object = {}) => ({
      name: 'audit',
      poll: { url: server.url, interval: '50ms', records: 'body.items', cursor, ...poll },
      ...fields,
    }),
  };
}

test('examples/poll.yaml follows pages at once, and stores its cursor only after delivery', async (t) => {
  const pages: Record<string, Answer> = {
    null: page(numbered(2), 'a&b +/é'),
    'a&b +/é': page([], 'c'),
    c: page(numbered(2, 2), 'd'),
    d: page([]),
  };
  const [api, receiver] = [await startApi(t, (cursor) => pages[`${cursor}`]), await startReceiver(t)];
  const { sources } = exampleSpec('poll.yaml', {
    'https://api.example.com/events': api.server.url,
    '10s': '1h',
  });
  receiver.answer = () => 'hang';
  const weir = await startWeir(t, { sources, sinks: [sinkTo(receiver)] }, { env: { API_TOKEN: 'hush' } });
  const all = [null, 'a&b +/é', 'c', 'd'];
  await until('it has reached the end', () => api.cursors().length === 4 && receiver.requests.length > 0);
  assert.equal(api.server.requests[3].path, '/events?limit=100&after=d');
  assert.equal(api.server.requests[3].headers.authorization, 'Bearer hush');
  await weir.kill();
  assert.ok(!existsSync(join(weir.dataDirectory, 'poll')));

  receiver.answer = () => 200;
  await weir.start();
  await untilSource(weir, 'all is delivered', (s) => s.acceptedRecords === 4 && api.cursors().length === 8);
  assert.equal(await weir.stop(), 0);
  await weir.start();
  await until('it has asked again', () => api.cursors().length === 9);
  assert.deepEqual(api.cursors(), [...all, ...all, 'd']);
  await receivedAll(receiver, numbered(4));
});

test('the poll source', async (t) => {
  let answer = (_cursor: string | null) => page([]);
  const [api, receiver] = [await startApi(t, (cursor) => answer(cursor)), await startReceiver(t)];
  const misspelt = await startApi(t, (cursor) => (cursor ? page([]) : page(numbered(1), 'a')));
  const weir = await startWeir(t, {
    sources: [
      api.source({ url: `${api.server.url.replace('//', '//user:hush@')}?key=hush` }, { ack: 'durable' }),
      misspelt.source({ records: 'body.itmes', interval: '1h' }, { name: 'misspelt' }),
    ],
    sinks: [sinkTo(receiver)],
    log: { size: '4Mi', termLength: '1Mi' },
    limits: { requestBytes: '256Ki', recordBytes: '64Ki' },
  });
  const polled = async (count: number) => {
    const total = api.server.requests.length + count;
    await until(`it has polled ${count} times`, () => api.server.requests.length >= total);
  };

  await t.test('stores a last page once, and then only what is added to it', async () => {
    for (const count of [2, 0, 3]) {
      answer = () => page(numbered(count));
      await polled(3);
    }
    assert.deepEqual(await receiver.received(3), numbered(3));
  });

  await t.test('honours Retry-After', async () => {
    answer = () => ({ status: 429, headers: { 'retry-after': '1' } });
    await untilSource(weir, 'it says why', (s) => s.error?.endsWith('answered 429'));
    await polled(1);
    const [refused, next] = api.server.requests.slice(-2);
    assert.ok(next.atMs - refused.atMs >= 990);
  });

  await t.test("waits for a redirect's Retry-After before it follows", async () => {
    const target = await startApi(t, () => page([]));
    let redirectedAtMs = 0;
    answer = () => {
      redirectedAtMs = api.server.requests.at(-1)?.atMs ?? 0;
      answer = () => page([]);
      return { status: 307, headers: { location: target.server.url, 'retry-after': '1' } };
    };
    await until('it has followed', () => target.server.requests.length > 0);
    assert.ok(target.server.requests[0].atMs - redirectedAtMs >= 990);
  });

  await t.test('reports a bad reply without the secrets in the URL, and keeps its place', async () => {
    const replies: [Answer, RegExp][] = [
      [page(numbered(300, 0, 1000), 'too far'), /larger than limits.requestBytes/],
      [{ status: 200, body: '{"items":[' }, /not valid JSON/],
      ['reset', /ECONNRESET|hang up/],
    ];
    for (const [reply, cause] of replies) {
      answer = () => reply;
      const { error } = await untilSource(weir, `it says ${cause}`, (s) => cause.test(s.error ?? ''));
      assert.doesNotMatch(error + weir.stderr, /hush/);
    }
    assert.deepEqual(new Set(api.cursors()), new Set([null]));
    assert.deepEqual(receiver.records.splice(0), numbered(3));
  });

  await t.test('does not store a cursor past pages in which it found no list', async () => {
    assert.match((await weir.status()).sources[1].error ?? '', /no reply has had body.itmes/);
    assert.ok(!existsSync(join(weir.dataDirectory, 'poll/misspelt.cursor')));
  });

  await t.test('stops fetching while the log is full', async () => {
    receiver.answer = () => 503;
    answer = (cursor) =>
      Number(cursor) < 80 ? page(numbered(10, 10 * Number(cursor), 10_000), Number(cursor) + 1) : page([]);
    await untilBraked(weir);
    assert.ok(Number(api.cursors().at(-1)) < 40);
    receiver.answer = () => 200;
    await receivedAll(receiver, numbered(800, 0, 10_000));
  });
});

test('only the first replica polls', async (t) => {
  const api = await startApi(t, () => page([]));
  const weir = await startWeir(t, { sources: [api.source()] }, { env: { WEIR_REPLICA: '1' } });
  await untilSource(weir, 'it has started', (s) => s.replicasUsefulMax === 1);
  assert.equal(await weir.stop(), 0);
  assert.deepEqual(api.cursors(), []);
});

test('a record larger than the log passes through it in parts, and stops no later page', async (t) => {
  const [large] = numbered(1, 0, 2_000_000);
  const pages = { null: page([large], 'a'), a: page(numbered(1, 1), 'b'), b: page([]) };
  const api = await startApi(t, (cursor) => pages[`${cursor}`]);
  const [receiver, dead] = [await startReceiver(t), await startReceiver(t)];
  const log = { size: '1Mi', termLength: '64Ki' };
  await startWeir(t, { sources: [api.source()], sinks: [sinkTo(receiver), deadLettersTo(dead)], log });
  await receivedAll(receiver, numbered(1, 1));
  await dead.received(8);
  const parts = envelopes(dead);
  assert.ok(parts.map(({ value }) => value).join('') === large);
  assert.match(parts[0].headers['weir-part-of'], /^digest \S+$/);
});
