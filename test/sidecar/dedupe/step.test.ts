import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runCommand } from '../../support/command.ts';
import { idLines, postLines, rememberIds } from '../../support/dedupe.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, startWeir, type WeirOptions } from '../../support/weir.ts';

async function start(t: Scope, steps: object[], more: object = {}, options?: WeirOptions) {
  const [port, receiver] = [await freePort(), await startReceiver(t)];
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks: [{ name: 'out', http: { url: receiver.url } }],
    ...more,
  };
  const weir = await startWeir(t, { ...spec, steps }, options);
  const delivered = async () => {
    await until('all is delivered', async () => (await weir.status()).sinks[0].lagRecords === 0);
    return receiver.records;
  };
  return { weir, spec, delivered, post: (body: string, topic = 'orders') => postLines(port, topic, body) };
}

test('ids outlast a crash and the records that brought them', (t) =>
  rememberIds(t, 20_000, '8Mi').then(() => {}));

test('an id is its whole value within its topic, and a record without one is kept', async (t) => {
  const { post, delivered } = await start(t, [{ dedupe: 'value.?id.orValue(null)' }]);
  const distinct = [
    '1',
    '"1"',
    '12345678901234567890',
    '12345678901234567891',
    '[1,2]',
    '"\\ud800"',
    '"\\ud801"',
  ];
  const lines = (ids: string[]) => ids.map((id) => `{"id":${id}}`);
  const nameless = ['{}', '{"id":null}', '{"id":""}'];
  const body = [...lines(distinct), ...nameless].join('\n');
  await post(`${body}\n${body}`);
  await post('{"id":1}', 'users');
  assert.deepEqual(
    (await delivered()).toSorted(),
    [...lines(distinct), ...nameless, ...nameless, '{"id":1}'].sort(),
  );
});

test('large requests that overlap, sent at once, deliver each id once', async (t) => {
  const { post, delivered } = await start(t, [{ dedupe: 'value.id' }]);
  await Promise.all([0, 10_000, 20_000].map((from) => post(idLines(from, from + 30_000))));
  const records = await delivered();
  assert.deepEqual([records.length, new Set(records).size], [50_000, 50_000]);
});

test('the ids of a request that is refused are not remembered', async (t) => {
  const steps = [{ dedupe: 'value.id' }, { split: 'value.?copies.orValue([0]).map(each, value)' }];
  const { post, delivered } = await start(t, steps, { log: { size: '2Mi' } });
  const swollen = (id: number) => JSON.stringify({ id, copies: Array(300).fill(0) });
  assert.equal(await post(Array.from({ length: 20 }, (_, id) => swollen(id)).join('\n')), 413);
  assert.equal(await post(idLines(0, 20)), 200);
  assert.equal((await delivered()).length, 20);
});

test('a step keeps its ids over an edit, and a replayed dead letter is no repeat of itself', async (t) => {
  const dedupe = { dedupe: 'value.id' };
  const { weir, spec, post, delivered } = await start(t, [dedupe, { deadLetter: 'value.id == 1' }]);
  await post(idLines(0, 2));
  await until('the letter is stored', async () => (await weir.status()).deadLetters.records === 1);
  // The letter resumes at step 1, which is now the dedupe step.
  weir.configure({ ...spec, steps: [{ drop: 'false' }, { ...dedupe, window: '2h' }] });
  await until('the edit is in force', async () => (await weir.status()).steps[0].kind === 'drop');
  await post(idLines(0, 3));
  const flags = ['--url', weir.adminUrl, '--data-dir', weir.dataDirectory];
  assert.equal((await runCommand(t, ['dead', 'replay', '--all', ...flags])).code, 0);
  assert.deepEqual(await delivered(), ['{"id":0}', '{"id":2}', '{"id":1}']);
});

test('an edit that adds the step calls connections back from the intake threads', async (t) => {
  const options = { args: ['--threads', '2'], env: { WEIR_SPREAD_ABOVE: '0' } };
  const { weir, spec, post, delivered } = await start(t, [], {}, options);
  const flood = (body: string) => Promise.all(Array.from({ length: 16 }, () => post(body)));
  await until('a thread has connections', async () => {
    await flood('{"id":0}');
    return (await weir.metric('weir_ingress_moved_connections')) > 0;
  });
  weir.configure({ ...spec, steps: [{ dedupe: 'value.id' }] });
  await until('the edit is in force', async () => (await weir.status()).steps.length === 1);
  for (let round = 0; round < 5; round++) await flood('{"id":1}');
  assert.deepEqual(
    (await delivered()).filter((record) => record !== '{"id":0}'),
    ['{"id":1}'],
  );
});
