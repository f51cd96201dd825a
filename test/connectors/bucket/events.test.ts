import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { KEY_ENVIRONMENT, startMinio } from '../../servers/minio.ts';
import { ADMIN_ENV, search, weirCommand } from '../../support/event-search.ts';
import { until } from '../../support/wait.ts';
import { startRig } from './rig.ts';

const server = await startMinio({ after });

test('after a lost disk, ids are still remembered, and records are found and replayed from the bucket', async (t) => {
  const rig = await startRig(t, server, {
    proxy: {},
    log: { size: '4Mi', termLength: '64Ki' },
    spec: { steps: [{ dedupe: 'value.n' }] },
  });
  const weir = await rig.replica(0);
  weir.options.env = { ...KEY_ENVIRONMENT, ...ADMIN_ENV };
  await weir.start();
  for (let count = 0; count < 30; count++) await weir.send(10, { padding: 20_000 });
  await rig.allArrive();
  await weir.loseDisk();
  await weir.start();

  const [first, last] = [rig.acknowledged[0], rig.acknowledged[299]];
  await until('the repeats are answered', async () => (await weir.post([first, last])).status === 200);
  assert.equal((await weir.status()).steps[0].dropped, 2);
  const found = await search(weir, { limit: '200' });
  assert.deepEqual(
    found.map(({ value }) => Number(/\d+/.exec(value ?? ''))).reverse(),
    rig.acknowledged.map((record) => JSON.parse(record).n),
  );
  await until('all is delivered', async () => (await weir.status()).sinks[0].lagRecords === 0);
  const before = rig.receiver.records.length;
  const replayed = await weirCommand(t, weir, 'replay', '--sink', 'out', '--filter', 'value.n < 20');
  assert.match(replayed.stdout, /Replayed 20 records/, replayed.stderr);
  assert.deepEqual(rig.receiver.records.slice(before), rig.acknowledged.slice(0, 20));
});

test('--all-replicas reaches the dead letters of a replica that has left', async (t) => {
  const rig = await startRig(t, server, { proxy: {} });
  rig.receiver.answer = () => 400;
  const leaving = await rig.start(1);
  await leaving.send(1);
  await until('the letter is stored', async () => (await leaving.status()).deadLetters.records === 1);
  await leaving.stop();
  const weir = await rig.replica(0);
  weir.options.env = { ...KEY_ENVIRONMENT, ...ADMIN_ENV };
  await weir.start();
  await until('the other log is known', () => weir.otherLog(1));

  assert.match((await weirCommand(t, weir, 'events', '--all-replicas')).stderr, /replica 1 has left/);
  rig.receiver.answer = () => 200;
  const replayed = await weirCommand(t, weir, 'dead', 'replay', '--all', '--all-replicas');
  assert.match(replayed.stdout, /Log 1, whose replica has left:\nReplayed 1 dead letter/, replayed.stderr);
  await rig.allArrive();
});
