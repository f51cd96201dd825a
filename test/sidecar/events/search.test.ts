import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import type { ListedEvent } from '../../../crds/events.ts';
import { runCommand } from '../../support/command.ts';
import { idLines, postLines } from '../../support/dedupe.ts';
import {
  ADMIN_ENV,
  adminCall,
  answerByBody,
  jsonLines,
  search,
  searchUnderIntake,
  statesOf,
  weirCommand,
} from '../../support/event-search.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { githubHook, githubSource, postHook, SECRETS_ENV } from '../../support/webhooks.ts';
import { freePort, startWeir } from '../../support/weir.ts';

const application = await startReceiver({ after });
application.answer = answerByBody;
const [port, hooksPort, closedPort] = [await freePort(), await freePort(), await freePort()];
const sink = (name: string, topics: string[], url = application.url) => ({
  name,
  topics,
  http: { url, format: 'single' },
});
const spec = {
  sources: [{ name: 'web', http: { port, keepHeaders: ['x-tag'] } }, githubSource(hooksPort)],
  steps: [{ topics: ['github'], deadLetter: 'value.text == "by a step"' }],
  sinks: [sink('application', ['github']), sink('archive', ['github'], `http://127.0.0.1:${closedPort}`)],
  log: { size: '32Mi' },
};
const weir = await startWeir({ after }, spec, { env: { ...SECRETS_ENV, ...ADMIN_ENV } });
const hook = async (id: string, text: string) =>
  postHook(`http://127.0.0.1:${hooksPort}/github`, await githubHook(id, JSON.stringify({ text })));
const post = (topic: string, body: string | Buffer, headers = {}) =>
  fetch(`http://127.0.0.1:${port}/v1/ingest/${topic}?split=false`, { method: 'POST', body, headers });
const untilStates = (id: string, states: string) =>
  until(`${id} is ${states}`, async () => {
    const [event] = await search(weir, { id });
    assert.equal(statesOf(event), states);
    return event;
  });

test('it says what became of a record at each sink', async (t) => {
  await hook('d-fails', 'fails');
  await hook('d-bad', 'is bad');
  await hook('d-step', 'by a step');
  await hook('d-good', 'good\u001b[2J');
  const good = await untilStates('d-good', 'application delivered, archive owed');
  assert.equal(
    good.id,
    application.requests.find(({ body }) => body.includes('good'))?.headers['idempotency-key'],
  );
  const [waiting] = (await untilStates('d-fails', 'application waiting, archive owed')).deliveries;
  assert.match(waiting.lastError ?? '', /500/);
  await until(
    'the letter is stored',
    async () => (await search(weir, { id: 'd-bad' }))[0].deliveries[0].letter !== undefined,
  );
  assert.partialDeepStrictEqual(await untilStates('d-step', ''), {
    topic: 'github',
    deadLetter: { step: 0 },
  });

  const { stdout } = await weirCommand(t, weir, 'events', '--topic', 'github');
  assert.match(stdout, /id +d-good\n.*\n +sink +application: delivered\n +sink +archive: owed.*ECONNREFUSED/);
  assert.match(stdout, /application: dead: .*400[^]*application: waiting: .*500[^]*Found 4 records\.\n$/);

  // The store no longer has it, and it was never delivered.
  assert.equal((await weirCommand(t, weir, 'dead', 'discard', '--sink', 'application')).code, 0);
  const [discarded] = (await untilStates('d-bad', 'application dead, archive owed')).deliveries;
  assert.deepEqual([discarded.letter, /400/.test(discarded.reason ?? '')], [undefined, true]);
});

test('an edit does not rewrite the past: each sink shows for just the records that were its own', async (t) => {
  assert.equal((await weirCommand(t, weir, 'skip', '--sink', 'archive', '--all', '--yes')).code, 0);
  await untilStates('d-good', 'application delivered, archive dead');
  const later = { ...sink('later', ['github']), startFrom: '0s' };
  weir.configure({ ...spec, sinks: [sink('application', ['other']), later] });
  await until('the edit is in force', async () => (await weir.status()).sinks[1].name === 'later');
  await hook('d-after', 'after');
  await untilStates('d-after', 'later delivered');
  await weir.stop();
  await weir.start();
  assert.match(
    statesOf((await search(weir, { id: 'd-good' }))[0]),
    /^application delivered(, archive dead)?$/,
  );
});

test('each filter narrows the search', async () => {
  await post('f.one', '{"n":1}', { 'weir-key': 'a', 'x-tag': 'red', 'content-type': 'application/json' });
  const [first] = await search(weir, { topic: 'f.one' });
  await until('the clock has moved', () => Date.now() > Date.parse(first.receivedAt) + 2);
  const between = new Date(Date.now() - 1).toISOString();
  await post('f.two', '{"n":2}', { 'weir-key': 'b', 'x-tag': 'a=b', 'content-type': 'application/json' });
  await post('f.two', 'text');
  const expected: [Record<string, string>, string[]][] = [
    [{}, ['text', '{"n":2}', '{"n":1}']],
    [{ topic: 'f.two' }, ['text', '{"n":2}']],
    [{ key: 'a' }, ['{"n":1}']],
    [{ id: first.id }, ['{"n":1}']],
    [{ id: first.id.replace(/-(\d+)-/, (_, position) => `-${Number(position) + 32}-`) }, []],
    [{ header: 'X-Tag' }, ['{"n":2}', '{"n":1}']],
    [{ header: 'x-tag=a=b' }, ['{"n":2}']],
    [{ header: 'x-tag: red' }, ['{"n":1}']],
    [{ since: between }, ['text', '{"n":2}']],
    [{ until: between.replace('Z', '') }, ['{"n":1}']],
    [{ since: '1h', until: '30m' }, []],
    [{ filter: 'value.n > 1 && key == "b"' }, ['{"n":2}']],
  ];
  for (const [query, values] of expected) {
    const found = await search(weir, { topic: 'f.*', ...query });
    assert.deepEqual(
      found.map(({ value }) => value),
      values,
      JSON.stringify(query),
    );
  }
  assert.equal((await weir.status()).log.damagedBytes, 0);
});

test('pages cover each record once, newest first, across requests and segments', async () => {
  const padding = `,"text":"${'x'.repeat(3000)}"`;
  for (let from = 0; from < 2100; from += 70)
    await postLines(port, 'many', idLines(from, from + 70, padding));
  assert.ok((await weir.status()).log.segments > 3);
  const ids = (await search(weir, { topic: 'many', limit: '97' })).map(({ value }) =>
    Number(/\d+/.exec(value ?? '')),
  );
  assert.deepEqual(
    ids,
    Array.from({ length: 2100 }, (_, index) => 2099 - index),
  );
});

test('--json gives all of a record, whatever its size and bytes', async (t) => {
  const binary = Buffer.alloc(200_000, Buffer.from([0xff, 0, 1]));
  const text = `x${'é'.repeat(100_000)}`;
  await post('whole', binary, { 'weir-key': '\xff', 'x-tag': '\xfe' });
  await post('whole', text);
  const events = jsonLines<ListedEvent>(
    (await weirCommand(t, weir, 'events', '--topic', 'whole', '--json')).stdout,
  );
  assert.partialDeepStrictEqual(events, [
    { value: text, encoding: 'utf8', truncated: false },
    {
      value: binary.toString('base64'),
      encoding: 'base64',
      keyBase64: '/w==',
      headersBase64: { 'x-tag': '/g==' },
    },
  ]);
});

test('a mistake is named, and nothing is shown without the admin token', async (t) => {
  const mistakes = {
    'since=yesterday': /since must be/,
    'filter=value.(': /^filter: /,
    'topik=a': /unknown parameter/,
  };
  for (const [query, pattern] of Object.entries(mistakes)) {
    const { status, body } = await adminCall(weir, `/events?${query}`);
    assert.deepEqual([status, pattern.test(body.detail)], [400, true], body.detail);
  }
  const mistyped = await weirCommand(t, weir, 'events', '--topic', 'github', '--filter', 'value.txet == "a"');
  assert.match(mistyped.stderr, /the filter failed on 5 records.*txet/);
  const paths = ['/events', '/events/record?place=0-0', '/events/value?place=0-0', '/replays', '/replicas'];
  for (const path of [...paths, '/replicas/call?replica=0&to=/events']) {
    assert.equal((await fetch(weir.adminUrl + path)).status, 401, path);
  }
  assert.equal((await fetch(`${weir.adminUrl}/peer/admin?to=/events&at=${Date.now()}`)).status, 403);
});

test('weir token prints the token that a replica made for itself', async (t) => {
  const own = await startWeir(t, { sources: [{ name: 'web', http: { port: await freePort() } }] });
  const { stdout } = await runCommand(t, ['token', '--data-dir', own.dataDirectory]);
  const response = await fetch(`${own.adminUrl}/events`, {
    headers: { authorization: `Bearer ${stdout.trim()}` },
  });
  assert.deepEqual(await response.json(), { events: [] });
});

test('writes are answered while a search runs', async (t) => {
  const { busyMs } = await searchUnderIntake(t, 48 * 2 ** 20);
  assert.ok(busyMs.length > 3, `${busyMs.length} writes`);
});
