import assert from 'node:assert/strict';
import { test } from 'node:test';
import { deflateSync } from 'node:zlib';
import { decompress } from '../../../../sidecar/codec/compression/decompress.ts';
import { seeded } from '../../../support/random.ts';

const MIB = 2 ** 20;

test('small members before a large one do not each take room for all of it', (t) => {
  const large = seeded(1).bytes(MIB);
  const body = Buffer.concat([...Array(200).fill(deflateSync('a')), deflateSync(large)]);
  const allocations = t.mock.method(Buffer, 'allocUnsafe');
  const output = decompress(body, 'deflate', 16 * MIB);
  const allocatedBytes = allocations.mock.calls.reduce((sum, call) => sum + call.arguments[0], 0);
  assert.ok(output.equals(Buffer.concat([Buffer.alloc(200, 'a'), large])));
  assert.ok(allocatedBytes > MIB && allocatedBytes < 32 * MIB, `${allocatedBytes} bytes`);
});
