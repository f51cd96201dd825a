import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { COLUMNS_MAX, CsvDecoder } from '../../../../sidecar/codec/text/csv.ts';

async function decode(text: string | Buffer, pieceBytes = 4096, recordBytesMax = 2 ** 20) {
  const bytes = Buffer.from(text);
  const rows: unknown[] = [];
  const decoder = new CsvDecoder(bytes, recordBytesMax, (json) => rows.push(JSON.parse(json.toString())));
  for (let at = 0; at < bytes.length; at += pieceBytes)
    await decoder.write(bytes.subarray(at, at + pieceBytes));
  await decoder.end();
  return rows;
}

const ORDERS = [
  { id: '007', name: 'Café', total: '1,50' },
  { id: '8', name: '', total: '2' },
];

test('reads a table however a spreadsheet or a person has saved it', async () => {
  for (const text of [
    'id,name,total\n007,Café,"1,50"\n8,,2',
    'id;name;total\r\n007;Café;1,50\r\n;;\r\n\r\n8;;2\r\n',
    'id\tname\ttotal\r007\tCafé\t1,50\r8\t\t2\r',
    '```csv\nid;name;total\n007;Café;1,50\n8;;2\n```\n',
    'sep=|\nid|name|total\n007|Café|1,50\n8||2\n',
    'Orders;;\n;;\nid;name;total;\n007;Café;1,50;\n8;;2;\n',
    '# exported today\nid, name, total\n007, Café, "1,50"\n8, , 2\n',
    'id;name;total\n007;Café;1,50\n\ufeffid;name;total\n8;;2\n',
  ]) {
    assert.deepEqual(await decode(text), ORDERS, JSON.stringify(text));
  }
});

test('keeps every column and cell of an untidy table', async () => {
  assert.deepEqual(await decode('a,a,,a_2,__proto__\n1,2,3,5" nails,x\n4\n'), [
    { a: '1', a_2: '2', column_3: '3', a_2_2: '5" nails', ['__proto__']: 'x' },
    { a: '4', a_2: '', a_2_2: '', ['__proto__']: '' },
  ]);
  assert.deepEqual(await decode('price\n1,5\nprice\n2,5\n'), [
    { price: '1,5' },
    { price: 'price' },
    { price: '2,5' },
  ]);
  assert.deepEqual(await decode('name\nSmith, J\nLee, K\n'), [{ name: 'Smith, J' }, { name: 'Lee, K' }]);
  assert.deepEqual(await decode(''), []);
});

test('refuses what it cannot read, and names the line', async () => {
  await assert.rejects(
    decode('Who,,Sums,\nid,name,net,tax\n1,a,2,3\n'),
    /line 2: .*header seems to take two rows/,
  );
  await assert.rejects(
    decode('a,b\n"1\n2",3\n4,5\n4,5,6\n'),
    /^Error: line 5: .*3 cells, but the header has 2/,
  );
  await assert.rejects(decode('a,b\n1,2\n3,"4\n5,6\n'), /line 3: invalid CSV: a quote is never closed/);
  await assert.rejects(decode(Buffer.from('a,b\n1,caf\xe9\n', 'latin1')), /line 2: the text is not UTF-8/);
  await assert.rejects(decode(`a,b\n1,${'x'.repeat(200)}\n`, 64, 100), /line 2: the row is larger than/);
  await assert.rejects(
    decode(`${'a,'.repeat(COLUMNS_MAX + 9)}\n`),
    /line 1: the row has more than 16384 cells/,
  );
});

test('any cells come back as they were written, whatever the separator and the pieces', async () => {
  const cell = fc.string({
    unit: fc.constantFrom('a', 'é', '😀', ' ', '"', ',', ';', '\t', '|', '\n', '\r\n'),
  });
  const rows = fc.array(fc.tuple(cell, cell), { maxLength: 6 });
  const separator = fc.constantFrom(',', ';', '\t', '|');
  await fc.assert(
    fc.asyncProperty(rows, separator, fc.integer({ min: 1, max: 40 }), async (table, between, pieceBytes) => {
      const quoted = (text) =>
        /["\r\n]/.test(text) || text.includes(between) ? `"${text.replaceAll('"', '""')}"` : text;
      const lines = [['id', 'x', 'y'], ...table.map((row, id) => [`${id}`, ...row])];
      const text = lines.map((row) => `${row.map(quoted).join(between)}\r\n`).join('');
      assert.deepEqual(
        await decode(text, pieceBytes),
        table.map(([x, y], id) => ({ id: `${id}`, x, y })),
      );
    }),
    { seed: 4180, numRuns: 500 },
  );
});

test('a short row gets every named column, and an unnamed one only where it has a value', async () => {
  assert.deepEqual(await decode(`a,,b${','.repeat(COLUMNS_MAX - 4)},c\n1\n2,3\n4,,5,,6\n`), [
    { a: '1', b: '', c: '' },
    { a: '2', column_2: '3', b: '', c: '' },
    { a: '4', b: '5', column_5: '6', c: '' },
  ]);
});
