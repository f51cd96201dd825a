import assert from 'node:assert/strict';
import { test } from 'node:test';
import { postToManyTopics, startPipeline, stoppedReceiver } from '../sidecar/app/pipeline.ts';

test('100,000 long topic names, owed to three dead sinks, are all admitted within 256Mi', async (t) => {
  const { url: deadUrl } = await stoppedReceiver(t);
  const sinks = ['a', 'b', 'c'].map((name) => ({ name, http: { url: deadUrl } }));
  const { weir, url } = await startPipeline(t, { sinks }, {}, { args: ['--memory-limit', '256Mi'] });
  const counts = await Promise.all(
    [249, 248, 247, 246].map((length) => postToManyTopics(url, 25_000, length)),
  );
  assert.deepEqual(
    counts,
    Array.from({ length: 4 }, () => ({ 200: 25_000 })),
  );
  const { memory } = await weir.status();
  t.diagnostic(
    `in use: ${memory.usedBytes >> 20} MiB; peak resident, with the program's own files: ${weir.peakResidentBytes() >> 20} MiB`,
  );
  assert.ok(memory.usedBytes < 0.8 * memory.limitBytes);
  assert.doesNotMatch(weir.stderr, /gate is held/);
});
