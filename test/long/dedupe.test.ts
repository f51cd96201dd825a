import assert from 'node:assert/strict';
import { test } from 'node:test';
import { rememberIds } from '../support/dedupe.ts';

test('a million ids are remembered across a crash, under 256Mi', async (t) => {
  const { peakBytes, startMs } = await rememberIds(t, 1_000_000, '256Mi');
  t.diagnostic(
    `peak ${Math.round(peakBytes / 2 ** 20)} MiB resident; started again in ${Math.round(startMs)} ms`,
  );
  assert.ok(peakBytes < 256 * 2 ** 20);
});
