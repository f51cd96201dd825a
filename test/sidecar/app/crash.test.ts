import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Load } from '../../support/load.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../../support/weir.ts';

test('SIGKILL under load, again and again, loses no acknowledged record and tears none', async (t) => {
  const receiver = await startReceiver(t);
  const [durable, buffered] = [await freePort(), await freePort()];
  const weir = await startWeir(t, {
    sources: [
      { name: 'durable', http: { port: durable } },
      { name: 'buffered', ack: 'buffered', http: { port: buffered } },
    ],
    sinks: [{ name: 'out', http: { url: receiver.url } }],
    log: { size: '32Mi', termLength: '256Ki' },
  });
  const load = new Load(t, [durable, buffered]);
  for (let kills = 0; kills < Number(process.env.WEIR_TEST_KILLS ?? 5); kills++) {
    await load.progress(150);
    await weir.kill();
    await weir.start();
  }
  await load.stop();
  await load.expectDelivered(weir, receiver);
  assert.equal((await weir.status()).log.damagedBytes, 0);
});

test('a directory has one process, and terms belong to one directory and one run', async (t) => {
  const port = await freePort();
  const spec = { sources: [{ name: 'web', ack: 'buffered', http: { port } }] };
  const post = (body: string) => fetch(`http://127.0.0.1:${port}/v1/ingest/topic`, { method: 'POST', body });
  const env = { WEIR_TERMS_DIR: scratchDirectory(t) };
  const weir = await startWeir(t, spec, { env });
  await assert.rejects(startWeir(t, spec, { directory: weir.directory }), /in use by another Weir process/);

  // An older copy of the directory comes back, while the terms of a later run are still there.
  await post('old');
  assert.equal(await weir.stop(), 0);
  const backup = join(weir.directory, 'backup');
  cpSync(weir.dataDirectory, backup, { recursive: true });
  await weir.start();
  await post('later');
  await weir.kill();
  rmSync(weir.dataDirectory, { recursive: true });
  cpSync(backup, weir.dataDirectory, { recursive: true });
  weir.configure({ ...spec, sinks: [{ name: 'out', stdout: {} }] });
  await weir.start();
  await post('new');
  await until('the new record is out', () => weir.stdout.includes('new'));
  assert.equal(weir.stdout, 'old\nnew\n');
});
