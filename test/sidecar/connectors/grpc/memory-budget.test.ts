import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MemoryBudget, CALL_BYTES } from '../../../../sidecar/connectors/grpc/memory-budget.ts';

function countWhile(take: (taken: number) => boolean) {
  let taken = 0;
  while (take(taken)) taken++;
  return taken;
}

test('health calls leave room for new connections, and at their worst for writes', () => {
  const memoryBudget = new MemoryBudget(256 * 2 ** 20);
  const connections = countWhile(() => {
    if (!memoryBudget.takeConnection()) return false;
    countWhile((openCalls) => memoryBudget.takeHealthCall(openCalls));
    return true;
  });
  assert.ok(connections > 400, `${connections} connections`);
  assert.equal(memoryBudget.takeHealthCall(0), false);
  assert.ok(countWhile(() => memoryBudget.take(CALL_BYTES)) > 1000);
});
