import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { jsonField } from '../../../../sidecar/connectors/webhook/json-field.ts';

test('it finds the string that JSON.parse finds, and never throws on a damaged body', async () => {
  const object = fc.dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 2 }));
  const property = fc.property(
    object,
    object,
    fc.string({ unit: 'binary' }),
    fc.nat(),
    (outer, inner, id, cut) => {
      const bytes = Buffer.from(JSON.stringify({ ...outer, data: { ...inner, id } }, null, cut % 3));
      assert.equal(jsonField(bytes, 'data.id'), id);
      assert.ok([id, undefined].includes(jsonField(bytes.subarray(0, cut % bytes.length), 'data.id')));
    },
  );
  await fc.assert(property, { seed: 16, numRuns: 300 });
});

test('a number keeps its digits, and other values are no id', () => {
  const body = Buffer.from('{"a":{"id":1},"\\u0069d":12345678901234567891,"b":null,"c":["id"]}');
  const found = ['id', 'a', 'b', 'c', 'c.id', 'missing'].map((path) => jsonField(body, path));
  assert.deepEqual(found, ['12345678901234567891', ...Array(5).fill(undefined)]);
});
