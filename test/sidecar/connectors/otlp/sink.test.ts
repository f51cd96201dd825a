import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { Metadata, status } from '@grpc/grpc-js';
import { otlpSink } from '../../../../crds/connectors/otlp.ts';
import { encodeResponse } from '../../../../sidecar/codec/otlp/response.ts';
import { encodeStatus, STATUS_DETAILS } from '../../../../sidecar/codec/protobuf/status.ts';
import { grpcClient } from '../../../support/grpc.ts';
import { startGrpcReceiver } from '../../../support/grpc-receiver.ts';
import { fromProtobuf, LOGS, logBodies, logsExport, toProtobuf } from '../../../support/otlp.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';

const PROTOBUF = { 'content-type': 'application/x-protobuf' };

const scope = { after };
const port = await freePort();
const [http, json, dead] = [
  await startReceiver(scope),
  await startReceiver(scope),
  await startReceiver(scope),
];
const rpc = await startGrpcReceiver(scope);
const weir = await startWeir(
  scope,
  {
    sources: [{ name: 'in', grpc: { port } }],
    sinks: [
      {
        name: 'http',
        topics: ['otlp.logs.http', 'orders'],
        otlp: { endpoint: `http://127.0.0.1:${http.port}/base/` },
      },
      {
        name: 'json',
        topics: ['otlp.logs.json'],
        otlp: {
          endpoint: `http://127.0.0.1:${json.port}/v1/traces`,
          encoding: 'json',
          compression: 'gzip',
          headers: [{ name: 'api-key', value: 'k' }],
        },
      },
      {
        name: 'rpc',
        topics: ['otlp.logs.rpc'],
        otlp: { endpoint: `127.0.0.1:${rpc.port}`, protocol: 'grpc' },
      },
      { name: 'dead', topics: ['_dead'], http: { url: dead.url, envelope: true } },
    ],
  },
  { args: ['--memory-limit', '256Mi'] },
);
const client = grpcClient(scope, port);

const send = (sink: string, bodies: string[]) =>
  client.publish(`otlp.logs.${sink}`, [
    { value: toProtobuf(LOGS, logsExport(bodies)), contentType: PROTOBUF['content-type'] },
  ]);
const bodiesOf = ({ body }: { body: Buffer }) => logBodies(fromProtobuf(LOGS, body));
const numbers = (count: number) => Array.from({ length: count }, (_, index) => `${index}`);

/** Waits until every sink has finished, and gives the dead letters since the last call. */
async function settled() {
  await until('no sink lags', async () =>
    (await weir.status()).sinks.every(({ lagRecords }) => lagRecords === 0),
  );
  const letters = dead.records.splice(0).map((line) => JSON.parse(line));
  return letters.map(({ value, headers }) => ({
    value,
    reason: Object.fromEntries(headers)['weir-dead-reason'],
  }));
}

test('an export is converted only where the sink needs it, and other topics are not taken', async () => {
  const exported = logsExport(['a']);
  await client.publish('orders', ['1']);
  await send('http', ['a']);
  await send('json', ['a']);
  await client.publish('otlp.logs.rpc', [JSON.stringify(exported)]);
  assert.deepEqual(await settled(), []);
  assert.deepEqual(
    http.requests.splice(0).map(({ path, body }) => [path, body]),
    [['/base/v1/logs', toProtobuf(LOGS, exported)]],
  );
  const [{ path, headers, body }] = json.requests.splice(0);
  assert.deepEqual(
    [path, headers['content-type'], headers['content-encoding'], headers['api-key']],
    ['/v1/logs', 'application/json', 'gzip', 'k'],
  );
  assert.deepEqual(JSON.parse(String(gunzipSync(body))), exported);
  assert.deepEqual(
    rpc.calls.splice(0).map(({ path, body }) => [path, body]),
    [[`/${LOGS.service}/Export`, toProtobuf(LOGS, exported)]],
  );
});

test('a refused export is divided until the bad item stands alone', async () => {
  http.answer = (request) =>
    bodiesOf(request).includes('77')
      ? { status: 400, headers: PROTOBUF, body: encodeStatus(3, 'no 77') }
      : 200;
  rpc.taken.length = 0;
  rpc.answer = (call) => {
    if (bodiesOf(call).length > 30) return { code: status.RESOURCE_EXHAUSTED, details: 'out of room' };
    return bodiesOf(call).includes('77') ? { code: status.INVALID_ARGUMENT, details: 'no 77' } : undefined;
  };
  await send('http', numbers(100));
  await send('rpc', numbers(100));
  const letters = await settled();
  const rest = numbers(100).toSpliced(77, 1);
  assert.deepEqual(
    http.requests
      .splice(0)
      .filter((request) => request.status === 200)
      .flatMap(bodiesOf),
    rest,
  );
  assert.deepEqual(rpc.taken.flatMap(bodiesOf), rest);
  assert.deepEqual(
    letters.map(({ value }) => logBodies(value)),
    [['77'], ['77']],
  );
  for (const { reason } of letters) assert.match(reason, /: no 77$/);
});

test('throttling is waited out', async () => {
  const metadata = new Metadata();
  metadata.set(STATUS_DETAILS, encodeStatus(status.RESOURCE_EXHAUSTED, 'later', 1));
  rpc.calls.length = 0;
  rpc.answer = () => (rpc.calls.length === 1 ? { code: status.RESOURCE_EXHAUSTED, metadata } : undefined);
  http.answer = () => (http.requests.length === 1 ? { status: 429, headers: { 'retry-after': '1' } } : 200);
  await send('http', ['a', 'b']);
  await send('rpc', ['a', 'b']);
  assert.deepEqual(await settled(), []);
  for (const calls of [http.requests.splice(0), rpc.calls.splice(0)]) {
    assert.deepEqual(calls.map(bodiesOf), [
      ['a', 'b'],
      ['a', 'b'],
    ]);
    assert.ok(calls[1].atMs - calls[0].atMs >= 990);
  }
});

test('waiting exports are merged; a bad one spoils no neighbour, and none is sent twice', async () => {
  const exportOf = (body: string) => ({
    value: toProtobuf(LOGS, logsExport([body])),
    contentType: PROTOBUF['content-type'],
  });
  const cut = { ...exportOf('cut'), value: exportOf('cut').value.subarray(0, 20) };
  const records = numbers(30).map(exportOf).toSpliced(20, 0, cut);
  http.answer = ({ body }) => (body.equals(cut.value) || bodiesOf({ body }).includes('25') ? 400 : 200);
  await client.publish('otlp.logs.http', records);
  assert.equal((await settled()).length, 2);
  const taken = http.requests.splice(0).filter((request) => request.status === 200);
  assert.deepEqual(taken.flatMap(bodiesOf), numbers(30).toSpliced(25, 1));
  assert.deepEqual(bodiesOf(taken[0]), numbers(20));

  // Which of a merged request's exports a partial success means is unknown, so merging then pauses.
  http.answer = (request) => ({
    status: 200,
    headers: PROTOBUF,
    body: encodeResponse(LOGS, 'protobuf', {
      rejectedItems: Number(bodiesOf(request).includes('2')),
      message: '',
    }),
  });
  for (const [letters, requests] of [
    [5, 1],
    [1, 5],
  ]) {
    await client.publish('otlp.logs.http', numbers(5).map(exportOf));
    assert.deepEqual([(await settled()).length, http.requests.splice(0).length], [letters, requests]);
  }
});

test('a partial success is never sent again and is kept as a dead letter; a warning is only logged', async () => {
  for (const rejectedItems of [1, 0]) {
    const partial = { rejectedItems, message: 'too old' };
    http.answer = () => ({ status: 200, headers: PROTOBUF, body: encodeResponse(LOGS, 'protobuf', partial) });
    json.answer = () => ({
      status: 200,
      body: JSON.stringify({
        partialSuccess: { rejectedLogRecords: rejectedItems, errorMessage: 'too old' },
      }),
    });
    rpc.answer = () => encodeResponse(LOGS, 'protobuf', partial);
    for (const sink of ['http', 'json', 'rpc']) await send(sink, ['a', 'b']);
    const letters = await settled();
    assert.deepEqual(
      [http.requests, json.requests, rpc.calls].map((calls) => calls.splice(0).length),
      [1, 1, 1],
    );
    assert.equal(letters.length, 3 * rejectedItems);
    for (const { value, reason } of letters) {
      assert.deepEqual(logBodies(value), ['a', 'b']);
      assert.match(reason, /but for 1 log records: too old$/);
    }
  }
  await until('the warning is logged', () => weir.stderr.includes('the OTLP endpoint sent a warning'));
});

test('a partial success with a long message, or a reply too long to read, is not taken for a success', async () => {
  for (const [bytes, reason] of [
    [200_000, /but for 1 log records: xxx/],
    [1_100_000, /too long to read/],
  ] as const) {
    const body = encodeResponse(LOGS, 'protobuf', { rejectedItems: 1, message: 'x'.repeat(bytes) });
    http.answer = () => ({ status: 200, headers: PROTOBUF, body });
    await send('http', ['a', 'b']);
    const letters = await settled();
    assert.deepEqual([letters.length, http.requests.splice(0).length], [1, 1]);
    assert.match(letters[0].reason, reason);
  }
});

test('a web page is no success', async () => {
  const bodies = ['\n<!doctype html><title>Sign in</title>', 'ok'];
  http.answer = () => ({ status: 200, headers: { 'content-type': 'text/html' }, body: bodies.shift() });
  await send('http', ['a']);
  assert.deepEqual(await settled(), []);
  assert.deepEqual(http.requests.splice(0).map(bodiesOf), [['a'], ['a']]);
  assert.match(`${(await weir.status()).sinks[0].lastError?.message}`, /with a web page/);
});

test('a record of an OTLP topic that is no export becomes a dead letter', async () => {
  await client.publish('otlp.logs.rpc', [
    { value: Buffer.from('hello'), contentType: 'text/plain' },
    '{"resourceLogs":1}',
  ]);
  const reasons = (await settled()).map(({ reason }) => String(reason)).sort();
  assert.equal(reasons.length, 2);
  assert.match(reasons.join(), /an array for resourceLogs.*not OTLP/);
  assert.equal(rpc.calls.length, 0);
});

test('the schema refuses what the sink could not do', () => {
  const problem = (spec: object) => otlpSink.safeParse(spec).error?.issues[0].message;
  assert.match(`${problem({ endpoint: 'collector:4318' })}`, /starts with http/);
  assert.match(
    `${problem({ endpoint: 'collector:4317', protocol: 'grpc', encoding: 'json' })}`,
    /cannot send json/,
  );
  assert.match(`${problem({ endpoint: 'http://collector:99999' })}`, /expected a URL/);
  assert.match(`${problem({ endpoint: 'http://collector:4318', tls: {} })}`, /tls needs/);
  assert.equal(problem({ endpoint: 'https://collector', protocol: 'grpc' }), undefined);
});
