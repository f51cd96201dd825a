import assert from 'node:assert/strict';
import { test } from 'node:test';
import { localDisk } from '../../../sidecar/disk/disk.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { until } from '../../support/wait.ts';
import { defer, scratchDirectory } from '../../support/weir.ts';

test('out of descriptors, a large request waits to be read back, and is then applied once', async (t) => {
  let exhausted = true;
  const disk = {
    ...localDisk,
    open(...[path, mode]: Parameters<typeof localDisk.open>) {
      if (!exhausted || mode !== 'read') return localDisk.open(path, mode);
      throw Object.assign(new Error('EMFILE: too many open files'), { code: 'EMFILE', syscall: 'open' });
    },
  };
  const engine = await testEngine(scratchDirectory(t), { disk });
  const { log, ledger, gate } = engine;
  defer(t, () => log.close());
  const [cursor] = ledger.configure([{ name: 'sink' }], []);
  const client = connect(engine);
  // Longer than the terms, so that its first chunks are only in the segments when it commits.
  const values = ['before', 'x'.repeat(400_000), 'after'];
  const written = values.map((value) => client.write('topic', value));

  assert.match(await until('the fault shows', () => log.error), /cannot read the log: EMFILE/);
  log.maintain();
  assert.deepEqual([gate.held, client.queue.unsettled, cursor.lagRecords], [true, 2, 1]);

  exhausted = false;
  log.maintain();
  for (const { refusal } of await Promise.all(written)) assert.equal(refusal, undefined);
  assert.deepEqual([log.error, gate.held, cursor.lagRecords], [undefined, false, 3]);
  assert.deepEqual(readValues(log.reader(0)), values);
});
