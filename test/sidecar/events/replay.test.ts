import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplayStatus } from '../../../crds/events.ts';
import { startCommand } from '../../support/command.ts';
import { idLines, postLines } from '../../support/dedupe.ts';
import {
  ADMIN_ENV,
  adminCall,
  jsonLines,
  search,
  statesOf,
  weirCommand,
} from '../../support/event-search.ts';
import { type Received, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { githubHook, githubSource, postHook, SECRETS_ENV } from '../../support/webhooks.ts';
import { freePort, type Scope, startWeir } from '../../support/weir.ts';

const isCopy = ({ headers }: Received) => headers['weir-replay-of'] !== undefined;

async function start(t: Scope, more: object = {}) {
  const [application, bystander] = [await startReceiver(t), await startReceiver(t)];
  const [port, hooksPort] = [await freePort(), await freePort()];
  const sink = {
    name: 'application',
    topics: ['github', 'orders'],
    http: { url: application.url, format: 'single' },
  };
  const spec = {
    sources: [{ name: 'web', http: { port } }, githubSource(hooksPort)],
    sinks: [sink, { name: 'bystander', http: { url: bystander.url } }],
    ...more,
  };
  const weir = await startWeir(t, spec, { env: { ...SECRETS_ENV, ...ADMIN_ENV } });
  const replays = async (): Promise<ReplayStatus[]> => (await adminCall(weir, '/replays')).body.replays;
  const post = (body: string, topic = 'orders') => postLines(port, topic, body);
  return { weir, spec, sink, application, bystander, hooksPort, replays, post };
}

test('an event is found by its delivery id and sent again, to one sink, under a new id', async (t) => {
  const steps = [{ dedupe: 'value.n' }, { map: '{"n": value.n + 1}' }];
  const { weir, application, bystander, hooksPort, post } = await start(t, { steps });
  for (const n of [10, 20])
    await postHook(`http://127.0.0.1:${hooksPort}/github`, await githubHook(`d${n}`, `{"n":${n}}`));
  await post('{"n":30}', 'unselected');
  await application.received(2);
  const [original] = await search(weir, { id: 'd10' });

  const replayed = await weirCommand(t, weir, 'replay', '--sink', 'application', '--id', 'd10');
  assert.match(replayed.stdout, /Replayed 1 record to sink "application"\.\n$/);
  const { body, headers } = application.requests[2];
  assert.equal(body.toString(), '{"n":11}');
  assert.partialDeepStrictEqual(headers, { 'weir-replay-of': original.id, 'x-github-delivery': 'd10' });
  const [copy] = await search(weir, { id: 'd10' });
  assert.deepEqual(
    [copy.id, copy.replayOf, statesOf(copy)],
    [headers['idempotency-key'], original.id, 'application delivered'],
  );
  assert.notEqual(copy.id, original.id);

  // Neither the copy nor a topic that the sink does not select.
  assert.match(
    (await weirCommand(t, weir, 'replay', '--sink', 'application', '--since', '1h')).stdout,
    /Replayed 2 records/,
  );
  assert.match(
    (await weirCommand(t, weir, 'replay', '--sink', 'application', '--id', copy.id)).stdout,
    /Replayed 1 record/,
  );
  assert.equal(application.requests.at(-1)?.headers['weir-replay-of'], copy.id);
  assert.equal((await bystander.received(3)).length, 3);

  assert.match(
    (await weirCommand(t, weir, 'replay', '--sink', 'nope', '--all')).stderr,
    /has no sink "nope"/,
  );
  assert.equal((await adminCall(weir, '/replays?sink=application', 'POST')).status, 400);
});

test('a replay lets live records pass, and copies each record once across a crash and a rename', async (t) => {
  const { weir, spec, sink, application, replays, post } = await start(t);
  for (let from = 0; from < 600; from += 200) await post(idLines(from, from + 200));
  await application.received(600);
  application.answer = () => sleep(25, 200);
  const args = ['replay', '--sink', 'application', '--topic', 'orders', '--json', '--url', weir.adminUrl];
  const command = startCommand(t, args, ADMIN_ENV);
  const copies = () => application.requests.filter(isCopy);

  await until('the replay is under way', () => copies().length >= 30);
  await post('"live"');
  await until('the live record has come', () => application.records.includes('"live"'));
  assert.ok(copies().length < 400, `${copies().length} copies came first`);
  await weir.kill();
  weir.configure({ ...spec, sinks: [{ ...sink, name: 'renamed' }] });
  await weir.start();
  application.answer = () => 200;

  assert.equal(await command.exited, 0, command.stderr);
  assert.partialDeepStrictEqual(jsonLines(command.stdout), [
    { state: 'done', replayed: 600, progress: 1, sink: 'renamed' },
  ]);
  assert.equal(new Set(copies().map(({ body }) => body.toString())).size, 600);
  assert.equal(new Set(copies().map(({ headers }) => headers['idempotency-key'])).size, 600);
  await weir.kill();
  await weir.start();
  assert.partialDeepStrictEqual(await replays(), [{ state: 'done' }]);
});

test('while its sink is down a replay waits without filling the log, and can be cancelled', async (t) => {
  const { weir, application, replays, post } = await start(t);
  await post(idLines(0, 200));
  await application.received(200);
  await application.stop();
  await weirCommand(t, weir, 'replay', '--sink', 'application', '--all', '--detach');
  const [{ id, replayed }] = await until('it waits', async () => {
    const all = await replays();
    return /waiting for the sink/.test(all[0].detail ?? '') && all;
  });
  assert.ok(replayed < 10);
  assert.match((await weirCommand(t, weir, 'replay', '--list')).stdout, /sink application +running, \d+%/);
  assert.match((await weirCommand(t, weir, 'replay', '--cancel', id)).stdout, /cancelled/);
  await weir.kill();
  await weir.start();
  await application.start();
  await until('all is delivered', async () => (await weir.status()).sinks[0].lagRecords === 0);
  assert.equal(application.requests.filter(isCopy).length, replayed);
});

test('a replay says so when retention has overtaken it, and when its sink is removed', async (t) => {
  const { weir, spec, application, replays, post } = await start(t, {
    log: { size: '2Mi', termLength: '64Ki' },
  });
  for (let from = 0; from < 100; from += 10)
    await post(idLines(from, from + 10, `,"text":"${'x'.repeat(5000)}"`));
  await application.received(100);
  application.answer = () => 503;
  const command = startCommand(
    t,
    ['replay', '--sink', 'application', '--all', '--url', weir.adminUrl],
    ADMIN_ENV,
  );
  await until('it has begun', async () => (await replays())[0].replayed > 0);
  const filler = `"${'x'.repeat(50_000)}"`;
  await until('the last originals are gone', async () => {
    await post(filler, 'other');
    return (await search(weir, { topic: 'orders', filter: 'value.id == 99' })).length === 0;
  });
  application.answer = () => 200;
  assert.equal(await command.exited, 1);
  assert.match(command.stderr, /retention removed/);

  application.answer = () => 503;
  await post('{}');
  await adminCall(weir, '/replays?sink=application&all=true', 'POST');
  weir.configure({ ...spec, sinks: [] });
  await until('it has failed', async () => /has left the pipeline/.test((await replays())[1].detail ?? ''));
});
