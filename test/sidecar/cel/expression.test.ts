import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { Document } from '../../../sidecar/cel/document.ts';
import { compileExpression } from '../../../sidecar/cel/expression.ts';
import { printJson } from '../../../sidecar/cel/json.ts';

const compile = (source: string) => compileExpression(source, { variables: { value: 'dyn' } });

/** The JSON lies between other bytes, as a record does. */
function evaluate(source: string, json: string) {
  const bytes = Buffer.from(`{"a":${json}9}`);
  return printJson(compile(source)({ value: new Document(bytes, 5, bytes.length - 2, true) })).toString();
}

const ORDER = `{"id": 12345678901234567890123, "nanos": 1700000000123456789, "count": 5, "price": 2.5,
  "name": "Zoë", "constructor": 1, "none": null, "mixed": [1, 2.5, "x", {"a": null}], "words": ["a", "b"],
  "user": {"roles": [1, 2]}, "at": "2024-01-01T00:00:00.123456789+02:00"}`;

const RESULTS: Record<string, Record<string, string>> = {
  'JSON numbers mix freely, and integers stay exact': {
    'value.count + 1': '6',
    'value.count * value.price': '12.5',
    'value.price * 2': '5',
    '1 - value.price': '-1.5',
    'value.count / 2': '2.5',
    'int(value.count) / 2': '2',
    'value.count % 2': '1',
    'double(value.count) == 5 && size(value.words) != 2.5': 'true',
    'value.count == 5.0 && value.price > 2': 'true',
    'value.id': '12345678901234567890123',
    'value.nanos + 1': '1700000000123456790',
    'value.nanos == 1700000000123456788': 'false',
    'string(value.nanos)': '"1700000000123456789"',
    'value.mixed[value.count - 3]': '"x"',
  },
  'equality is deep, and false between types': {
    'value.user == {"roles": [1, 2.0]}': 'true',
    'value.user == {"roles": [1, 3]}': 'false',
    'value.mixed == value.words': 'false',
    'value.name != null && value.none == null': 'true',
    'value.count == "5"': 'false',
    '2.5 in value.mixed && !("y" in value.mixed) && "user" in value': 'true',
    'value.count == 5u': 'true',
    'timestamp(5) == timestamp(5) && duration("1m") == duration("60s") && duration("1s") != duration("2s")':
      'true',
    'type(value.count) == int && type(value.price) != int': 'true',
    'bytes(value.words[0]) == b"a"': 'true',
  },
  'has looks through missing parents and list elements': {
    'has(value.user.roles) && has(value.none) && has(value.mixed[3].a)': 'true',
    'has(value.customer.id) || has(value.name.first)': 'false',
    'has(value.?user.roles) && !has(value.?customer.id)': 'true',
    'value.?customer.?id.orValue(0)': '0',
  },
  'matches takes RE2, in both its forms': {
    'value.name.matches("^Z.ë$")': 'true',
    'matches(value.name, "(?i)^zo")': 'true',
    'value.name.matches(r"\\d")': 'false',
    'value.words.exists(word, "b".matches(word))': 'true',
    'value.matches("roles")': 'true',
  },
  'no name is special, and keys keep their order': {
    'value.constructor': '1',
    '{"z": 1, "2": 2, "constructor": 3, "__proto__": 4}': '{"z":1,"2":2,"constructor":3,"__proto__":4}',
    'has(value.toString)': 'false',
  },
  'a loop variable hides the record': {
    'value.words.map(value, value + "!")': '["a!","b!"]',
    'cel.bind(value, value.user, value.roles)': '[1,2]',
    '[{"count": 1}].map(value, has(value.name) ? 0 : value.count)': '[1]',
  },
  'the results of a condition may differ in type': {
    '{"a": value.count > 3 ? null : "x", "b": value.count > 9 ? 1 : 2.5}': '{"a":null,"b":2.5}',
    '(true ? {"a": 1} : {"b": "c"}).a + 1': '2',
  },
  'a timestamp comes from seconds or from text, and is UTC unless it says otherwise': {
    'timestamp(value.nanos / 1000000000)': '"2023-11-14T22:13:20.123Z"',
    'timestamp(1700000000)': '"2023-11-14T22:13:20.000Z"',
    'timestamp("2024-05-01T10:00:00")': '"2024-05-01T10:00:00.000Z"',
    'timestamp("2024-05-01 10:00:00,5 -0130")': '"2024-05-01T11:30:00.500Z"',
    'timestamp("2024-05-01 10:00:00+02")': '"2024-05-01T08:00:00.000Z"',
    'timestamp("2024-02-29")': '"2024-02-29T00:00:00.000Z"',
  },
  'a negative duration keeps its fraction': {
    '[duration("-1.5s"), timestamp(0) - timestamp(0.25), duration("1ns"), duration("0s")]':
      '["-1.5s","-0.25s","0.000000001s","0s"]',
    'string(duration("-1.5s") + duration("1s"))': '"-0.5s"',
    'duration("-0.75s") - duration("0.75s") == duration("-1.5s")': 'true',
  },
  'the added functions work': {
    'value.user.merge({"roles": [], "id": 7})': '{"roles":[],"id":7}',
    'value.user.merge({"id": 7}).without(["roles", "absent"])': '{"id":7}',
    'value.name.replace("o", "$&")': '"Z$&ë"',
    'string(value.user)': '"{\\"roles\\":[1,2]}"',
    'string(timestamp(value.at))': '"2023-12-31T22:00:00.123Z"',
    'int(timestamp(value.at))': '1704060000',
    'value.mixed + value.words': '[1,2.5,"x",{"a":null},"a","b"]',
    'bytes("{\\"n\\": 9007199254740993}").json().n': '9007199254740993',
    '[b"ab", duration("90s")]': '["YWI=","90s"]',
  },
};

for (const [name, cases] of Object.entries(RESULTS)) {
  test(name, () => {
    for (const [source, expected] of Object.entries(cases))
      assert.equal(evaluate(source, ORDER), expected, source);
  });
}

test('a mistake in an expression is named in one line', () => {
  const mistakes = {
    'value.a ==': /^Unexpected token: EOF at character 11$/,
    'level == "debug"': /^Unknown variable: level at character 1; there are value/,
    'value.a.matches("(")': /missing closing \)/,
    'value.a.matches("(?=a)")': /error parsing regexp/,
    'value.a.matches("\\d")': /raw string/,
    'value.a.shout()': /no matching overload for 'dyn.shout\(\)'/,
    [`${'!'.repeat(8000)}true`]: /nested too deeply/,
  };
  for (const [source, message] of Object.entries(mistakes)) assert.throws(() => compile(source), { message });
});

test('a failure on a record is named in one line', () => {
  assert.throws(() => evaluate('value.absent', ORDER), { message: 'No such key: absent' });
  assert.throws(() => evaluate('value.name + 1', ORDER), { message: 'no such overload: string + int' });
  assert.throws(() => evaluate('value.count / 0', ORDER), { message: 'division by zero' });
  assert.throws(() => evaluate('value.price / 0', ORDER), { message: 'JSON cannot hold Infinity' });
  assert.throws(() => evaluate('value.name.map(x, x)', ORDER), {
    message: 'expected a list or a map, not string',
  });
  assert.throws(() => evaluate('value[value.a]', '{"a": "x\\r\\ny"}'), { message: 'No such key: x  y' });
  assert.throws(() => evaluate('value.a', '{"a": 1,}'), /the value is not JSON: .* \(byte 9\)/);
  assert.throws(() => evaluate('value', '9'.repeat(1001)), /more than 1000 digits/);
  assert.throws(() => evaluate('value', `${'['.repeat(1001)}${']'.repeat(1001)}`), /nested more than 1000/);
});

test('text that is not a time or a number is a failure, and not a guess', () => {
  for (const text of ['2023-02-29T00:00:00Z', '2024-05-01T25:00:00Z', 'the order of customer 12', ''])
    assert.throws(() => evaluate('timestamp(value)', `"${text}"`), /takes text such as/, text);
  assert.throws(() => evaluate('timestamp(value)', '1700000000123'), /divide milliseconds by 1000/);
  for (const source of ['int("")', 'uint("")', 'int("0b11")'])
    assert.throws(() => evaluate(source, '0'), /decimal digits/, source);
  assert.equal(evaluate('int(value)', '"-042"'), '-42');
});

test('a field that is selected by name costs nothing for the others, in any spelling', () => {
  const json = `{"@type": "a", "none": null, "rest": [${'{},'.repeat(400_000)}0]}`;
  const source = '[value["@type"], value[?"@type"].value(), value.?none.hasValue(), value.?id.orValue(7)]';
  assert.equal(evaluate(source, json), '["a","a",true,7]');
  assert.throws(() => evaluate('value["@id"]', json), { message: 'No such key: @id' });
});

test('a pattern that would backtrack for ever gives its answer', () => {
  assert.equal(evaluate('value.matches("^(a+)+$")', `"${'a'.repeat(50_000)}!"`), 'false');
  assert.throws(() => evaluate('duration(value)', `"${'1'.repeat(50_000)}"`), /at most 64 characters/);
});

test('work and memory are bounded, however an expression multiplies them', () => {
  const json = JSON.stringify({
    list: Array.from({ length: 3000 }, (_, index) => index),
    text: 'x'.repeat(100_000),
  });
  let doubling = 'text';
  for (let level = 0; level < 40; level++) doubling = `cel.bind(text, text + text, ${doubling})`;
  const costly = [
    'value.list.all(a, value.list.all(b, value.list.all(c, true))) || true',
    'value.list.map(a, value.list.map(b, {"a": a}))',
    'value.list.map(a, value.list + value.list)',
    'value.list.filter(a, -1 in value.list)',
    'value.list.filter(a, value.text.contains("y"))',
    'value.list.filter(a, value.text.matches("y"))',
    'value.list.map(a, "").join(value.text)',
    'value.text.replace("x", value.text)',
    'value.list.map(a, value.text)',
    'value.text.contains("y" + value.text.substring(50000))',
    `cel.bind(text, value.text, ${doubling})`,
  ];
  for (const source of costly) assert.throws(() => evaluate(source, json), /units of work/, source);
  assert.throws(() => evaluate('size(value)', `[${'{},'.repeat(400_000)}0]`), /units of work/);
  assert.equal(evaluate('value.list.filter(a, a % 1000 == 0)', json), '[0,1000,2000]');
});

test('any JSON reads as JSON.parse reads it, whole or a member at a time', async () => {
  const whole = compile('value');
  const member = compile('has(value.a) ? [value.a] : []');
  const read = (expression: typeof whole, text: string) => {
    const bytes = Buffer.from(text);
    return JSON.parse(
      printJson(expression({ value: new Document(bytes, 0, bytes.length, true) })).toString(),
    );
  };
  const members = fc.array(
    fc.tuple(fc.constantFrom('"a"', '"ab"', '""', '"\\u0061"', '"a\\n"', '"b"'), fc.json()),
  );
  const objects = members.map((pairs) => ` { ${pairs.map((pair) => pair.join(' :\t')).join(' ,\n')} } `);
  await fc.assert(
    fc.property(fc.oneof(objects, fc.json({ stringUnit: 'binary' })), (text) => {
      const expected = JSON.parse(text);
      assert.deepEqual(read(whole, text), expected);
      assert.deepEqual(read(member, text), expected?.a === undefined ? [] : [expected.a]);
    }),
    { seed: 4, numRuns: 500 },
  );
});

test('damaged JSON is refused exactly when JSON.parse refuses it', () => {
  const text = '{"a": [1, {"b": "c"}], "d": -1.5e3, "e": null}';
  for (let at = 0; at < text.length; at++) {
    for (const replacement of ['', ' ', ',', ':', '"', '}', ']', '{', '0']) {
      const damaged = text.slice(0, at) + replacement + text.slice(at + 1);
      let valid = true;
      try {
        JSON.parse(damaged);
      } catch {
        valid = false;
      }
      const bytes = Buffer.from(`${damaged}}`);
      assert.equal(new Document(bytes, 0, bytes.length - 1, true).isJson, valid, damaged);
    }
  }
});

test('a long integer stays exact when it is written with a point', () => {
  const numbers = '[9007199254740993.0, -100000000000000, 1234567890123456.5, 1e21, 2.0]';
  assert.equal(evaluate('value', numbers), '[9007199254740993,-100000000000000,1234567890123456.5,1e+21,2]');
});

test('a wide object and a byte-order mark are read', () => {
  const wide = Object.fromEntries(Array.from({ length: 500 }, (_, index) => [`m${index}`, index]));
  assert.equal(evaluate('value.m499', JSON.stringify(wide)), '499');
  assert.equal(evaluate('value.a', '\ufeff{"a": 1}'), '1');
});
