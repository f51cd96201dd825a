import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { LimitError, refillBudget, unitsSpent } from '../../../sidecar/cel/budget.ts';
import { compileExpression } from '../../../sidecar/cel/expression.ts';
import { printJson } from '../../../sidecar/cel/json.ts';
import * as parsers from '../../../sidecar/cel/parsers.ts';
import { RECORD_VARIABLES, recordBindings } from '../../../sidecar/cel/record.ts';
import { Regex } from '../../../sidecar/cel/regex.ts';
import { formatTime, parseTime } from '../../../sidecar/cel/time-pattern.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { seeded } from '../../support/random.ts';

const compile = (source: string) => compileExpression(source, { variables: RECORD_VARIABLES });

function evaluate(source: string, value: string | Buffer = '', contentType = 'text/plain') {
  const label = new Label({ name: 'logs', contentType });
  const headers = [['X-Secret', Buffer.from('s')] as const];
  const rest = { key: undefined, headers, receivedAtMs: 1_700_000_000_123, position: 0, index: 0 };
  return compile(source)(recordBindings({ label, value: Buffer.from(value), contentType, ...rest }));
}

const json = (...parameters: Parameters<typeof evaluate>) => printJson(evaluate(...parameters)).toString();
const holds = <Values>(property: fc.Property<Values>) => void fc.assert(property, { seed: 1, numRuns: 300 });
const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'ab =&%+"\\\n?#é'.split(''), '😀'),
    fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
  ),
});

const ACCESS = '10.0.0.7 - - [10/Oct/2023:13:55:36 -0700] "GET /a%20b?q=x+y HTTP/1.1" 200';
const NESTED = '{"user":{"password":"x","tags":["a","b"]},"a.b":1,"none":null}';

for (const [source, value, expected] of [
  [
    String.raw`value.capture(r'^(?P<ip>\S+) .*"(?<method>\w+) .* (?P<status>\d+)(?P<more> x)?$')`,
    ACCESS,
    '{"ip":"10.0.0.7","method":"GET","status":"200"}',
  ],
  ['value.capture("(?P<a>x)")', 'none', '{}'],
  [
    String.raw`[value.extract(r"id=(\d+)").value(), value.extract("z").orValue("-")]`,
    'id=7 id=8',
    '["7","-"]',
  ],
  [String.raw`value.extractAll(r"\d+")`, 'id=7 id=88', '["7","88"]'],
  [
    'value.replaceRegex(r"(?i)(?P<name>password)=(.)\\S*", "${name}=$2$$")',
    'a Password=hunter2 b',
    '"a Password=h$ b"',
  ],
  ['value.replaceRegex("x*", "-")', 'axx😀', '"-a-😀-"'],
  [
    'parseLogfmt(value)',
    String.raw`level=info msg="say \"hi\"\n" ok url=/a?b=c empty= dir="C:\data"`,
    String.raw`{"level":"info","msg":"say \"hi\"\n","ok":true,"url":"/a?b=c","empty":"","dir":"C:\\data"}`,
  ],
  ['parseJson(parseForm(value).payload).id + 1', 'a=1&payload=%7B%22id%22%3A+4%7D', '5'],
  ['[parseForm(value), parseFormLists(value)]', '?a=1&a=2&b', '[{"a":"2","b":""},{"a":["1","2"],"b":[""]}]'],
  [
    'parseUrl(value)',
    'HTTPS://me:pw@Example.com:443/a/../b?q=x+y#top',
    '{"scheme":"https","user":"me","host":"example.com","port":443,"path":"/a/../b","query":{"q":"x y"},"fragment":"top"}',
  ],
  [
    '[urlDecode(parseUrl(value).path), parseUrl(value).host, urlEncode("a/é")]',
    '//a%20b?q',
    '["//a b","","a%2F%C3%A9"]',
  ],
  [
    '[base64Encode(value), string(base64Decode("w6k")), size(base64Decode("-_8="))]',
    Buffer.from([0xff]),
    '["/w==","é",2]',
  ],
  [
    '[sha256(value), sha256("abc") == sha256(b"abc")]',
    'abc',
    '["ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",true]',
  ],
  [
    String.raw`parseTime(value.extract(r"\[(.*)\]").value(), "%d/%b/%Y:%T %z", "Asia/Tokyo")`,
    ACCESS,
    '"2023-10-10T20:55:36.000Z"',
  ],
  [
    'parseTime(formatTime(receivedAt, "%Y ") + string(value), "%Y %b %e %T", "Europe/Berlin")',
    'Jul  4 12:00:00',
    '"2023-07-04T10:00:00.000Z"',
  ],
  ['parseTime(value, "%F %H:%M", "America/New_York")', '2024-11-03 01:30', '"2024-11-03T05:30:00.000Z"'],
  ['parseTime(value, "%F %H:%M", "America/New_York")', '2024-03-10 02:30', '"2024-03-10T07:30:00.000Z"'],
  [
    'formatTime(receivedAt, "%a %e %B %y, %I:%M:%S.%L %p %:z %j %s %%", "Asia/Kolkata")',
    '',
    '"Wed 15 November 23, 03:43:20.123 AM +05:30 319 1700000000 %"',
  ],
  [
    'value.remove("user.password").set("geo.city", "Oslo").set("none.a", [1])',
    NESTED,
    '{"user":{"tags":["a","b"]},"a.b":1,"none":{"a":[1]},"geo":{"city":"Oslo"}}',
  ],
  [
    'value.remove(["a.b"]).remove(["user", "tags", 0]).set(["user", "tags", 0], null).remove("none.x.y")',
    NESTED,
    '{"user":{"password":"x","tags":[null]},"none":null}',
  ],
  [
    '[value.set("user.password", 1).user.password, value.user.password, headers.remove("x-secret")]',
    NESTED,
    '[1,"x",{}]',
  ],
] as const) {
  test(source, () => assert.equal(json(source, value), expected));
}

test('a mistake in a written-out pattern or zone is found when compiling', () => {
  assert.throws(() => compile('value.capture("(a)")'), /needs a named group/);
  assert.throws(() => compile('value.extract("(a")'), /missing closing/);
  assert.throws(() => compile('value.replaceRegex("(a)", "$2")'), /has no group \$2/);
  assert.throws(() => compile('parseTime(value, "%Y %Q")'), /has no %Q/);
  assert.throws(() => compile('parseTime(value, "yyyy-MM-dd")'), /as for strftime/);
  assert.throws(() => compile('parseTime(value, "%b %e")'), /needs a year/);
  assert.throws(() => compile('formatTime(receivedAt, "%F", "Mars/Olympus")'), /a time zone is/);
});

test('bad text, and text over a limit, is refused with the cause', () => {
  for (const [source, value, cause] of [
    ['parseLogfmt(value)', 'a="open', /the quote at character 3 is not closed/],
    ['parseLogfmt(value)', 'a '.repeat(10_001), /at most 10000 fields/],
    ['parseForm(value)', 'a&'.repeat(10_001), /at most 10000 fields/],
    ['parseUrl(value)', '/'.repeat(16_385), /at most 16384 characters/],
    ['parseUrl(value)', 'example.com/a', /takes a URL/],
    ['parseUrl(value)', 'http://a:99999/', /takes a URL/],
    ['base64Decode(value)', 'ab!d', /takes base64/],
    ['base64Decode(value)', 'YQ==YQ==', /takes base64/],
    ['parseJson(value)', '{"a":', /not JSON/],
    ['parseTime(value, "%F")', '2023-02-29', /no such day/],
    ['parseTime(value, "%F")', '2023-13-01', /does not fit "%F" at character 6/],
    ['parseTime(value, "%F")', '2023-12-01 and more', /at character 11/],
    ['formatTime(receivedAt, string(value))', '%Y'.repeat(65), /at most 128 characters/],
    ['value.set("user.password.x", 1)', NESTED, /user.password is a string, not a map/],
    ['value.set(["user", "tags", 2], 1)', NESTED, /user.tags has no element 2/],
    ['{"a": 1}.set(string(value), 1)', 'a.'.repeat(64), /from 1 to 64 names/],
  ] as const) {
    assert.throws(() => evaluate(source, value), cause, source);
  }
});

test('ten times the text takes ten times the work, and too much is refused', () => {
  for (const [source, piece] of [
    ['value.extract("(a+)+b")', 'a'],
    ['value.extractAll("a*b|a")', 'a'],
    ['value.replaceRegex("(a|aa)*c|a", "$0$0")', 'a'],
    ['parseLogfmt(value)', 'a="\\"" '],
    ['parseForm(value)', '%41%=+&'],
    ['parseUrl("/" + string(value))', 'a/?'],
    ['base64Decode(value)', 'YWJj'],
  ]) {
    const [usual, large] = [500, 5000].map((count) => (evaluate(source, piece.repeat(count)), unitsSpent()));
    assert.ok(large > 4 * usual && large < 11 * usual, `${source}: ${usual} and ${large}`);
  }
  const large = 'a'.repeat(4 << 20);
  assert.throws(() => evaluate('value.extractAll("a*b|a")', large), LimitError);
  assert.throws(() => evaluate('value.replaceRegex("", string(value))', large.slice(0, 100_000)), LimitError);
  assert.equal(evaluate('size(urlDecode(value))', '%41'.repeat(1 << 20)), BigInt(1 << 20));
});

test("groups and replacements agree with JavaScript's own regular expressions", () => {
  const random = seeded(1);
  // The two differ, by design, on repeats of what can be empty and on groups inside repeats.
  const atom = () => random.pick(['a', 'b', '.', '[ab]', '[^a]', '\\w', '\\s', '😀', '(?:ab|a)']);
  const piece = () =>
    random.chance(0.1)
      ? random.pick(['^', '$', '\\b'])
      : atom() + random.pick(['', '', '*', '+', '?', '*?', '+?', '{1,2}']);
  const run = () => Array.from({ length: 1 + random.below(3) }, piece).join('');
  for (let round = 0; round < 1500; round++) {
    const pattern = `(${run()}|${run()})${atom()}(?:(${run()})|${run()})`;
    const text = Array.from({ length: random.below(16) }, () =>
      random.pick(['a', 'a', 'b', ' ', '\n', '😀']),
    ).join('');
    refillBudget();
    const expected = text.replace(new RegExp(pattern, 'gu'), '<$&|$1|$2>');
    assert.equal(
      new Regex(pattern).replace(text, '<$0|$1|$2>'),
      expected,
      `${pattern} on ${JSON.stringify(text)}`,
    );
  }
});

test('logfmt gives back the fields that were written', () => {
  const quoted = (text: string) => (/^[^\0- "]*$/.test(text) ? text : JSON.stringify(text));
  const fields = fc.array(
    fc.tuple(
      fc.stringMatching(/^[\w.é-]+$/),
      anyText.map((text) => text.replace(/[\b\f]/g, '')),
    ),
  );
  holds(
    fc.property(fields, (pairs) => {
      refillBudget();
      const line = pairs.map(([name, value]) => `${name}=${quoted(value)}`).join(' ');
      assert.deepEqual(parsers.parseLogfmt(line), new Map(pairs));
    }),
  );
});

test("forms and URLs are read as the platform's own parser reads them", () => {
  const written = fc
    .array(fc.constantFrom('a', 'b', '=', '&', '+', '%', '%4', '%41', '%C3', '%a9', '%26', '?'))
    .map((parts) => parts.join(''));
  const encoded = fc.array(fc.tuple(anyText, anyText)).map((pairs) => String(new URLSearchParams(pairs)));
  holds(
    fc.property(fc.oneof(written, encoded), (form) => {
      refillBudget();
      assert.deepEqual(parsers.parseForm(form), new Map(new URLSearchParams(form)));
    }),
  );
  holds(
    fc.property(fc.webUrl({ withQueryParameters: true, withFragments: true }), (text) => {
      fc.pre(URL.canParse(text));
      const url = new URL(text);
      const parsed = parsers.parseUrl(url.href);
      assert.deepEqual(
        ['host', 'path', 'fragment'].map((name) => parsed.get(name)),
        [url.hostname, url.pathname, url.hash.slice(1)],
      );
    }),
  );
});

test('base64 gives back the bytes, in either alphabet', () => {
  holds(
    fc.property(fc.uint8Array(), fc.constantFrom('base64', 'base64url'), (bytes, alphabet) => {
      assert.deepEqual(parsers.base64Decode(Buffer.from(bytes).toString(alphabet)), Buffer.from(bytes));
    }),
  );
});

test('a time is written as Intl writes it, and read back, in any zone', () => {
  const zones = fc.constantFrom(
    'Europe/Berlin',
    'America/St_Johns',
    'Australia/Lord_Howe',
    'Pacific/Apia',
    '-03:30',
  );
  holds(
    fc.property(fc.integer({ min: 0, max: 4e12 }), zones, (ms, timeZone) => {
      refillBudget();
      const time = new Date(ms);
      const wall = formatTime(time, '%F %T', timeZone);
      assert.equal(wall, time.toLocaleString('sv-SE', { timeZone }));
      assert.equal(formatTime(parseTime(wall, '%F %T', timeZone), '%F %T', timeZone), wall);
      for (const pattern of ['%A %e %b %Y %I:%M:%S.%f %p %z', '%Y%j%H%M%S%L%:z', '%s.%L'])
        assert.deepEqual(parseTime(formatTime(time, pattern, timeZone), pattern), time);
    }),
  );
});
