import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { test } from 'node:test';
import { JSON_DEPTH_MAX } from '../../../../sidecar/codec/text/json-scanner.ts';
import { Problem } from '../../../../sidecar/codec/problem.ts';
import {
  isJson,
  type Splitter,
  splitJson,
  splitJsonLines,
  splitLines,
} from '../../../../sidecar/codec/text/split.ts';
import { type Random, seeded } from '../../../support/random.ts';

const SEED = Number(process.env.WEIR_SEED ?? 1);
const ROUNDS = Number(process.env.WEIR_FUZZ_ROUNDS ?? 5000);

const SCALARS = [
  '0',
  '-0',
  '12.50',
  '1E+400',
  '-3e-2',
  'true',
  'false',
  'null',
  '""',
  '"a longer plain string"',
  '"é€😀"',
  '"\\u00e9\\ud800\\n\\\\\\"\\/"',
  '"],{"',
];
const SPLICES = Buffer.from(
  '{}[]",:\\-+.eE0u \t\r\n\0\x1f\x7f\x80\x90\xa0\xbf\xc0\xc2\xe0\xed\xf0\xf4\xf5',
  'latin1',
);

function generate(random: Random, depth = 0): string {
  const space = () => random.pick(['', '', '', ' ', '\t', '\r\n', '\n']);
  if (depth > 3 || random.chance(0.4)) return random.pick(SCALARS);
  const isArray = random.chance(0.5);
  const items = Array.from({ length: random.below(4) }, (_, index) => {
    const name = isArray ? '' : `${space()}"k${index}"${space()}:`;
    return name + space() + generate(random, depth + 1) + space();
  });
  return isArray ? `[${items.join()}${space()}]` : `{${items.join()}${space()}}`;
}

function damage(random: Random, text: string) {
  let bytes = Buffer.from(text);
  while (random.chance(0.55)) {
    const at = random.below(bytes.length + 1);
    const splice = random.chance(0.8) ? [SPLICES[random.below(SPLICES.length)]] : [];
    const rest = random.chance(0.1) ? bytes.length : at + random.below(2);
    bytes = Buffer.concat([bytes.subarray(0, at), Buffer.from(splice), bytes.subarray(rest)]);
  }
  return bytes;
}

/** The text lies between bytes that could complete it, as it does in a read buffer. */
function run(split: Splitter, text: Buffer, neighbour = '"]}\n') {
  const bytes = Buffer.concat([Buffer.from('['), text, Buffer.from(neighbour, 'latin1')]);
  const records: string[] = [];
  try {
    split(
      bytes,
      1,
      1 + text.length,
      { add: (_, start, end) => records.push(bytes.toString('utf8', start, end)) },
      1e6,
    );
    return records;
  } catch (error) {
    assert.ok(error instanceof Problem && error.status === 400 && error.line !== undefined, String(error));
    return undefined;
  }
}

function parsed(text: Buffer, parse: (text: string) => unknown[]) {
  try {
    return isUtf8(text) ? parse(text.toString()) : undefined;
  } catch {
    return undefined;
  }
}

const linesOf = (text: string) =>
  text.split(text.includes('\n') ? '\n' : '\r').filter((line) => /[^ \t\r]/.test(line));

test(`JSON is taken exactly when JSON.parse takes it, with the same values (seed ${SEED})`, () => {
  const random = seeded(SEED);
  let taken = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const text = damage(random, generate(random));
    const expected = parsed(text, (each) => [JSON.parse(each)].flat());
    const records = run(splitJson, text, random.pick(['"', ']', '}', '0', 'e', 'l', '\x80\x80', ':1}']));
    assert.deepEqual(
      records?.map((record) => JSON.parse(record)),
      expected,
      text.toString('latin1'),
    );
    assert.equal(isJson(text), expected !== undefined);
    if (records) taken++;
  }
  assert.ok(taken > ROUNDS / 4 && taken < ROUNDS * 0.75, `${taken} were taken`);
});

test(`lines are cut as a plain split cuts them (seed ${SEED})`, () => {
  const random = seeded(SEED);
  for (let round = 0; round < ROUNDS / 2; round++) {
    const values = Array.from({ length: random.below(4) }, () => generate(random, 2).replace(/[\r\n]/g, ''));
    const text = damage(random, values.join(random.pick(['\n', '\r\n', '\r', '\n \n'])));
    const lines = parsed(text, (each) => linesOf(each).map((line) => line.replace(/\r+$/, '')));
    const json = parsed(text, (each) => linesOf(each).map((line) => (JSON.parse(line), line.trim())));
    assert.deepEqual(run(splitLines, text), lines, text.toString('latin1'));
    assert.deepEqual(run(splitJsonLines, text), json, text.toString('latin1'));
  }
});

test('nesting is taken up to its limit', () => {
  const nested = (depth: number) => Buffer.from('['.repeat(depth) + ']'.repeat(depth));
  assert.deepEqual([isJson(nested(JSON_DEPTH_MAX)), isJson(nested(JSON_DEPTH_MAX + 1))], [true, false]);
});
