import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { splitJsonSequence, splitJsonValues } from '../../../../sidecar/codec/text/split.ts';

function split(splitter, text, recordBytesMax = 2 ** 20) {
  const bytes = Buffer.from(text);
  const found: string[] = [];
  splitter(
    bytes,
    0,
    bytes.length,
    { add: (_, start, end) => found.push(bytes.toString('utf8', start, end)) },
    recordBytesMax,
  );
  return found;
}

test('values in a row, and those of a sequence, keep their bytes', async () => {
  const values = fc.array(fc.record({ value: fc.jsonValue() }), { minLength: 1, maxLength: 5 });
  await fc.assert(
    fc.property(values, fc.nat(2), fc.constantFrom('', ' ', '\n', '\r\n'), (all, indent, between) => {
      const texts = all.map((value) => JSON.stringify(value, null, indent));
      assert.deepEqual(split(splitJsonValues, texts.join(between)), texts);
      assert.deepEqual(
        split(splitJsonSequence, texts.map((text) => `\x1e${text}${between}`).join('')),
        texts,
      );
    }),
    { seed: 7464, numRuns: 300 },
  );
  assert.deepEqual(split(splitJsonValues, '[1,2][3]\n4 "5"'), ['1', '2', '3', '4', '"5"']);
  assert.deepEqual(split(splitJsonSequence, '\x1e\x1e[1,2]\n\x1e3\n'), ['[1,2]', '3']);
});

test('a value that may be cut short, or run into the next, is refused', () => {
  assert.throws(() => split(splitJsonValues, '2030-01'), /column 5: invalid JSON: expected white space/);
  assert.throws(() => split(splitJsonValues, '{},\n{}'), /stray comma/);
  assert.throws(() => split(splitJsonValues, '{}\n{"a":'), /line 2.*cut short/);
  assert.throws(() => split(splitJsonSequence, '\x1e12\x1e3\n'), /cut short/);
  assert.throws(() => split(splitJsonSequence, '{}\n'), /expected the byte 0x1E/);
  assert.throws(() => split(splitJsonSequence, '\x1e"long"\n', 5), /larger than limits.recordBytes/);
});
