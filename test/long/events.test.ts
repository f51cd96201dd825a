import assert from 'node:assert/strict';
import { test } from 'node:test';
import { searchUnderIntake } from '../support/event-search.ts';

function spread(times: number[]) {
  const sorted = times.toSorted((left, right) => left - right);
  const at = (share: number) => sorted[Math.floor((sorted.length - 1) * share)].toFixed(1);
  return `${times.length} writes: median ${at(0.5)} ms, p99 ${at(0.99)} ms, most ${at(1)} ms`;
}

test('a search of 1 GiB holds up no intake, under 256Mi', async (t) => {
  const { idleMs, busyMs, searchMs, peakBytes } = await searchUnderIntake(t, 2 ** 30);
  t.diagnostic(`before: ${spread(idleMs)}`);
  t.diagnostic(`during a search of ${Math.round(searchMs)} ms: ${spread(busyMs)}`);
  t.diagnostic(`peak ${Math.round(peakBytes / 2 ** 20)} MiB resident`);
  assert.ok(busyMs.length > 100);
  assert.ok(peakBytes < 256 * 2 ** 20);
});
