import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fitBudget, refillBudget, unitsSpent } from '../../../sidecar/cel/budget.ts';
import { Document } from '../../../sidecar/cel/document.ts';
import { compileExpression, type Expression } from '../../../sidecar/cel/expression.ts';
import { printJson } from '../../../sidecar/cel/json.ts';
import { indexMembers } from '../../../sidecar/cel/members.ts';
import { reuseSplicedBytes, SplicedJson } from '../../../sidecar/cel/splice.ts';
import { scanValue, skipSpace } from '../../../sidecar/codec/text/json-scanner.ts';
import { type Random, seeded } from '../../support/random.ts';

const NAMES = [
  'a',
  'b',
  'c',
  'xaay',
  'xbay',
  'é',
  '',
  'q\\"',
  '1',
  'a.b',
  'a rather longer name than most',
  '\\u0061',
  'd',
  'e',
  'f',
  'g',
];
const NUMBERS = [
  '0',
  '-0',
  '7',
  '-12',
  '2.5',
  '2.50',
  '2.0',
  '-0.5',
  '0.000001',
  '0.0000001',
  '1e3',
  '1.5E-2',
  '123456789012345',
  '123456789012345.0',
  '12345678901234567890123',
  '0.1234567890123456789',
  '9'.repeat(1001),
];
const PIECES = [
  'x',
  'some plain words',
  ' ',
  '!#',
  'é',
  '€',
  '😀',
  '\ufeff',
  '\u007f',
  '\\n',
  '\\"',
  '\\\\',
  '\\/',
  '\\u00e9',
  '\\u001f',
  '\\ud800',
];

function randomJson(random: Random, depth: number, spaced: boolean): string {
  const gap = () => (spaced && random.chance(0.3) ? random.pick([' ', '\n\t']) : '');
  const some = (make: () => string, separator: string) =>
    Array.from({ length: random.below(6) }, make).join(separator);
  const inner = () => gap() + randomJson(random, depth + 1, spaced) + gap();
  switch (depth === 0 ? 0 : random.below(depth > 2 ? 5 : 7) + (depth > 2 ? 2 : 0)) {
    case 0:
      return `{${some(() => `${gap()}"${random.pick(NAMES)}"${gap()}:${inner()}`, ',')}}`;
    case 1:
      return `[${some(inner, ',')}]`;
    case 2:
      return random.pick(NUMBERS);
    case 3:
      return `${random.pick(['', '-'])}${random.below(10 ** random.below(9))}.${'0'.repeat(random.below(8))}${random.below(10 ** random.below(9))}`;
    case 4:
      return random.pick(['true', 'false', 'null']);
    default:
      return `"${some(() => random.pick(PIECES), '')}"`;
  }
}

function randomEdits(random: Random) {
  const name = () => `"${random.pick(NAMES)}"`;
  const value = () =>
    random.pick([
      '1',
      '"a text of more than sixteen characters"',
      'null',
      '[1, {"x": 2.5}]',
      'b"x"',
      'value.a',
      'value.?b',
      'size(value)',
      '1.0 / 0.0',
    ]);
  const edit = () =>
    random.pick([
      `.without([${name()}, ${name()}])`,
      `.merge({${name()}: ${value()}, ${name()}: ${value()}})`,
      `.set(${name()}, ${value()})`,
      `.set([${name()}], ${value()})`,
      `.remove(${name()})`,
      random.pick(['.merge({})', '.merge({1: 2})', '.without([1])', '.merge(value.a)', '.merge(value)']),
    ]);
  return `value${Array.from({ length: 1 + random.below(3) }, edit).join('')}`;
}

/** A record between other bytes, and now and then damaged. */
function randomRecord(random: Random) {
  const bytes = Buffer.from(`{"a":${randomJson(random, 0, random.chance(0.3))}}"9}`);
  const end = bytes.length - 4 - (random.chance(0.03) ? 1 : 0);
  if (random.chance(0.15))
    bytes[6 + random.below(end - 5)] = random.pick([
      0x22, 0x5c, 0x2c, 0x7d, 0x5d, 0x30, 0x2e, 0x65, 0x0a, 0xc3, 0xff,
    ]);
  return { bytes, end };
}

test('a splice gives the bytes, the refusals and the cost of reading, changing and printing', (t) => {
  t.after(() => fitBudget(Infinity));
  const random = seeded(1);
  let spliced = 0;
  for (let round = 0; round < 600; round++) {
    const source = randomEdits(random);
    fitBudget(Infinity);
    const [fast, general] = [true, false].map((splices) =>
      compileExpression(source, { variables: { value: 'dyn' }, sharesBudget: true, splices }),
    );
    for (let count = 0; count < 40; count++) {
      const { bytes, end } = randomRecord(random);
      // With a small budget, both must run out on the same records.
      fitBudget(random.chance(0.2) ? 20_000 : Infinity);
      const outcome = (expression: Expression) => {
        refillBudget();
        reuseSplicedBytes();
        try {
          const result = expression({ value: new Document(bytes, 5, end, true) });
          if (!(result instanceof SplicedJson)) return [printJson(result).toString('latin1'), unitsSpent()];
          spliced++;
          return [result.bytes.toString('latin1', result.start, result.end), unitsSpent()];
        } catch (error) {
          return (error as Error).message;
        }
      };
      assert.deepEqual(outcome(fast), outcome(general), `${source} on ${bytes.toString('utf8', 5, end)}`);
    }
  }
  assert.ok(spliced > 3000, `only ${spliced} were spliced`);
});

test('the index takes just the objects that the general scanner takes', () => {
  const random = seeded(2);
  for (let round = 0; round < 30_000; round++) {
    const { bytes, end } = randomRecord(random);
    const after = scanValue(bytes, 5, end);
    const isFilledObject =
      after > 0 && skipSpace(bytes, after, end) === end && bytes[skipSpace(bytes, 6, end)] !== 0x7d;
    assert.equal(indexMembers(bytes, 5, end) !== undefined, isFilledObject, bytes.toString('utf8', 5, end));
  }
});

test('a record too large to splice goes the general way', () => {
  const expression = compileExpression('value.set("b", 1)', { variables: { value: 'dyn' }, splices: true });
  const text = 'x'.repeat(300_000);
  const bytes = Buffer.from(`{"a":"${text}"}`);
  const result = expression({ value: new Document(bytes, 0, bytes.length, true) });
  assert.equal(printJson(result).toString(), `{"a":"${text}","b":1}`);
});
