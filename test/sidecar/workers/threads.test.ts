import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Load } from '../../support/load.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../../support/weir.ts';

test('connections that move between threads lose nothing, through steps, pressure, a kill and a stop', async (t) => {
  const receiver = await startReceiver(t);
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port, readTimeout: '8s' } }],
    sinks: [{ name: 'out', http: { url: receiver.url } }],
    steps: [{ drop: 'value.id < 0' }],
    log: { size: '16Mi', termLength: '256Ki' },
  };
  // Moves connections whatever the load, so that the test does not depend on the machine's speed.
  const weir = await startWeir(t, spec, { args: ['--threads', '3'], env: { WEIR_SPREAD_ABOVE: '0' } });
  const load = new Load(t, [port, port]);
  const spread = () =>
    until('other threads serve', async () => (await weir.metric('weir_ingress_moved_connections')) >= 3);

  await spread();
  await load.progress(200);
  receiver.answer = () => 503;
  await until('the log is full', () => load.statuses.has(429));
  assert.ok((await weir.status()).log.backlogBytes < 0.8 * (16 << 20));
  receiver.answer = () => 200;

  await spread();
  await weir.kill();
  await weir.start();
  await spread();
  await load.progress(200);
  assert.equal(await weir.stop(), 0, `${weir.process.signalCode} ${weir.stderr.slice(-3000)}`);
  await load.stop();
  await weir.start();
  await load.expectDelivered(weir, receiver);
});

test('a thread that cannot start costs a warning, and the main thread serves on', async (t) => {
  const port = await freePort();
  const obstacle = join(scratchDirectory(t), 'obstacle.cjs');
  writeFileSync(obstacle, "if (!require('node:worker_threads').isMainThread) throw new Error('EMFILE');");
  const weir = await startWeir(
    t,
    { sources: [{ name: 'web', http: { port, readTimeout: '8s' } }] },
    { args: ['--threads', '2'], env: { WEIR_SPREAD_ABOVE: '0', NODE_OPTIONS: `--require ${obstacle}` } },
  );
  const load = new Load(t, [port, port]);
  await until('it has tried', () => weir.stderr.includes('EMFILE'));
  assert.match(weir.stderr, /cannot start another intake thread: EMFILE/);
  await load.progress(50);
  await load.stop();
  assert.equal(await weir.stop(), 0);
});
