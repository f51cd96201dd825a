import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as fc from 'fast-check';
import { refillBudget } from '../../../../sidecar/cel/budget.ts';
import { readMessage } from '../../../../sidecar/cel/from-otlp.ts';
import { printJson } from '../../../../sidecar/cel/json.ts';
import { validateExport } from '../../../../sidecar/codec/otlp/validate.ts';
import { listItems } from '../../../../sidecar/codec/otlp/items.ts';
import type { MessageType } from '../../../../sidecar/codec/otlp/types.ts';
import { WireReader } from '../../../../sidecar/codec/protobuf/reader.ts';
import { WireWriter } from '../../../../sidecar/codec/protobuf/writer.ts';
import { wrapAsLogs } from '../../../../sidecar/connectors/otlp/wrap.ts';
import { fromProtobuf, LOGS, logBodies, logsExport, toProtobuf } from '../../../support/otlp.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { entryOf, RECEIVED_AT_MS, recordsOf } from '../../../support/steps.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';

const RECEIVED_NANOS = `${RECEIVED_AT_MS}000000`;

function wrap(...parameters: Parameters<typeof entryOf>) {
  const output = new WireWriter();
  wrapAsLogs(recordsOf(entryOf(...parameters)), output);
  return output.finish();
}

const resourceOf = (...parameters: Parameters<typeof entryOf>) =>
  fromProtobuf(LOGS, wrap(...parameters)).resourceLogs[0];
const logOf = (value: object | string) =>
  resourceOf([typeof value === 'string' ? value : JSON.stringify(value)]).scopeLogs[0].logRecords[0];
const text = (key: string, stringValue: string) => ({ key, value: { stringValue } });

test('a syslog record keeps its time, severity, origin and structured data', () => {
  const record = {
    message: 'disk full',
    hostname: 'db-1',
    appName: 'postgres',
    procId: '42',
    facility: 'daemon',
    severity: 'crit',
    timestamp: '2030-01-01T01:00:00.123456+01:00',
    structuredData: { origin: { ip: '10.0.0.1' } },
  };
  const nested = {
    kvlistValue: {
      values: [{ key: 'origin', value: { kvlistValue: { values: [text('ip', '10.0.0.1')] } } }],
    },
  };
  assert.deepEqual(resourceOf([JSON.stringify(record)], { name: 'hosts' }), {
    resource: {
      attributes: [text('service.name', 'postgres'), text('host.name', 'db-1'), text('weir.topic', 'hosts')],
    },
    scopeLogs: [
      {
        logRecords: [
          {
            timeUnixNano: '1893456000123456000',
            observedTimeUnixNano: RECEIVED_NANOS,
            severityNumber: 18,
            severityText: 'crit',
            body: { stringValue: 'disk full' },
            attributes: [
              text('procId', '42'),
              text('facility', 'daemon'),
              { key: 'structuredData', value: nested },
            ],
          },
        ],
      },
    ],
  });
});

test("the usual loggers' times and severities are read, and others stay attributes", () => {
  for (const time of [1893456000.25, 1893456000250, 1893456000250000, '2030-01-01 00:00:00.25'])
    assert.equal(logOf({ time }).timeUnixNano, '1893456000250000000');
  assert.equal(logOf('{"ts":1893456000250000001}').timeUnixNano, '1893456000250000001');
  for (const time of [12.5, -1, 1e300, 'yesterday', '1960-01-01', null]) {
    const log = logOf({ time });
    assert.deepEqual([log.timeUnixNano, log.attributes[0].key], [RECEIVED_NANOS, 'time']);
  }
  const levels = [
    'emerg',
    'alert',
    'crit',
    'err',
    'warning',
    'notice',
    'info',
    'debug',
    'WARN',
    3,
    30,
    'loud',
    99,
  ];
  assert.deepEqual(
    levels.map((level) => logOf({ level }).severityNumber),
    [21, 19, 18, 17, 13, 10, 9, 5, 13, 17, 9, undefined, undefined],
  );
  const { traceId, attributes } = logOf({ trace_id: 'ab'.repeat(16), span_id: 'short' });
  assert.deepEqual([traceId, attributes], ['ab'.repeat(16), [text('span_id', 'short')]]);
});

test('what cannot be taken apart is sent whole as the body', () => {
  const deep = `{"message":"m","a":${'['.repeat(200)}${']'.repeat(200)}}`;
  const large = JSON.stringify({ message: 'x'.repeat(300_000) });
  for (const value of ['{"id":1}', '{"cut":', '[1]', deep, large])
    assert.deepEqual(logOf(value).body, { stringValue: value });
  const attributes = { key: Buffer.from('k'), headers: [['a', Buffer.from('b')] as const] };
  const logs = resourceOf(['a line', Buffer.from([0xff]), null], { contentType: 'text/plain' }, attributes)
    .scopeLogs[0].logRecords;
  assert.deepEqual(
    logs.map(({ body }: { body: unknown }) => body),
    [{ stringValue: 'a line' }, { bytesValue: '/w==' }, undefined],
  );
  assert.deepEqual(logs[0].attributes, [
    text('weir.key', 'k'),
    { key: 'weir.headers', value: { kvlistValue: { values: [text('a', 'b')] } } },
  ]);
  assert.deepEqual(logOf('{"id":99999999999999999999}').attributes, [text('id', '99999999999999999999')]);
});

test('any JSON gives a valid export in which its other fields are attributes', () => {
  const scalar = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.integer(),
    fc.boolean(),
    fc.constantFrom(null, 2.5),
  );
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 3 },
      scalar,
      fc.array(tie('tree'), { maxLength: 3 }),
      fc.dictionary(fc.string(), tie('tree'), { maxKeys: 3 }),
    ),
  }));
  const property = fc.property(tree, fc.jsonValue(), (field, odd) => {
    const bytes = wrap([
      JSON.stringify({ message: 'm', field }),
      JSON.stringify({ time: odd, level: odd, msg: odd, host: odd }),
      JSON.stringify(odd),
    ]);
    assert.equal(validateExport(LOGS, bytes), 3);
    refillBudget();
    const [first] = listItems(LOGS, bytes, 0, bytes.length);
    const log = readMessage(
      new WireReader(bytes, first.start),
      first.field.message as MessageType,
      first.end,
    );
    assert.equal(printJson(log.get('attributes')).toString(), JSON.stringify({ field }));
  });
  void fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a real sink wraps other records beside exports, and a refused one alone becomes a dead letter', async (t) => {
  const [port, store, plain, rejects] = await Promise.all([
    freePort(),
    startReceiver(t),
    startReceiver(t),
    startReceiver(t),
  ]);
  store.answer = ({ body }) => (body.includes('poison') ? 400 : 200);
  await startWeir(t, {
    sources: [{ name: 'web', http: { port } }],
    sinks: [
      { name: 'store', otlp: { endpoint: store.url, wrapAsLogs: true, encoding: 'json' } },
      { name: 'plain', otlp: { endpoint: plain.url } },
      { name: 'rejects', topics: ['_dead'], http: { url: rejects.url } },
    ],
  });
  const post = (path: string, type: string, body: string | Buffer) =>
    fetch(`http://127.0.0.1:${port}${path}`, { method: 'POST', headers: { 'content-type': type }, body });
  await post('/v1/ingest/app', 'application/x-ndjson', '{"msg":"a"}\n{"msg":"poison"}\n{"msg":"b"}');
  await post('/v1/ingest/lines', 'text/plain', 'c');
  await post('/v1/logs', 'application/x-protobuf', toProtobuf(LOGS, logsExport(['d'])));
  const taken = () =>
    store.requests
      .filter(({ status }) => status === 200)
      .flatMap(({ body }) => logBodies(JSON.parse(body.toString())));
  await until('the good ones arrive', () => taken().length >= 4 && plain.requests.length > 0);
  assert.deepEqual(taken().sort(), ['a', 'b', 'c', 'd']);
  assert.deepEqual(await rejects.received(1), ['{"msg":"poison"}']);
  assert.deepEqual(
    plain.requests.flatMap(({ body }) => logBodies(fromProtobuf(LOGS, body))),
    ['d'],
  );
});
