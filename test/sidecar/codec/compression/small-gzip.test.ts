import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { decompress } from '../../../../sidecar/codec/compression/decompress.ts';
import { gunzipSmall } from '../../../../sidecar/codec/compression/small-gzip.ts';
import { seeded } from '../../../support/random.ts';

test('the kept decoder gives what the general one gives, or leaves the body to it', () => {
  const random = seeded(1952);
  const text = () =>
    Buffer.from(Array.from({ length: random.below(random.pick([2, 50, 5000])) }, () => 97 + random.below(4)));
  for (let round = 0; round < 2000; round++) {
    const plain = text();
    const whole = gzipSync(plain);
    const flipped = Buffer.from(whole);
    flipped[random.below(whole.length)] ^= 1 << random.below(8);
    const cut = whole.subarray(0, random.below(whole.length));
    const other = random.pick([
      flipped,
      cut,
      Buffer.concat([cut, whole.subarray(-4)]),
      Buffer.concat([
        whole,
        random.pick([gzipSync(text()), whole, cut, Buffer.alloc(4), whole.subarray(-4)]),
      ]),
    ]);
    const found = gunzipSmall(other, 4000);
    if (found) assert.deepEqual(found, decompress(other, 'gzip', 4000));
    assert.deepEqual(gunzipSmall(whole, 4000), plain.length > 4000 ? undefined : plain);
  }
});
