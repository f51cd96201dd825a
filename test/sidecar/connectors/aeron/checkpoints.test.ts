import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { Checkpoints } from '../../../../sidecar/connectors/aeron/checkpoints.ts';

const SHAPE = { sessionId: 1, streamId: 2, initialTermId: 3, termLength: 64 * 1024, mtu: 1408 };

test('a new session is saved at once, and a save that failed is made at the next flush', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const directory = mkdtempSync(join(tmpdir(), 'weir-bookmarks-'));
  t.after(() => rmSync(directory, { recursive: true }));
  const obstacle = join(directory, 'aeron');
  const failure = Promise.withResolvers<unknown>();
  const checkpoints = new Checkpoints(directory, 'in', failure.resolve);
  writeFileSync(obstacle, '');
  checkpoints.set(SHAPE, 64);
  assert.match(String(await failure.promise), /EEXIST/);

  rmSync(obstacle);
  await checkpoints.flush();
  assert.equal(new Checkpoints(directory, 'in', assert.ifError).get(SHAPE), 64);
});
