import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { syslogFraming } from '../../../../sidecar/connectors/syslog/framing.ts';
import { SyslogParser } from '../../../../sidecar/connectors/syslog/parser.ts';

const NOW_MS = Date.parse('2031-01-01T00:00:10Z');
const parse = (text, timeZone?) =>
  JSON.parse(JSON.stringify(new SyslogParser(timeZone).parse(Buffer.from(text), NOW_MS)));
const USER_NOTICE = { facility: 'user', severity: 'notice' };

test('RFC 5424 gives its fields, and its structured data with escapes and repeats', () => {
  const data = String.raw`[a@1 x="q\"\]\\" x="2" y="C:\d"][__proto__ constructor=""]`;
  assert.deepEqual(parse(`<165>1 2030-10-11T22:14:15.000003-07:00 db api 42 ID7 ${data} \ufeffcafé [x]`), {
    message: 'café [x]',
    timestamp: '2030-10-11T22:14:15.000003-07:00',
    hostname: 'db',
    appName: 'api',
    procId: '42',
    msgId: 'ID7',
    facility: 'local4',
    severity: 'notice',
    structuredData: { 'a@1': { x: ['q"]\\', '2'], y: 'C:\\d' }, ['__proto__']: { constructor: '' } },
  });
  assert.deepEqual(parse('<13>1 - - - - - -'), { message: '', ...USER_NOTICE });
  for (const message of ['State changed', '[INFO started', '[a x="1] b', '-1 left']) {
    assert.deepEqual(parse(`<13>1 - - app - - ${message}`), { message, appName: 'app', ...USER_NOTICE });
  }
});

test('RFC 3164 gives its fields, with or without a host and a tag', () => {
  const timestamp = '2030-12-31T23:59:58Z';
  const cases = {
    'web sshd[7]: a: b': { message: 'a: b', hostname: 'web', appName: 'sshd', procId: '7' },
    'cron: done': { message: 'done', appName: 'cron' },
    'fe80::1 no tag here': { message: 'no tag here', hostname: 'fe80::1' },
  };
  for (const [text, fields] of Object.entries(cases)) {
    assert.deepEqual(parse(`<13>Dec 31 23:59:58 ${text}`), { ...fields, timestamp, ...USER_NOTICE });
  }
});

test('a time without a year or a zone takes the nearest year and the configured zone', () => {
  const timeOf = (text, zone?) => parse(`<13>${text} web app: x`, zone).timestamp;
  assert.equal(timeOf('Jan  1 00:00:20'), '2031-01-01T00:00:20Z');
  assert.equal(timeOf('Jul 4 12:00:00.25', 'Europe/Paris'), '2030-07-04T10:00:00.25Z');
  assert.equal(timeOf('Mar 10 01:30:00', 'America/St_Johns'), '2030-03-10T05:00:00Z');
  assert.equal(timeOf('Feb 29 2028 01:02:03'), '2028-02-29T01:02:03Z');
  assert.equal(timeOf('2030-05-05T01:02:03+02:00'), '2030-05-05T01:02:03+02:00');
  assert.equal(timeOf('Feb 30 01:02:03'), undefined);
});

test('what does not parse is kept whole, and bytes that are not UTF-8 are kept too', () => {
  for (const message of ['plain words', '<192>too high', '<>', '13>x'])
    assert.deepEqual(parse(message), { message });
  assert.deepEqual(parse('<13>just words'), { message: 'just words', ...USER_NOTICE });
  const latin1 = Buffer.from('<13>caf\xe9', 'latin1');
  assert.equal(parse(latin1).rawBase64, latin1.toString('base64'));
});

test('any message and any structured value come back as they were sent', async () => {
  const text = fc.string({ unit: fc.constantFrom(...'a \\"][=-<>1é\n'.split('')) });
  await fc.assert(
    fc.property(text, text, (value, message) => {
      const parsed = parse(`<13>1 - h a - - [e v="${value.replace(/["\\\]]/g, '\\$&')}"] ${message}`);
      assert.deepEqual([parsed.structuredData, parsed.message], [{ e: { v: value } }, message]);
      for (const head of ['', '<13>', '<13>1 - h a - - ', '<13>Jan  1 00:00:00 ']) {
        assert.ok((head + value).endsWith(parse(head + value).message));
      }
    }),
    { seed: 5424, numRuns: 500 },
  );
});

test('counted frames and lines may be mixed, and cut anywhere by the network', async () => {
  const line = fc.stringMatching(/^(<13>|2030 was |12|x)[a-z0-9<]{1,9}$/);
  const frame = fc.oneof(
    line.map((text) => [`<1>${text}\n${text}`]).map(([text]) => [text, `${text.length} ${text}`]),
    fc.tuple(line, fc.constantFrom('\n', '\r\n', '\0')).map(([text, end]) => [text, text + end]),
  );
  await fc.assert(
    fc.property(fc.array(frame), fc.integer({ min: 1, max: 30 }), (frames, readBytes) => {
      const wire = Buffer.from(frames.map(([, sent]) => sent).join(''));
      const found: string[] = [];
      const into = { add: (bytes, start, end) => void found.push(bytes.toString('utf8', start, end)) };
      let held = Buffer.alloc(0);
      for (let at = 0; at < wire.length; at += readBytes) {
        const seen = held.length;
        held = Buffer.concat([held, wire.subarray(at, at + readBytes)]);
        if (syslogFraming.hasFrame(held, seen)) held = held.subarray(syslogFraming.cut(held, into, 100));
      }
      assert.deepEqual(
        found,
        frames.map(([text]) => text),
      );
    }),
    { seed: 6587, numRuns: 500 },
  );
  assert.equal(syslogFraming.isOversize(Buffer.from('101 <'), 100), true);
  assert.equal(syslogFraming.isOversize(Buffer.from('100 <'), 100), false);
});
