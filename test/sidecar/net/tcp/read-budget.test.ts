import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { READ_BYTES_MAX, ReadBudget } from '../../../../sidecar/net/tcp/read-budget.ts';

function reader() {
  const self = { updates: 0, update: () => self.updates++ };
  return self;
}

test('large frames take turns at the slots, first come first', async () => {
  const room = new ReadBudget(32 * 2 ** 20, () => {});
  const [first, second, third] = [reader(), reader(), reader()];
  const large = READ_BYTES_MAX + 1;
  assert.deepEqual(
    [first, second, third].map((each) => room.mayRead(each, large)),
    [true, false, false],
  );
  assert.ok(room.mayRead(reader(), READ_BYTES_MAX) && room.isInTheWay(first));
  room.release(first);
  await turn();
  assert.deepEqual([second.updates, third.updates], [1, 0]);
  assert.deepEqual(
    [first, second, third].map((each) => room.mayRead(each, large)),
    [false, true, false],
  );
});

test('when small frames crowd it, only those that can finish one read, until half is free', async () => {
  let edges = 0;
  const room = new ReadBudget(32 * 2 ** 20, () => edges++);
  for (let count = 0; count < 257; count++) room.resize(0, READ_BYTES_MAX);
  assert.deepEqual(
    [0, 1, 1].map((held) => room.mayRead(reader(), held)),
    [false, true, false],
  );
  for (let count = 0; count < 128; count++) room.resize(READ_BYTES_MAX, 0);
  assert.ok(!room.mayRead(reader(), 0));
  room.resize(READ_BYTES_MAX, 0);
  assert.ok(room.mayRead(reader(), 0));
  await turn();
  assert.equal(edges, 2);
});
