import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ReadAhead } from '../../../../sidecar/sdk/pull/read-ahead.ts';

test('the window follows about five seconds of what settles, up and down', () => {
  const window = new ReadAhead();
  let nowMs = 0;
  const unsettledAt = (recordsPerSecond: number) => {
    let unsettled = 0;
    for (let step = 0; step < 3000; step++) {
      for (; !window.isFull; unsettled += 10) window.pushed(10);
      const settled = Math.min(unsettled, recordsPerSecond / 10);
      window.settled(settled, (nowMs += 100));
      unsettled -= settled;
    }
    window.pushed(-unsettled);
    return Math.round(unsettled / 1000);
  };
  assert.deepEqual([50_000, 2000, 100].map(unsettledAt), [248, 10, 1]);
});
