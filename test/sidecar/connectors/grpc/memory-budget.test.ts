import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Allowance, CALL_BYTES } from '../../../../sidecar/connectors/grpc/memory-budget.ts';

function countWhile(take: (taken: number) => boolean) {
  let taken = 0;
  while (take(taken)) taken++;
  return taken;
}

test('health calls leave room for new connections, and at their worst for writes', () => {
  const allowance = new Allowance(256 * 2 ** 20);
  const connections = countWhile(() => {
    if (!allowance.takeConnection()) return false;
    countWhile((openCalls) => allowance.takeHealthCall(openCalls));
    return true;
  });
  assert.ok(connections > 400, `${connections} connections`);
  assert.equal(allowance.takeHealthCall(0), false);
  assert.ok(countWhile(() => allowance.take(CALL_BYTES)) > 1000);
});
