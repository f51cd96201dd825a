import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { ListedEvent } from '../../../crds/events.ts';
import { answerByBody, jsonLines, weirCommand } from '../../support/event-search.ts';
import { startReceiver } from '../../support/receiver.ts';
import { planReplicas } from '../../support/replicas.ts';
import { until } from '../../support/wait.ts';
import { githubHook, githubSource, postHook, SECRETS_ENV } from '../../support/webhooks.ts';
import { freePort } from '../../support/weir.ts';

test('--all-replicas acts on three replicas in one call, and names one that does not answer', async (t) => {
  const application = await startReceiver(t);
  application.answer = answerByBody;
  const [port, closedPort] = [await freePort(), await freePort()];
  const plan = await planReplicas(t, {}, SECRETS_ENV, {
    sources: [githubSource(port)],
    sinks: [
      { name: 'application', http: { url: application.url, format: 'single' } },
      { name: 'archive', http: { url: `http://127.0.0.1:${closedPort}` } },
    ],
  });
  plan.list(0, 1, 2);
  const replicas = await Promise.all([0, 1, 2].map((ordinal) => plan.start(ordinal)));
  const hook = async (ordinal: number, id: string, text: string) =>
    postHook(`http://${replicas[ordinal].address}:${port}/github`, await githubHook(id, `"${text}"`));
  const run = (...args: string[]) => weirCommand(t, replicas[0].weir, ...args, '--all-replicas');
  const sum = async (read: (status: Awaited<ReturnType<(typeof replicas)[0]['weir']['status']>>) => number) =>
    (await Promise.all(replicas.map(async ({ weir }) => read(await weir.status())))).reduce((a, b) => a + b);
  for (const ordinal of [0, 1, 2]) await hook(ordinal, `bad${ordinal}`, 'is bad');
  for (const ordinal of [2, 0, 1]) {
    await hook(ordinal, `d${ordinal}`, `good ${ordinal}`);
    const sentAtMs = Date.now();
    await until('the clock has moved', () => Date.now() > sentAtMs);
  }
  await application.received(3);
  await until(
    'the letters are stored',
    async () => (await sum(({ deadLetters }) => deadLetters.records)) === 3,
  );

  const newest = jsonLines<ListedEvent>((await run('events', '--limit', '3', '--json')).stdout);
  assert.deepEqual(
    newest.map(({ deliveryId, replica }) => `${deliveryId} on ${replica}`),
    ['d1 on 1', 'd0 on 0', 'd2 on 2'],
  );
  assert.match((await run('replay', '--sink', 'application', '--id', 'd2')).stdout, /Replayed 1 record /);
  assert.deepEqual(application.records.slice(3), ['"good 2"']);
  assert.equal(application.requests.at(-1)?.headers['weir-replay-of'], newest[2].id);

  const letters = jsonLines<{ replica: number; id: number }>((await run('dead', 'list', '--json')).stdout);
  assert.deepEqual(
    letters.map(({ replica }) => replica),
    [0, 1, 2],
  );
  const byNumber = await run('dead', 'discard', '--id', `${letters[1].id}`);
  assert.deepEqual([byNumber.code, /one replica only/.test(byNumber.stderr)], [1, true]);
  await weirCommand(t, replicas[0].weir, 'dead', 'discard', '--id', `${letters[1].id}`, '--replica', '1');
  assert.match(
    (await run('dead', 'discard', '--all')).stdout,
    /0:\nDiscarded 1 .*\n.* 1:\nDiscarded 0 .*\n.* 2:\nDiscarded 1 /,
  );

  assert.equal((await run('skip', '--sink', 'archive', '--all')).code, 1);
  assert.equal(await sum(({ sinks }) => sinks[1].lagRecords), 6);
  assert.match((await run('skip', '--sink', 'archive', '--all', '--yes')).stdout, /Skipped 6 records/);
  assert.equal(await sum(({ sinks }) => sinks[1].lagRecords), 0);

  await replicas[1].weir.kill();
  const partial = await run('events', '--id', 'd2');
  assert.deepEqual([partial.code, /Found 2 records/.test(partial.stdout)], [1, true]);
  assert.match(partial.stderr, /no answer from replica 1: .*ECONNREFUSED/);
  // A pod that is not running has no address at all.
  plan.list(0, 2);
  const replayed = await run('replay', '--sink', 'application', '--id', 'd0');
  assert.deepEqual([replayed.code, /Replayed 1 record /.test(replayed.stdout)], [1, true]);
  assert.match(replayed.stderr, /incomplete for replica 1\n/);
});
