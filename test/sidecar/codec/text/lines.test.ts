import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { encodeArray, encodeLines, envelopeOf } from '../../../../sidecar/codec/text/lines.ts';
import { seeded } from '../../../support/random.ts';
import { scratchDirectory } from '../../../support/weir.ts';
import { openSink, Rig, recordOf } from '../../delivery/rig.ts';

const JSON_TYPE = 'application/json';
// What is stored, its type, its line, and its element of an array where that differs.
const CASES: [string | Buffer | null, string, string, string?][] = [
  ['{"a": 1.50, "b":"é\\n"}', JSON_TYPE, '{"a": 1.50, "b":"é\\n"}'],
  ['{\r\n  "a": "x  y",\r\n\t"b": 1e400\r\n}\r\n', JSON_TYPE, '{"a": "x  y","b": 1e400}'],
  ['\ufeff{\n"a":1}', JSON_TYPE, '{"a":1}'],
  ['[1,\n2]', 'application/octet-stream', '[1,2]'],
  ['plain "text"', 'text/plain', 'plain "text"', '"plain \\"text\\""'],
  ['two\nlines\r', 'text/plain', '"two\\nlines\\r"'],
  ['12\n', 'text/plain', '"12\\n"'],
  ['1,2]', JSON_TYPE, '1,2]', '"1,2]"'],
  ['{"a":"raw\nbreak"}', JSON_TYPE, '"{\\"a\\":\\"raw\\nbreak\\"}"'],
  [Buffer.from([0xff, 0x00]), JSON_TYPE, '{"base64":"/wA="}'],
  ['', JSON_TYPE, '""'],
  [null, JSON_TYPE, 'null'],
];

test('each kind of value has its one line and its one element', async (t) => {
  const directory = scratchDirectory(t);
  const rig = new Rig(t).start(await openSink(t, { file: { path: 'lines' } }, directory));
  const linesOf = async (values: (string | Buffer | null)[], contentType: string) => {
    writeFileSync(join(directory, 'lines'), '');
    rig.append(values, { contentType });
    await rig.drained();
    return readFileSync(join(directory, 'lines'), 'utf8');
  };
  for (const [value, contentType, line, element = line] of CASES) {
    assert.equal(await linesOf(['0', value, '1'], contentType), `0\n${line}\n1\n`);
    const records = [recordOf('0'), recordOf(value, { contentType })];
    assert.equal(String(encodeArray(records, false).bytes), `[0,${element}]`);
  }
  const halvesOfACharacter = [Buffer.of(0xc3), Buffer.of(0xa9)];
  assert.equal(await linesOf(halvesOfACharacter, 'text/plain'), '{"base64":"ww=="}\n{"base64":"qQ=="}\n');
});

test('an envelope carries everything that is known of a record', () => {
  const headers = [
    ['a', Buffer.from('1\n')],
    ['a', Buffer.of(0xff)],
    ['b', null],
  ] as const;
  assert.equal(
    String(envelopeOf(recordOf('{"n":\n12345678901234567890}', { key: Buffer.from('k'), headers }))),
    '{"topic":"events","receivedAt":"1970-01-01T00:00:00.000Z","contentType":"application/json","key":"k",' +
      '"headers":[["a","1\\n"],["a",{"base64":"/w=="}],["b",null]],"value":{"n":12345678901234567890}}',
  );
});

test('no bytes break the framing', () => {
  const random = seeded(1);
  const pieces = ['\n', '\r', '"', '\\', ',', '[', ']', '{', '}', ':', '1', ' ', 'é', '\ufeff', '\0', '"a"'];
  const text = () => Array.from({ length: random.below(6) }, () => random.pick(pieces)).join('');
  for (let round = 0; round < 2000; round++) {
    const records = Array.from({ length: 1 + random.below(4) }, () =>
      recordOf(random.chance(0.1) ? random.bytes(3) : text(), { key: Buffer.from(text()) }),
    );
    for (const envelope of [false, true]) {
      const lines = String(encodeLines(records, envelope).bytes).split(/\r|\n/);
      assert.equal(lines.length, records.length + 1);
      assert.equal(JSON.parse(String(encodeArray(records, envelope).bytes)).length, records.length);
    }
  }
});
