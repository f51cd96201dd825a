// Delivery in a real `weir run`: edits in place, dead letters, and what survives a kill.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort } from '../../support/weir.ts';
import { start } from './pipeline.ts';
import { numbered } from './rig.ts';

test('each sink goes at its own pace, and a corrected address gets the backlog', async (t) => {
  const [well, mended] = [await startReceiver(t), await startReceiver(t)];
  const others = [
    { name: 'well', http: { url: well.url } },
    { name: 'disk', file: { path: 'out/events.ndjson' } },
    { name: 'console', stdout: {} },
  ];
  const typo = {
    name: 'late',
    http: { url: `http://me:hunter2@127.0.0.1:${await freePort()}/?key=hunter2` },
  };
  const { weir, post, edit, settled } = await start(t, { sinks: [...others, typo] });
  // More than a pipe holds, while nobody reads it.
  const records = numbered(3000).map((record) => `[${record},"${'x'.repeat(500)}"]`);
  weir.process.stdout?.pause();
  await post('events', records);
  assert.deepEqual((await well.received(3000)).toSorted(), records.toSorted());
  assert.ok((await weir.metric('weir_sink_lag_records{sink="console"')) > 0);
  weir.process.stdout?.resume();
  await until('stdout has them', () => weir.stdout === `${records.join('\n')}\n`);
  await until(
    'the file has them',
    () => readFileSync(join(weir.dataDirectory, 'out/events.ndjson'), 'utf8') === weir.stdout,
  );
  const late = await until('it is down', async () =>
    (await weir.status()).sinks.find(({ state }) => state === 'down'),
  );
  assert.deepEqual([late.name, late.lagRecords], ['late', 3000]);
  assert.doesNotMatch(JSON.stringify(await weir.status()) + (await weir.metrics()) + weir.stderr, /hunter2/);

  edit({
    sinks: [{ name: 'late', http: { url: mended.url, headers: [{ name: 'a', env: 'WEIR_TEST_UNSET' }] } }],
  });
  assert.match(
    await until('it is refused', async () => (await weir.status()).config.error),
    /sink "late": .*WEIR_TEST_UNSET/,
  );
  weir.process.stdout?.destroy();
  await post('events', numbered(1, 3000));
  await well.received(3001);
  await until('the broken pipe shows', async () =>
    (await weir.status()).sinks[2].lastError?.message.includes('EPIPE'),
  );

  edit({
    sinks: [others[0], { name: 'late', http: { url: mended.url } }],
    discardSinks: ['console', 'disk'],
  });
  await mended.received(3001);
  await settled();
  assert.deepEqual([mended.records.length, well.records.length], [3001, 3001]);
  assert.deepEqual((await weir.status()).keepVolume, ["it holds a file sink's output, out/events.ndjson"]);

  mended.answer = () => ({ status: 503, headers: { 'retry-after': '3000' } });
  await post('events', numbered(1, 3001));
  await until('it waits', () => mended.requests.at(-1)?.status === 503);
  mended.answer = () => 200;
  assert.equal(await weir.stop(), 0);
  assert.equal(mended.records.length, 3002);
});

test('held dead letters outlive their segment and a kill, and are replayed only to what refused them', async (t) => {
  const [picky, other] = [await startReceiver(t), await startReceiver(t)];
  picky.answer = ({ records }) => (records.includes('{"n":41}') ? { status: 422, body: 'not 41' } : 200);
  const sinks = [
    { name: 'picky', http: { url: picky.url } },
    { name: 'other', topics: ['*'], http: { url: other.url } },
  ];
  const stepsRefusing = (id: number) => [
    { topics: ['stepped'], map: '{"id": int(value.id) + 1}' },
    { topics: ['stepped'], deadLetter: `value.id == ${id}` },
  ];
  const log = { termLength: '64Ki', retention: '1s' };
  const { weir, url, post, edit, call, act, list, holds, settled } = await start(
    t,
    { sinks, steps: stepsRefusing(2) },
    { log },
  );
  const segments = () =>
    readdirSync(join(weir.dataDirectory, 'log')).filter((name) => name.endsWith('.segment'));

  await post('events', numbered(100), { 'weir-key': 'k' });
  await holds(1);
  await post('stepped', ['{"id":1}']);
  await holds(2);
  await settled();
  assert.deepEqual([picky.records.length, other.records.length], [99, 100]);
  assert.equal(await weir.metric('weir_sink_dead_letters_total{sink="picky"'), 1);
  // The last segment may be a new, empty one already, and that one stays.
  const { durablePosition } = (await weir.status()).log;
  await until('their segments are gone', () =>
    segments().every((name) => Number.parseInt(name, 10) >= durablePosition),
  );
  await weir.kill();
  await weir.start();

  const { letters, total } = await list();
  const { at: _, receivedAt: __, recordId, ...first } = letters[0];
  assert.match(recordId, /^[0-9a-f]{16}-\d+-41$/);
  assert.deepEqual(first, {
    id: 1,
    reason: `${picky.url} answered 422: not 41`,
    sink: 'picky',
    topic: 'events',
    key: 'k',
    contentType: 'application/json',
    bytes: 8,
    value: '{"n":41}',
    encoding: 'utf8',
    truncated: false,
  });
  assert.deepEqual([letters.length, letters[1].step, letters[1].value], [2, 1, '{"id":2}']);
  const status = await weir.status();
  assert.ok(status.log.backlogBytes >= total.bytes && total.bytes > 0);
  assert.deepEqual(status.keepVolume, ['it holds dead letters that no sink has taken']);
  assert.deepEqual([(await list('?limit=1')).next, (await list('?after=1')).letters[0].id], [1, 2]);

  for (const [method, path] of [
    ['GET', '/dead'],
    ['POST', '/dead/replay?all=true'],
    ['POST', '/dead/discard?all=true'],
  ]) {
    assert.equal((await call(method, path, 'wrong')).status, 401);
  }
  for (const query of ['', '?all=false', '?all=true&snik=picky', '?id=x', '?sink=a&sink=b']) {
    assert.equal((await call('POST', `/dead/discard${query}`)).status, 400, query);
  }
  const toDead = await fetch(`${url}/v1/ingest/_dead`, { method: 'POST', body: '{}' });
  assert.ok(toDead.status >= 400 && toDead.status < 500);

  assert.deepEqual(await act('/dead/replay?sink=picky'), { replayed: 1, skipped: 0 });
  await until('it is held again', async () => (await list('?sink=picky')).letters[0].id === 3);
  edit({ sinks: [sinks[1]], steps: stepsRefusing(0) });
  await until('picky is gone', async () => (await weir.status()).sinks.length === 1);
  assert.deepEqual(await act('/dead/replay?all=true'), {
    replayed: 1,
    skipped: 1,
    skippedReason: 'the sink "picky" is no longer in the pipeline',
  });
  await other.received(101);

  picky.answer = () => 200;
  edit({ sinks, steps: stepsRefusing(0) });
  await until('picky is back', async () => (await weir.status()).sinks.length === 2);
  await act('/dead/replay?id=3');
  await settled();
  assert.equal(picky.records.at(-1), '{"n":41}');
  assert.deepEqual(
    other.records.slice(100),
    ['{"id":2}'],
    'no earlier step ran again, and no other sink got 41',
  );

  await post('stepped', ['{"id":-1}', '{}']);
  await holds(2);
  assert.deepEqual(await act('/dead/discard?step=0&topic=stepped'), { discarded: 1 });
  assert.deepEqual(await act('/dead/discard?all=true'), { discarded: 1 });
  await weir.kill();
  await weir.start();
  assert.deepEqual([(await list()).total, (await weir.status()).keepVolume], [{ records: 0, bytes: 0 }, []]);
});

test('a _dead sink takes dead letters; what it rejects or never takes is held, and nothing loops', async (t) => {
  const [picky, rejects] = [await startReceiver(t), await startReceiver(t)];
  picky.answer = () => 400;
  rejects.answer = ({ body }) => ({ '"worse"': 400, '"stuck"': 503 })[String(body)] ?? 200;
  const main = { name: 'picky', http: { url: picky.url } };
  const taker = { name: 'rejects', topics: ['_dead'], http: { url: rejects.url, format: 'single' } };
  const { weir, post, edit, act, list, holds, settled } = await start(t, { sinks: [main, taker] });

  await post('events', ['"bad"', '"worse"']);
  await holds(1);
  await settled();
  assert.deepEqual([rejects.records, rejects.requests.length], [['"bad"'], 2]);
  const { headers } = rejects.requests[0];
  assert.deepEqual(
    [headers['weir-dead-reason'], headers['weir-dead-sink'], headers['weir-dead-topic']],
    [`${picky.url} answered 400`, 'picky', 'events'],
  );

  await post('events', ['"stuck"']);
  await until('it is retried', () => rejects.requests.some(({ status }) => status === 503));
  await weir.kill();
  edit({ sinks: [main, { ...taker, topics: ['nothing'] }] });
  await weir.start();
  const held = await until('it is held', async () => {
    const { letters } = await list();
    return letters.some(({ value }) => value === '"stuck"') && letters;
  });
  assert.deepEqual([held[0].value, held[0].sink], ['"worse"', 'rejects']);

  rejects.answer = () => 200;
  await act(`/dead/replay?id=${held[0].id}`);
  await until('it arrives', () => rejects.records.includes('"worse"'));
  assert.equal(rejects.requests.at(-1)?.headers['weir-dead-sink'], 'picky');
});

test('a full log does not block a dead letter, and held letters close the gate until they go', async (t) => {
  const picky = await startReceiver(t);
  picky.answer = () => 503;
  const sinks = [{ name: 'picky', http: { url: picky.url } }];
  const { weir, url, act, holds, settled } = await start(
    t,
    { sinks },
    { log: { size: '1Mi', termLength: '64Ki' } },
  );
  const ingest = async (topic: number, bytes: number) => {
    const response = await fetch(`${url}/v1/ingest/topic-${topic}`, {
      method: 'POST',
      body: 'x'.repeat(bytes),
    });
    await response.arrayBuffer();
    return response.status;
  };
  // Ever smaller requests from ever more topics, since only light producers may fill the last of the room.
  let accepted = 0;
  for (const bytes of [100_000, 16_000]) while ((await ingest(accepted, bytes)) === 200) accepted++;
  await until('the gate is held', async () => (await weir.status()).gate === 'held');

  picky.answer = () => 400;
  await holds(accepted);
  await settled();
  assert.equal(await ingest(0, 1), 503);
  assert.deepEqual(await act('/dead/discard?all=true'), { discarded: accepted });
  await until('the gate opens', async () => (await weir.status()).gate === 'open');
});

test('two dead letters of one record are replayed as one, and equal records stay two', async (t) => {
  const picky = await startReceiver(t);
  picky.answer = () => 422;
  const { weir, post, act, holds, settled } = await start(t, {
    sinks: [{ name: 'picky', http: { url: picky.url } }],
  });
  await post('events', ['"same"', '"same"']);
  await holds(2);
  await weir.stop();
  // As after a crash before the cursor was saved.
  rmSync(join(weir.dataDirectory, 'cursors'));
  await weir.start();
  await holds(4);
  picky.answer = () => 200;
  assert.deepEqual(await act('/dead/replay?all=true'), { replayed: 4, skipped: 0 });
  await settled();
  assert.deepEqual(picky.records, ['"same"', '"same"']);
  await holds(0);
});
