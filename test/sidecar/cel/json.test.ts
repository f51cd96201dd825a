import assert from 'node:assert/strict';
import { test } from 'node:test';
import { refillBudget, unitsSpent } from '../../../sidecar/cel/budget.ts';
import { printJson } from '../../../sidecar/cel/json.ts';

test('a string that cannot fit is refused before it is printed, and one that just fits is printed', () => {
  refillBudget();
  assert.throws(() => printJson(new Map([['a', 'x'.repeat(1 << 20)]]), 1024), /larger than 1 KiB/);
  assert.ok(unitsSpent() < 100);
  assert.equal(printJson('x'.repeat(1022), 1024).length, 1024);
});
