import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';

const THREAD = `
  const { workerData: { state, budgetUrl, lockUrl } } = require('node:worker_threads');
  Promise.all([import(budgetUrl), import(lockUrl)]).then(async ([budget, { heavyWorkLock }]) => {
    budget.shareBudget(1000, heavyWorkLock(state, 0));
    Atomics.add(state, 3, 1);
    while (Atomics.load(state, 3) < 3) await new Promise(setImmediate);
    for (let record = 0; record < 5; record++) {
      budget.refillBudget();
      budget.spend(11);
      if (Atomics.add(state, 1, 1) > 0) Atomics.add(state, 2, 1);
      Atomics.wait(state, 3, 3, 10);
      budget.spend(11);
      Atomics.sub(state, 1, 1);
      await new Promise(setImmediate);
    }
  });`;

test('one thread at a time works beyond its share of the budget, and each gets its turn', async () => {
  // The lock, the threads that are at work, the times that one met another, and those that have started.
  const state = new Int32Array(new SharedArrayBuffer(16));
  const workerData = {
    state,
    budgetUrl: import.meta.resolve('../../../sidecar/cel/budget.ts'),
    lockUrl: import.meta.resolve('../../../sidecar/workers/heavy-work.ts'),
  };
  await Promise.all([1, 2, 3].map(() => once(new Worker(THREAD, { eval: true, workerData }), 'exit')));
  assert.deepEqual([...state], [0, 0, 0, 3]);
});
