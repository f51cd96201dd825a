import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BUGS } from '../simulation/bugs.ts';
import { simulate } from '../simulation/simulate.ts';

async function acknowledgedOver(seeds: number, faults: Parameters<typeof simulate>[1]) {
  let acknowledged = 0;
  for (let seed = 1; seed <= seeds; seed++) {
    acknowledged += await simulate(seed, faults).catch((cause) => {
      throw new Error(`seed ${seed}: ${cause.message}`, { cause });
    });
  }
  return acknowledged;
}

test('no acknowledged record is lost over edits, failing records, crashes, power cuts and a faulty disk', async () => {
  assert.ok((await acknowledgedOver(50, { storage: true })) > 500);
});

for (const [name, { plant, caught }] of Object.entries(BUGS)) {
  test(`the simulator catches the planted bug ${name}`, async (t) => {
    t.after(plant());
    await assert.rejects(acknowledgedOver(100, { storage: true }), caught);
  });
}

test('every token fires once, in order and never early, and every loan is repaid', async () => {
  assert.ok((await acknowledgedOver(10, { storage: false })) > 500);
});
