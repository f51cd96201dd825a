import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { test } from 'node:test';
import { constants, zstdCompressSync } from 'node:zlib';
import { decompress } from '../../../../sidecar/codec/compression/decompress.ts';

const BYTES_MAX = 2 ** 20;
const SKIPPABLE = Buffer.from('532a4d1802000000abcd', 'hex');
// Between them: empty, raw, compressed and run-length blocks, and three widths of the content's size.
const CONTENTS = ['', hash('sha256', '', 'buffer'), 'a line\n'.repeat(100), 'x'.repeat(400_000)];

test('a zstd body is taken whole, and refused wherever it is cut, whatever the decoder would say', () => {
  for (const content of CONTENTS) {
    for (let flags = 0; flags < 4; flags++) {
      const params = {
        [constants.ZSTD_c_checksumFlag]: flags & 1,
        [constants.ZSTD_c_contentSizeFlag]: flags >> 1,
      };
      const frame = zstdCompressSync(content, { params });
      const body = Buffer.concat([frame, SKIPPABLE, frame]);
      const once = Buffer.from(content);
      assert.ok(decompress(body, 'zstd', BYTES_MAX).equals(Buffer.concat([once, once])));
      for (let end = 1; end < body.length; end++) {
        if (end === frame.length || end === frame.length + SKIPPABLE.length) continue;
        assert.throws(() => decompress(body.subarray(0, end), 'zstd', BYTES_MAX), /it is cut short/);
      }
    }
  }
});
