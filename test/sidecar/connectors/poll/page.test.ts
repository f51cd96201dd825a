import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import * as fc from 'fast-check';
import { pollSource } from '../../../../crds/connectors/poll.ts';
import { nextLink } from '../../../../sidecar/connectors/poll/link-header.ts';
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

test('NDJSON gives a record a line, with its bytes, whatever the line ends', async () => {
  const reader = new PageReader({ records: 'body', format: 'ndjson' });
  const ends = fc.constantFrom('\n', '\r\n', '\n\n');
  const property = fc.property(fc.array(fc.jsonValue()), ends, fc.boolean(), (values, end, isEnded) => {
    const lines = values.map((value) => JSON.stringify(value));
    const reply = Buffer.from(lines.join(end) + (isEnded ? end : ''));
    assert.deepEqual(reader.read(reply, {}).records?.map(String), lines);
  });
  await fc.assert(property, { seed: 1 });
  assert.deepEqual(read('{"id":1}\n{"id":2}\n', 'body', 'body[size(body) - 1].id'), [
    ['{"id":1}', '{"id":2}'],
    '2',
  ]);
  assert.throws(
    () => read('{"id":1}\n{"private', 'body'),
    (error: Error) => /NDJSON.*line 2/.test(error.message) && !error.message.includes('private'),
  );
  assert.throws(() => read('1\n'.repeat(100_001), 'body'), /more than 100000 records/);
});

test('the next link is found among any others, and never within a quoted parameter', async () => {
  const target = fc.stringMatching(/^[a-z/?=,;&"]{0,20}$/);
  const title = fc.constantFrom('', '; title="a, <b>; rel=next"', '; title="\\"; rel=next"', ';x=next');
  const other = fc.tuple(target, title, fc.constantFrom('prev', '"last"', '"nextish"'));
  const next = fc.tuple(target, title, fc.constantFrom('next', '"next"', '"prefetch NEXT"'));
  const print = (links: string[][]) =>
    links.map(([url, more, rel]) => `<${url}>${more} ; rel=${rel}`).join(', ');
  const property = fc.property(fc.array(other), next, fc.array(other), (before, link, after) => {
    assert.equal(nextLink(print([...before, link, ...after])), link[0]);
    assert.equal(nextLink(print([...before, ...after])), undefined);
  });
  await fc.assert(property, { seed: 1 });
  for (const unit of ['<', '"', '\\"', '; rel']) assert.equal(nextLink(unit.repeat(160_000)), undefined);
});

test('a cursor is a parameter with its expression, a next URL, or the link', () => {
  const isValid = (cursor: object) => pollSource.safeParse({ url: 'http://api', cursor }).success;
  assert.ok([{ param: 'a', next: 'b' }, { nextUrl: 'b' }, { link: true }].every(isValid));
  assert.ok(
    ![{}, { link: false }, { next: 'b' }, { param: 'a', nextUrl: 'b' }, { nextUrl: 'b', link: true }].some(
      isValid,
    ),
  );
});
