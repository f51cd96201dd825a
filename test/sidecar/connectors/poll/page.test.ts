import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import * as fc from 'fast-check';
import { pollSource } from '../../../../crds/connectors/poll.ts';
import { PageReader, pollProblems, toUtf8 } from '../../../../sidecar/connectors/poll/page.ts';

function read(body: string, records = 'body.items', next = 'body.next', headers = {}) {
  const page = new PageReader({ records, cursor: { param: 'after', next } }).read(Buffer.from(body), headers);
  return [page.records?.map(String), page.next];
}

test('a plain path keeps the bytes of each record', () => {
  const items = ['{"id": 9007199254740993, "price": 1.10}', '"\\u00e9"', '1e400'];
  const body = `\ufeff{"items":0, "d\\u0061ta" : { "x":{"items":[1]}, "items" : [ ${items.join(' , ')} ] } }`;
  assert.deepEqual(read(body, 'body.data.items')[0], items);
  assert.deepEqual(read('{"a": 1}', 'body')[0], ['{"a": 1}']);
});

test('a plain path finds what JSON.parse finds', async () => {
  const reader = new PageReader({ records: 'body.a.b' });
  const others = fc.dictionary(fc.string(), fc.jsonValue());
  const property = fc.property(others, fc.array(fc.jsonValue()), fc.nat(2), (rest, list, indent) => {
    const text = JSON.stringify({ ...rest, a: { ...rest, b: list }, z: rest }, null, indent);
    const found = reader.read(Buffer.from(text), {}).records?.map((record) => JSON.parse(record.toString()));
    assert.deepEqual(found, JSON.parse(text).a.b);
  });
  await fc.assert(property, { seed: 1 });
});

test('other expressions, and cursors, keep large integers exact', () => {
  const body = '{"items":[{"id":1},{"id":18446744073709551617}]}';
  assert.deepEqual(
    read(body, 'body.items.filter(item, item.id != 1)', 'body.items[size(body.items) - 1].id'),
    [['{"id":18446744073709551617}'], '18446744073709551617'],
  );
  assert.equal(read('[]', 'body', 'headers["X-Next"]', { 'x-next': 'b' })[1], 'b');
});

test('empty pages and missing cursors are ordinary', () => {
  for (const body of ['', '{"items":[]}', '{"items":null,"next":null}', '{"items":[],"next":""}']) {
    assert.deepEqual(read(body), [[], undefined]);
  }
  assert.deepEqual(read('{"next":0}'), [undefined, '0']);
  assert.deepEqual(read('{"items":[]}', 'body.items', 'body.items[size(body.items) - 1].id'), [
    [],
    undefined,
  ]);
  for (const rest of ['', ',"meta":null', ',"meta":{}']) {
    assert.deepEqual(read(`{"items":[1]${rest}}`, 'body.items', 'body.meta.next'), [['1'], undefined]);
  }
  assert.deepEqual(read('{"items":[1]}', 'body.items', 'headers["x-next"]'), [['1'], undefined]);
  assert.deepEqual(read('', 'body.items.map(item, item.data)'), [[], undefined]);
});

test('a reply that cannot be read names the cause, and not its content', () => {
  assert.throws(() => read(`{"items":[${'1,'.repeat(100_000)}1]}`), /more than 100000 records/);
  assert.throws(() => read('<html>private'), /not valid JSON: line 1, column 1: expected a value$/);
  assert.throws(() => read('{}\n{}'), /line 2, column 1: more follows/);
  assert.throws(() => read('{"items":"private"}'), /must give a list or an object/);
  assert.throws(() => read('{"items":[],"next":{}}'), /string or a number, not map/);
  assert.throws(
    () => read('{"items":[{}]}', 'body.items.map(item, item.data)'),
    /records: No such key: data/,
  );
  assert.throws(
    () => read('{"items":[1],"next":"private"}', 'body.items', 'int(body.next)'),
    (error: Error) => /^cursor.next/.test(error.message) && !error.message.includes('private'),
  );
});

test('a compressed reply, or one in another encoding, becomes UTF-8 within the bound', () => {
  const text = '{"items":["é"]}';
  const zipped = { 'content-encoding': 'gzip' };
  const replies = [
    [gzipSync(text), zipped],
    [Buffer.from(`\ufeff${text}`, 'utf16le'), {}],
    [Buffer.from(text, 'latin1'), { 'content-type': 'application/json; charset=ISO-8859-1' }],
  ] as const;
  for (const [body, headers] of replies) assert.equal(toUtf8(body, headers, 100).toString(), text);
  assert.throws(() => toUtf8(gzipSync(' '.repeat(101)), zipped, 100), /limits.requestBytes/);
});

test('a mistake in an expression is found before the start', () => {
  const spec = pollSource.parse({
    url: 'http://api',
    records: 'value.items',
    cursor: { param: 'a', next: 'body.' },
  });
  assert.deepEqual(
    pollProblems(spec).map(({ path }) => path),
    [['records'], ['cursor', 'next']],
  );
});
