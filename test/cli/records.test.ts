import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { type RecordOptions, readRecords } from '../../cli/send/records.ts';
import { readEvents } from '../../cli/tail/events.ts';
import { seeded } from '../support/random.ts';

async function* chunked(bytes: Buffer, nextLength: () => number) {
  for (let at = 0; at < bytes.length; ) yield bytes.subarray(at, (at += nextLength()));
}

/** The format, the records, and the error if there is one. */
async function read(bytes: Buffer, name: string, options: RecordOptions, nextLength: () => number) {
  const found: string[] = [];
  try {
    const { format, groups } = await readRecords(name, chunked(bytes, nextLength), options);
    found.push(format);
    for await (const group of groups) found.push(...group.map((record) => record.bytes.toString()));
  } catch (error) {
    found.push(`! ${(error as Error).message}`);
  }
  return found;
}

/** Also requires the same result wherever the chunks happen to end. */
async function recordsOf(file: string | Buffer, name = 'standard input', options: RecordOptions = {}) {
  const bytes = Buffer.from(file);
  const whole = await read(bytes, name, options, () => Infinity);
  for (let seed = 0; seed < 12; seed++) {
    const random = seeded(seed);
    assert.deepEqual(
      await read(bytes, name, options, () => 1 + random.below(seed + 1)),
      whole,
      `seed ${seed}`,
    );
  }
  return whole;
}

const VALUES = ['{"name":"Zoë 🌊","id":12345678901234567890}', '{"text":"a\\"b\\u00e9,]"}', '{"n":[1,{}]}'];
const SAMPLES = {
  ndjson: [`${VALUES.join('\n')}\n`, VALUES],
  json: [`[\n  ${VALUES.join(',\n  ')},\n  -1.50e3, true, "é"\n]\n`, [...VALUES, '-1.50e3', 'true', '"é"']],
  text: ['[INFO] Zoë 🌊\n  indented\nlast\n', ['[INFO] Zoë 🌊', '  indented', 'last']],
} as const;

for (const [format, [text, records]] of Object.entries(SAMPLES)) {
  test(`${format} is recognised, and reads the same however it was saved`, async () => {
    const windows = text.replaceAll('\n', '\r\n');
    const forms = {
      clean: text,
      bom: `\uFEFF${text}`,
      crlf: windows,
      cr: text.replaceAll('\n', '\r'),
      blankLines: `\n${text.replaceAll('\n', '\n \n')}`,
      noFinalNewline: text.trimEnd(),
      utf16le: Buffer.from(`\uFEFF${windows}`, 'utf16le'),
      utf16be: Buffer.from(`\uFEFF${windows}`, 'utf16le').swap16(),
      unmarkedUtf16: Buffer.from(text, 'utf16le'),
      gzipMembers: Buffer.concat([gzipSync(text.slice(0, 5)), gzipSync(text.slice(5))]),
    };
    for (const [form, file] of Object.entries(forms)) {
      assert.deepEqual(await recordsOf(file), [format, ...records], form);
    }
  });
}

test('JSON may be one value, or pretty-printed values one after another', async () => {
  assert.deepEqual(await recordsOf('[1,22,333]'), ['json', '1', '22', '333']);
  assert.deepEqual(await recordsOf('[]'), ['json']);
  assert.deepEqual(await recordsOf('{\n"a":1\n}\n\uFEFF{\n"a":2\n}'), ['json', '{\n"a":1\n}', '{\n"a":2\n}']);
});

test('a chunk of more records than a group holds loses none', async () => {
  for (const count of [20_000, 20_001]) {
    const numbers = Array.from({ length: count }, (_, index) => `${index}`);
    const whole = (text: string) => read(Buffer.from(text), 'a', {}, () => Infinity);
    assert.deepEqual(await whole(numbers.join('\n')), ['text', ...numbers]);
    assert.deepEqual(await whole(`[${numbers.join()}]`), ['json', ...numbers]);
  }
});

test('an array on each line is a record on each line', async () => {
  assert.deepEqual(await recordsOf('[1,2]\n[3]\n'), ['ndjson', '[1,2]', '[3]']);
});

test('the name of the file, and then --format, outweigh its look', async () => {
  assert.deepEqual(await recordsOf('[1,2]\n', 'a.JSONL'), ['ndjson', '[1,2]']);
  assert.deepEqual(await recordsOf('[\n1]', 'a.ndjson'), ['json', '1']);
  assert.deepEqual(await recordsOf('{"a":1}\n{oops\n', 'a.json', { format: 'text' }), [
    'text',
    '{"a":1}',
    '{oops',
  ]);
  assert.deepEqual(await recordsOf('\uFEFFa\r\n\n', 'a', { format: 'raw' }), ['raw', '\uFEFFa\r\n\n']);
});

test('a fault names its line, after every record before it and none on it', async () => {
  const faults: [string, string, string[], RegExp][] = [
    ['a', '{"a":1}\n\n{"a":2} x\n{"a":3}\n', ['ndjson', '{"a":1}'], /^! line 3, column 9: invalid JSON/],
    ['a', '[\n1,\n2,\n]', ['json', '1', '2'], /^! line 4: invalid JSON: expected a value/],
    ['a', '[\n1\n2]', ['json', '1'], /^! line 3: invalid JSON: expected "," or "]"/],
    ['a', '[\n1,\n12', ['json', '1'], /^! line 3: invalid JSON: it is cut short/],
    ['a', '[\n{},\n{}', ['json', '{}', '{}'], /^! line 3: invalid JSON: it is cut short/],
    ['a', '[\n1]\n[2],', ['json', '1', '2'], /^! line 3: invalid JSON: expected a value/],
    ['a.json', "{'a':1}", ['json'], /^! line 1: invalid JSON: expected a name in double quotes/],
  ];
  for (const [name, file, before, fault] of faults) {
    const found = await recordsOf(file, name);
    assert.match(found.pop() ?? '', fault);
    assert.deepEqual(found, before);
  }
});

test('a legacy code page is never guessed, and is read when named', async () => {
  const file = Buffer.from('plain\ncaf\xe9 \x80\n', 'latin1');
  assert.match((await recordsOf(file))[2], /^! line 2, column 4: the text is not UTF-8.*--encoding/);
  assert.deepEqual(await recordsOf(file, 'a', { encoding: 'windows-1252' }), ['text', 'plain', 'café €']);
});

test('gzip and UTF-16 that are cut short are errors', async () => {
  const last = async (bytes: Buffer) => (await read(bytes, 'a', {}, () => 3)).at(-1) ?? '';
  assert.match(await last(gzipSync('one\ntwo\n').subarray(0, -6)), /gzip data is cut short/);
  assert.match(await last(Buffer.from('\uFEFFone\ntwo', 'utf16le').subarray(0, -1)), /not valid UTF-16LE/);
});

test('a line from a pipe is passed on before the next arrives', async () => {
  for (const line of ['a', '{"a":1}']) {
    async function* openPipe() {
      yield Buffer.from(`${line}\n`);
      await new Promise(() => {});
    }
    const { groups } = await readRecords('standard input', openPipe(), {});
    const first = await groups[Symbol.asyncIterator]().next();
    assert.deepEqual(first.value, [{ bytes: Buffer.from(line), line: 1 }]);
  }
});

test('server-sent events read the same wherever the chunks end, and a cut one is left out', async () => {
  const text = ': hello\n\nid: 1\ndata:  a\u2028\ndata\ndata:b\n\nevent: gap\ndata: x\n\nid: 2\ndata: cut';
  for (let length = 1; length < 12; length++) {
    async function* chunks() {
      for (let at = 0; at < text.length; at += length) yield text.slice(at, at + length);
    }
    const events: unknown[] = [];
    for await (const group of readEvents(chunks())) events.push(...group);
    assert.deepEqual(events, [
      { type: 'message', id: undefined, data: undefined },
      { type: 'message', id: '1', data: ' a\u2028\n\nb' },
      { type: 'gap', id: undefined, data: 'x' },
    ]);
  }
});
