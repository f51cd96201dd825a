import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import { head, post } from './client.ts';
import { LANES, startRig } from './source-rig.ts';

const JSON_TYPE = 'application/json';
const NDJSON = 'application/x-ndjson';
const TEXT = 'text/plain';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const latin1 = (text: string) => Buffer.from(text, 'latin1');

const TAKEN: [name: string, type: string, body: string | Buffer, records: string[]][] = [
  ['one value', JSON_TYPE, ' {"n": 12345678901234567890.10}\r\n', ['{"n": 12345678901234567890.10}']],
  ['an array', JSON_TYPE, '[1, [2,3] ,\n{"a":"],"}]', ['1', '[2,3]', '{"a":"],"}']],
  ['an empty array', JSON_TYPE, '[ ]', []],
  ['any case and parameters', 'Application/JSON ; Charset="UTF-8"; v=1', '[1,2]', ['1', '2']],
  ['a BOM', JSON_TYPE, '\ufeff["é"]', ['"é"']],
  ['a BOM against the declaration', `${JSON_TYPE}; charset=iso-8859-1`, '\ufeff"é"', ['"é"']],
  ['UTF-16LE with a BOM', NDJSON, utf16('\ufeff"é😀"\r\n2\r\n'), ['"é😀"', '2']],
  ['UTF-16BE with a BOM', NDJSON, utf16('\ufeff"é😀"\r\n2').swap16(), ['"é😀"', '2']],
  ['UTF-16LE with no mark', JSON_TYPE, utf16('{"a":"é"}'), ['{"a":"é"}']],
  ['UTF-16BE with no mark', JSON_TYPE, utf16('{"a":"é"}').swap16(), ['{"a":"é"}']],
  ['UTF-16 that opens with other scripts', TEXT, utf16('日本語\r\n'), ['日本語']],
  ['UTF-16 with no zero but its last', TEXT, utf16('привет\n'), ['привет']],
  ['a line with the zero that ends a C string', TEXT, 'disk is full\n\0', ['disk is full', '\0']],
  ['the same in a code page', `${TEXT}; charset=latin1`, latin1('caf\xe9\n\0'), ['café', '\0']],
  ['UTF-16BE declared as UTF-16', `${TEXT}; charset=utf-16`, utf16('ab\ncd').swap16(), ['ab', 'cd']],
  ['long UTF-16', TEXT, utf16(`\ufeff${'😀'.repeat(20_000)}`), ['😀'.repeat(20_000)]],
  ['Windows-1252', `${TEXT}; charset=windows-1252`, latin1('caf\xe9 \x80'), ['café €']],
  ['Shift JIS', `${TEXT}; charset=Shift_JIS`, latin1('\x93\xfa\x96\x7b'), ['日本']],
  ['CRLF, blank lines and no final newline', NDJSON, '\r\n{"a":1}\r\n \r\n\r\n[2]', ['{"a":1}', '[2]']],
  ['old Mac line ends', NDJSON, '1\r2\r', ['1', '2']],
  ['files joined with their BOMs', NDJSON, '\ufeff1\n\ufeff2\n', ['1', '2']],
  ['another name for NDJSON', 'application/jsonl', '1\n2\n', ['1', '2']],
  ['lines, with their own spaces', TEXT, ' a \r\n\n\t\nb\rc\0\nd', [' a ', 'b\rc\0', 'd']],
  ['no lines', TEXT, '', []],
  ['any other type', 'application/cloudevents+json', '[1,\n2', ['[1,\n2']],
  ['an empty opaque body', 'application/octet-stream', '', ['']],
];

const REFUSED: [
  name: string,
  type: string,
  body: string | Buffer,
  status: number,
  detail: RegExp,
  line?: number,
][] = [
  ['a bad line', NDJSON, '1\r\n\r\n{"a":tru}\r\n4', 400, /column 6: invalid JSON: expected a value/, 3],
  ['a cut line', NDJSON, '1\n{"a":"b', 400, /cut short/, 2],
  ['a value over two lines', NDJSON, '{"a":\n1}', 400, /cut short/, 1],
  ['two values on a line', NDJSON, '1\n{} {}', 400, /one value on a line/, 2],
  ['a cut array', JSON_TYPE, '[1,\n2', 400, /cut short/, 2],
  ['a trailing comma', JSON_TYPE, '[1,\n]', 400, /expected a value; .*stray comma/, 2],
  ['a comment', NDJSON, '1\n// two', 400, /no comments/, 2],
  ['NaN', JSON_TYPE, '{"a":NaN}', 400, /no NaN/, 1],
  ['an array sent as NDJSON', NDJSON, '[\r\n1]', 400, /Content-Type: application\/json/, 1],
  ['values with commas but no array', JSON_TYPE, '{}\n,{}\n', 400, /stray comma/, 2],
  ['no JSON', JSON_TYPE, ' ', 400, /empty/, 1],
  ['an undeclared code page in JSON', JSON_TYPE, latin1('\n"caf\xe9"'), 400, /not UTF-8.*charset/, 2],
  ['an undeclared code page in text', TEXT, latin1('a\nb\ncaf\xe9\n'), 400, /not UTF-8.*charset/, 3],
  ['cut UTF-16', TEXT, utf16('\ufeffa\nb').subarray(0, 7), 400, /not valid utf-16le/, 2],
  ['UTF-32', TEXT, latin1('\xff\xfe\0\0a\0\0\0'), 415, /UTF-32/],
  ['an unknown charset', `${TEXT}; charset=klingon`, 'a', 415, /"klingon"/],
  ['deep nesting', JSON_TYPE, '['.repeat(5000), 400, /nested more than 1000 deep/, 1],
  ['a large line', TEXT, `a\n${'b'.repeat(100_001)}`, 413, /limits.recordBytes/, 2],
  ['a large element', JSON_TYPE, `[1,\n"${'b'.repeat(99_999)}"]`, 413, /limits.recordBytes/, 2],
  ['a large opaque body', 'image/png', 'b'.repeat(100_001), 413, /limits.recordBytes/],
];

const CODINGS = [
  ['gzip', zlib.gzipSync],
  ['X-Gzip', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', zlib.brotliCompressSync],
  ['zstd', zlib.zstdCompressSync],
] as const;

for (const lane of LANES) {
  describe(`ingest on the ${lane} lane`, () => {
    test('takes bodies as senders write them', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const client = await connect();
      for (const [name, type, body, records] of TAKEN) {
        intake.records = [];
        const answer = await client.ask(post('/v1/ingest/t', body, { 'Content-Type': type }));
        assert.deepEqual([answer.status, answer.body], [200, `{"accepted":${records.length}}`], name);
        assert.deepEqual(intake.values, records, name);
      }
    });

    test('names the cause and the line of a bad body, stores none of it, and keeps the connection', async (t) => {
      const { intake, connect } = await startRig(t, lane, { limits: { recordBytes: 100_000 } });
      const client = await connect();
      for (const [name, type, body, status, detail, line] of REFUSED) {
        const answer = await client.ask(post('/v1/ingest/t', body, { 'Content-Type': type }));
        assert.equal(answer.status, status, name);
        assert.equal(answer.headers['content-type'], 'application/problem+json');
        assert.match(JSON.parse(answer.body).detail, detail, name);
        assert.equal(JSON.parse(answer.body).line, line, name);
      }
      assert.deepEqual(intake.records, []);
      assert.equal(intake.counted.length, REFUSED.length);
    });

    test('split=false keeps the bytes, the content type, the key and the chosen headers', async (t) => {
      const { intake, connect } = await startRig(t, lane, { http: { keepHeaders: ['X-Signature'] } });
      const body = latin1('\xef\xbb\xbf[1, 2\xff\r\n');
      const type = 'application/json; charset=x';
      const headers = {
        'Content-Type': type,
        'Weir-Key': 'k\xc3\xa9',
        'X-SIGNATURE': 'a',
        'x-signature': 'b',
        Other: 'c',
      };
      assert.equal(
        (await (await connect()).ask(post('/v1/ingest/a%2Eb?split=false', body, headers))).status,
        200,
      );
      const [record] = intake.records;
      assert.deepEqual(
        [record.label.name, record.value, record.contentType, String(record.key)],
        ['a.b', body, type, 'ké'],
      );
      assert.deepEqual(record.headers.map(String), ['x-signature,a', 'x-signature,b']);
    });

    test('heads that differ only in their key, topic or length are told apart', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const clients = [await connect(), await connect()];
      const sent = Array.from({ length: 24 }, (_, n) => [`t${n % 3}`, `k${(n >> 2) % 2}`, '7'.repeat(n + 1)]);
      for (const [n, [topic, key, value]] of sent.entries()) {
        await clients[n % 2].ask(post(`/v1/ingest/${topic}`, value, { 'Weir-Key': key }));
      }
      assert.deepEqual(
        intake.records.map(({ label, key, value }) => [label.name, String(key), String(value)]),
        sent,
      );
    });

    test('decodes every coding, with several members, and refuses what is cut, damaged or too large', async (t) => {
      const { intake, connect } = await startRig(t, lane, { limits: { requestBytes: 100_000 } });
      const client = await connect();
      const send = (coding: string, body: Buffer) =>
        client.ask(post('/v1/ingest/t', body, { 'Content-Type': TEXT, 'Content-Encoding': coding }));
      for (const [coding, compress] of CODINGS) {
        intake.records = [];
        const members = Buffer.concat([compress('a\nb'), compress('c\nd\n')]);
        assert.equal((await send(coding, members)).status, 200, coding);
        assert.equal((await send(coding, members.subarray(0, -2))).status, 400, coding);
        assert.equal((await send(coding, Buffer.concat([members, latin1('\0\0junk')]))).status, 400, coding);
        const half = compress('x'.repeat(50_001));
        assert.match((await send(coding, Buffer.concat([half, half]))).body, /413.*decompressed/, coding);
        assert.deepEqual(intake.values, ['a', 'bc', 'd'], coding);
      }
      assert.equal((await send('gzip, br', zlib.brotliCompressSync(zlib.gzipSync('layers')))).status, 200);
      assert.equal(intake.values.at(-1), 'layers');
      const euros = post('/v1/ingest/t', Buffer.alloc(40_000, 0x80), {
        'Content-Type': `${TEXT}; charset=cp1252`,
      });
      assert.match((await client.ask(euros)).body, /413.*as UTF-8/);
      assert.equal((await send('compress', Buffer.from('a'))).status, 415);
      intake.budgetBytes = 10_000;
      assert.equal((await send('gzip', zlib.gzipSync('x'.repeat(20_000)))).status, 503);
    });

    test('takes chunks, 100-continue, HTTP/1.0, an absolute target and an offer to upgrade', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const client = await connect();
      await client.ask(post('/v1/ingest/t', '0'));
      await client.ask(
        `${head('POST /v1/ingest/t', { 'Transfer-Encoding': 'chunked' })}1\r\n1\r\n1;x=y\r\n1\r\n0\r\n\r\n`,
      );
      assert.equal(
        (await client.ask(head('POST /v1/ingest/t', { 'Content-Length': 1, Expect: '100-continue' }))).status,
        100,
      );
      await client.ask('2');
      await client.ask(post('http://weir/v1/ingest/t', '3'));
      await client.ask(post('/v1/ingest/t', '4', { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c' }));
      await client.ask('POST /v1/ingest/t HTTP/1.0\r\nContent-Length: 1\r\n\r\n5');
      await client.closed();
      assert.deepEqual(intake.values, ['0', '11', '2', '3', '4', '5']);
    });

    test('no answer passes for that of a request that was pipelined behind an offer to upgrade', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const offer = { Connection: 'Upgrade', Upgrade: 'h2c' };
      const offers = [
        post('/v1/ingest/t', '[1]', offer).toString(),
        `${head('POST /v1/ingest/t', { ...offer, 'Transfer-Encoding': 'chunked' })}1\r\n1\r\n0\r\n\r\n`,
      ];
      for (const first of offers) {
        const headBytes = first.indexOf('\r\n\r\n') + 4;
        for (const cut of [0, headBytes - 3, headBytes - 1, headBytes, first.length - 1]) {
          intake.records = [];
          const client = (await connect()).send(first.slice(0, cut));
          // A round trip on another connection lets the first part be read by itself.
          await (await connect()).ask(head('OPTIONS /v1/ingest/t'));
          const answer = await client.ask(first.slice(cut) + post('/v1/ingest/t', '2').toString());
          assert.deepEqual([answer.status, answer.headers.connection], [200, 'close'], `cut at ${cut}`);
          assert.deepEqual(await client.send(post('/v1/ingest/t', '3')).rest(), []);
          assert.deepEqual(intake.values, ['1']);
        }
      }
      const patient = await connect();
      for (const body of ['1', `"${'x'.repeat(50_000)}"`, '1']) {
        const { status, headers } = await patient.ask(post('/v1/ingest/t', body, offer));
        assert.deepEqual([status, headers.connection], [200, 'keep-alive']);
      }
    });

    // fetch cannot be given the test's authority.
    if (lane !== 'secure')
      test('takes a request of exactly limits.requestBytes', async (t) => {
        const { intake, url } = await startRig(t, lane);
        const body = `${'x'.repeat((1 << 20) - 1)}\n`.repeat(16);
        assert.deepEqual(await (await fetch(`${url}/v1/ingest/t`, { method: 'POST', body })).json(), {
          accepted: 16,
        });
        assert.equal(`${intake.values.join('\n')}\n`, body);
      });

    test('refuses bad names, routes and methods', async (t) => {
      const { intake, connect } = await startRig(t, lane);
      const client = await connect();
      const topics = [
        '',
        '_dead',
        '%5Fdead',
        '..',
        'a/b',
        'a%2Fb',
        'a%0D%0Ab',
        'a%22',
        '%',
        'a'.repeat(250),
        't?split=no',
      ];
      for (const topic of topics)
        assert.equal((await client.ask(post(`/v1/ingest/${topic}`, '1'))).status, 400, topic);
      assert.equal(
        (await client.ask(post('/v1/ingest/t', '1', { 'Weir-Key': 'a', 'weir-key': 'b' }))).status,
        400,
      );
      assert.equal(
        (await client.ask(post('/v1/ingest/t', '1', { 'Content-Type': 'a'.repeat(1025) }))).status,
        400,
      );
      assert.equal((await client.ask(post('/v2/ingest/t', '1'))).status, 404);
      const { status, headers } = await client.ask(head('GET /v1/ingest/t'));
      assert.deepEqual([status, headers.allow], [405, 'POST']);
      assert.deepEqual(intake.records, []);
    });
  });
}
