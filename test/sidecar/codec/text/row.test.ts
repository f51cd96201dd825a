import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { ByteBuffer } from '../../../../sidecar/base/byte-buffer.ts';
import { addTabSeparated, type Cell, headersJson } from '../../../../sidecar/codec/text/row.ts';

const UNESCAPED: Record<string, string> = { t: '\t', n: '\n', r: '\r', '\\': '\\' };
const text = fc.string({ unit: fc.constantFrom('\\', '\t', '\n', '\r', 'N', '.', 'n', 'é', '😀') });

test('any cells make one line, which reads back as those cells', () => {
  const property = fc.property(
    fc.array(fc.option(text), { minLength: 1 }),
    fc.boolean(),
    (cells, asBytes) => {
      const output = new ByteBuffer();
      const columns = cells.map((cell) => (): Cell => (asBytes && cell !== null ? Buffer.from(cell) : cell));
      addTabSeparated(output, columns, undefined);
      const [line, ...rest] = output
        .view()
        .toString()
        .split(/[\r\n]/);
      const read = line
        .split('\t')
        .map((field) =>
          field === '\\N' ? null : field.replaceAll(/\\(.)/g, (_, letter) => UNESCAPED[letter]),
        );
      assert.deepEqual([read, rest], [[...cells], ['']]);
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a column that throws leaves nothing of its row', () => {
  const output = new ByteBuffer();
  addTabSeparated(output, [() => 'a'], undefined);
  assert.throws(() => addTabSeparated(output, [() => 'b', () => assert.fail()], undefined));
  assert.equal(output.view().toString(), 'a\n');
});

test('headers keep repeats, nulls and bytes that are no text', () => {
  const json = headersJson([
    ['a', Buffer.from('1')],
    ['__proto__', null],
    ['a', Buffer.from([0])],
  ]);
  assert.equal(json, '{"a":["1",{"base64":"AA=="}],"__proto__":null}');
});
