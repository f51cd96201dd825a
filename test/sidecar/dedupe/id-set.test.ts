import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { test } from 'node:test';
import { IdSet, NOT_FOUND } from '../../../sidecar/dedupe/id-set.ts';
import { seeded } from '../../support/random.ts';

const digests = Array.from({ length: 6000 }, (_, key) => hash('sha256', `${key}`, 'buffer'));

for (const first of [0, 2 ** 31 - 5000]) {
  test(`it agrees with a Map as it grows and shrinks, from sequence number ${first}`, () => {
    const { fraction: random } = seeded(16);
    const ids = new IdSet(first);
    const order: number[] = [];
    const newest = new Map<number, number>();
    for (let step = 0; step < 60_000; step++) {
      const key = Math.floor(random() * digests.length);
      if (random() < (step % 30_000 < 15_000 ? 0.8 : 0.15)) {
        newest.set(key, ids.next);
        order.push(key);
        ids.add(digests[key], 0, step + 1, key);
      } else if (ids.size > 0) {
        const oldest = order[ids.first - first];
        if (newest.get(oldest) === ids.first) newest.delete(oldest);
        ids.removeOldest();
      }
      const asked = Math.floor(random() * digests.length);
      const found = ids.find(digests[asked], 0);
      assert.equal(found, newest.get(asked) ?? NOT_FOUND);
      if (found !== NOT_FOUND) assert.equal(ids.position(found), asked);
    }
    assert.ok(ids.chunks.size <= 2);
  });
}
