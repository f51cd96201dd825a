import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { test } from 'node:test';
import { loadFileDescriptorSetFromBuffer, type ServiceDefinition } from '@grpc/proto-loader';
import { Label, type LogRecord } from '../../../../sidecar/record/entry.ts';
import { otlpDescriptors } from '../../../../sidecar/codec/otlp/descriptors.ts';
import { SIGNALS } from '../../../../sidecar/codec/otlp/signal.ts';
import { divideOtlp, otlpJson, otlpProtobufSignal } from '../../../../sidecar/codec/otlp/text.ts';
import { validateExport } from '../../../../sidecar/codec/otlp/validate.ts';
import { MalformedError, unlessMalformed } from '../../../../sidecar/codec/protobuf/reader.ts';
import { WireWriter } from '../../../../sidecar/codec/protobuf/writer.ts';
import { fromProtobuf, LOGS, logsExport, METRICS, TRACES, toProtobuf } from '../../../support/otlp.ts';
import { type Random, seeded } from '../../../support/random.ts';
import { itemsInContext, randomExport } from './generate.ts';

const nest = (numbers: number[], content: Buffer) =>
  numbers.reduceRight((inner, number) => new WireWriter().delimited(number, inner).finish(), content);
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const withLog = (log: Buffer) => nest([1, 2, 2], log);
const logOf = (log: Buffer) => fromProtobuf(LOGS, withLog(log)).resourceLogs[0].scopeLogs[0].logRecords[0];
const jsonWithLog = (log: string) => `{"resourceLogs":[{"scopeLogs":[{"logRecords":[${log}]}]}]}`;

function recordOf(topic: string, contentType: string, value: Buffer): LogRecord {
  const label = new Label({ name: topic, contentType });
  return { label, value, contentType, key: undefined, headers: [], receivedAtMs: 0, position: 0, index: 0 };
}

function damage(random: Random, bytes: Buffer) {
  const at = random.below(bytes.length);
  const insert = random.chance(0.5)
    ? random.bytes(1)
    : Buffer.from(random.pick(['', '"', '{', ']', ',', '0', 'null']));
  if (random.chance(0.1)) return bytes.subarray(0, at);
  return Buffer.concat([
    bytes.subarray(0, at),
    insert,
    bytes.subarray(at + (random.chance(0.8) ? 1 : random.below(9))),
  ]);
}

test('any export survives JSON to protobuf and back, and agrees with protobufjs on the way', () => {
  const set = new WireWriter();
  for (const file of otlpDescriptors()) set.delimited(1, file);
  const options = { longs: String, bytes: String, json: true };
  const definitions = loadFileDescriptorSetFromBuffer(set.finish(), options);
  const isId = /(trace|span)_id$/;
  for (let seed = 0; seed < 150; seed++) {
    const signal = SIGNALS[seed % 3];
    const exported = randomExport(seeded(seed), signal);
    const protobuf = toProtobuf(signal, JSON.stringify(exported, null, seed % 2));
    assert.deepEqual(fromProtobuf(signal, protobuf), exported, `seed ${seed}`);
    assert.equal(validateExport(signal, protobuf), itemsInContext(exported).length);

    const decoded = (definitions[signal.service] as ServiceDefinition).Export.requestDeserialize(protobuf);
    const text = JSON.stringify(decoded, (name, value) =>
      isId.test(name) ? Buffer.from(value, 'base64').toString('hex') : value,
    );
    const camelCase = text.replace(/"[a-z_]+":/g, (name) =>
      name.replace(/_(.)/g, (_, letter) => letter.toUpperCase()),
    );
    const withoutDefaults = (json: string) =>
      JSON.parse(json, (_, value) => ([0, '0', '', false].includes(value) ? undefined : value));
    assert.deepEqual(withoutDefaults(camelCase), withoutDefaults(JSON.stringify(exported)), `seed ${seed}`);
  }
});

test('64-bit numbers keep every digit', () => {
  for (const digits of [
    '0',
    '999999',
    '1000000',
    '10000000000000',
    '4294967296',
    '9223372036854775807',
    '-1',
    '-4294967296',
    '-9223372036854775808',
  ]) {
    const [log] = fromProtobuf(LOGS, toProtobuf(LOGS, jsonWithLog(`{"body":{"intValue":${digits}}}`)))
      .resourceLogs[0].scopeLogs[0].logRecords;
    assert.equal(log.body.intValue, digits);
  }
  assert.equal(logOf(hex('09 ffffffffffffffff')).timeUnixNano, '18446744073709551615');
  for (const time of ['1.790000000123456789e18', '"17900000001234567890E-1"', '1790000000123456789.000']) {
    const [log] = fromProtobuf(LOGS, toProtobuf(LOGS, jsonWithLog(`{"timeUnixNano":${time}}`)))
      .resourceLogs[0].scopeLogs[0].logRecords;
    assert.equal(log.timeUnixNano, '1790000000123456789');
  }
});

test('an id of the wrong length is kept in a log record, and refused in a span', () => {
  const log = Buffer.concat([nest([9], Buffer.alloc(70_000, 0xab)), hex('5201 01')]);
  assert.equal(validateExport(LOGS, withLog(log)), 1);
  assert.deepEqual(logOf(log), { traceId: 'ab'.repeat(70_000), spanId: '01' });
  assert.deepEqual(toProtobuf(LOGS, jsonWithLog(JSON.stringify(logOf(log)))), withLog(log));

  assert.throws(
    () => validateExport(TRACES, nest([1, 2, 2, 1], hex('010203'))),
    /traceId has 3 bytes, not 16/,
  );
  const spans = [{ traceId: '010203' }];
  assert.throws(() => toProtobuf(TRACES, { resourceSpans: [{ scopeSpans: [{ spans }] }] }), /32 hex digits/);
});

test('a long string is escaped exactly, whatever stands at the edges of its words and pieces', () => {
  const random = seeded(1);
  for (const alphabet of [['\u0001'], ['a', 'b', '"', '\\', '\n', '\u001f', ' ', '#', ']', '€']]) {
    const body = Array.from({ length: 50_000 }, () => random.pick(alphabet)).join('');
    const json = JSON.stringify(logsExport([body]));
    assert.equal(String(otlpJson(LOGS, toProtobuf(LOGS, json))), json);
  }
  assert.equal(otlpJson(LOGS, withLog(nest([3], Buffer.alloc(6e6, 1)))), undefined);
});

test('fields that come again follow the rules of protobuf', () => {
  const attribute = (key: string) => nest([6, 1], Buffer.from(key));
  const body = (key: string) => nest([5, 6, 1, 1], Buffer.from(key));
  const log = [attribute('a'), hex('1001'), body('x'), attribute('b'), hex('1002'), body('y')];
  assert.deepEqual(logOf(Buffer.concat(log)), {
    attributes: [{ key: 'a' }, { key: 'b' }],
    severityNumber: 2,
    body: { kvlistValue: { values: [{ key: 'x' }, { key: 'y' }] } },
  });
  assert.deepEqual(logOf(nest([5], hex('0a0161 1807'))), { body: { intValue: '7' } });

  const buckets = nest([1, 2, 2, 10, 1, 8], hex('1001 1200 12020203 1004'));
  const [metric] = fromProtobuf(METRICS, buckets).resourceMetrics[0].scopeMetrics[0].metrics;
  assert.deepEqual(metric.exponentialHistogram.dataPoints, [
    { positive: { bucketCounts: ['1', '2', '3', '4'] } },
  ]);
});

test('of two JSON members with one name, in either spelling, the last counts', () => {
  const random = seeded(1);
  const list = () => `[{"key":"${'k'.repeat(random.below(200))}","value":{"intValue":1,"intValue":2}}]`;
  const members = [
    () => `"attributes":${list()}`,
    () => '"attributes":[]',
    () => `"body":{"kvlistValue":{"values":${list()},"values":${list()}}}`,
    () => `"flags":${random.below(9)}`,
    () => `"traceId":"${random.pick(['', 'ab'.repeat(16)])}"`,
  ];
  const read = (json: string) => fromProtobuf(LOGS, toProtobuf(LOGS, json));
  for (let round = 0; round < 100; round++) {
    const log = () => `{${Array.from({ length: 8 }, () => random.pick(members)()).join()}}`;
    const json = jsonWithLog(`${log()},${log()}`);
    assert.deepEqual(read(json), read(JSON.stringify(JSON.parse(json))), json);
  }
  assert.deepEqual(read('{"resource_logs":[{"schemaUrl":"a"}],"resourceLogs":[{"schemaUrl":"b"}]}'), {
    resourceLogs: [{ schemaUrl: 'b' }],
  });
});

test('unknown fields are passed over, and a string that is not UTF-8 is mended in JSON', () => {
  assert.deepEqual(logOf(hex('f80701 1a05 61ff62c328 a206 0100')), { severityText: 'a\ufffdb\ufffd(' });
  const lenient =
    '{"later":[{"x":null}],"severity_number":"SEVERITY_NUMBER_WARN","flags":1e1,"body":null,"traceId":""}';
  assert.deepEqual(toProtobuf(LOGS, jsonWithLog(lenient)), withLog(hex('100d 450a000000')));
});

test('malformed protobuf is refused with its cause', () => {
  const deep = nest([5, ...Array.from({ length: 50 }, () => [5, 1]).flat()], hex(''));
  for (const [log, cause] of [
    [hex('1a05 6162'), /cut short/],
    [hex('1a ffffffff7f'), /cut short/],
    [hex('10 ffffffffffffffffffff01'), /too long/],
    [hex('0001'), /number 0/],
    [hex('7b'), /wire type 3/],
    [hex('0801'), /LogRecord.timeUnixNano has the wrong wire type/],
    [deep, /nest deeper than 100/],
  ] as const) {
    assert.throws(() => validateExport(LOGS, withLog(log)), cause);
    assert.equal(otlpJson(LOGS, withLog(log)), undefined);
  }
});

test('malformed JSON is refused with its place and cause', () => {
  for (const [text, cause] of [
    ['{"resourceLogs":\n{}}', /line 2, column 1: expected an array for resourceLogs/],
    ['[]', /expected an object/],
    ['{} {}', /nothing after/],
    ['{"resourceLogs":[', /expected a value/],
    [jsonWithLog('null'), /an object for logRecords/],
    [jsonWithLog('{"traceId":"W47/95gDgQPSabYzgT/GDA=="}'), /pairs of hex digits/],
    [jsonWithLog('{"body":{"doubleValue":1e999}}'), /fits a double/],
    [jsonWithLog('{"timeUnixNano":1700000000000000000.5}'), /an integer for timeUnixNano/],
    [jsonWithLog('{"timeUnixNano":1e999999999}'), /an integer for timeUnixNano/],
    [jsonWithLog('{"timeUnixNano":"-1"}'), /an unsigned 64-bit integer/],
    [jsonWithLog('{"flags":1.5}'), /an integer for flags/],
    [jsonWithLog('{"severityText":3}'), /a string/],
    [jsonWithLog('{"body":{"boolValue":"true"}}'), /true or false/],
    [jsonWithLog('{"body":{"bytesValue":"*"}}'), /base64/],
    [jsonWithLog(`{"body":${'{"arrayValue":{"values":['.repeat(50)}{}${']}}'.repeat(50)}}`), /nest deeper/],
  ] as const) {
    assert.throws(() => toProtobuf(LOGS, text), cause);
  }
});

test('damaged input is either refused or becomes valid JSON, and nothing else happens', () => {
  const outcomes = { taken: 0, refused: 0 };
  for (let seed = 0; seed < 60; seed++) {
    const random = seeded(seed);
    const signal = SIGNALS[seed % 3];
    const json = Buffer.from(JSON.stringify(randomExport(random, signal)));
    const protobuf = toProtobuf(signal, json.toString());
    for (let round = 0; round < 60; round++) {
      const input =
        round % 4
          ? damage(random, protobuf)
          : unlessMalformed(() => toProtobuf(signal, damage(random, json).toString()));
      if (!input) continue;
      const valid = unlessMalformed(() => validateExport(signal, input)) !== undefined;
      assert.ok(valid || round % 4, `seed ${seed}: JSON that was taken gave bad protobuf`);
      const text = otlpJson(signal, input);
      outcomes[valid ? 'taken' : 'refused']++;
      if (valid) assert.ok(text, `seed ${seed}`);
      if (text)
        assert.ok(isUtf8(text) && !text.includes('\n') && JSON.parse(text.toString()), `seed ${seed}`);
      divideOtlp(recordOf(signal.topic, 'application/x-protobuf', input));
    }
  }
  assert.ok(outcomes.taken > 500 && outcomes.refused > 500, JSON.stringify(outcomes));
  assert.throws(() => validateExport(LOGS, hex('0a')), MalformedError);
});

test('dividing to the end gives every item once, in order, with its resource, scope and metric', () => {
  const leaves = (record: LogRecord): LogRecord[] => divideOtlp(record)?.flatMap(leaves) ?? [record];
  for (let seed = 0; seed < 30; seed++) {
    const signal = SIGNALS[seed % 3];
    const exported = randomExport(seeded(seed), signal);
    const parts =
      seed % 2
        ? leaves(recordOf(signal.topic, 'application/json', Buffer.from(JSON.stringify(exported)))).map(
            ({ value }) => JSON.parse(String(value)),
          )
        : leaves(recordOf(signal.topic, 'application/x-protobuf', toProtobuf(signal, exported))).map(
            ({ value }) => fromProtobuf(signal, value as Buffer),
          );
    assert.deepEqual(
      parts.map(itemsInContext),
      itemsInContext(exported).map((item) => [item]),
      `seed ${seed}`,
    );
  }
});

test('only protobuf in an OTLP topic counts as an export', () => {
  assert.equal(otlpProtobufSignal('otlp.logs', 'Application/X-Protobuf; v=1'), LOGS);
  assert.equal(otlpProtobufSignal('otlp.metrics.eu', 'application/x-protobuf'), METRICS);
  assert.equal(otlpProtobufSignal('otlp.logs', 'application/json'), undefined);
  assert.equal(otlpProtobufSignal('otlp.logsmith', 'application/x-protobuf'), undefined);
  assert.equal(
    divideOtlp(recordOf('orders', 'application/x-protobuf', toProtobuf(LOGS, logsExport(['a', 'b'])))),
    undefined,
  );
});
