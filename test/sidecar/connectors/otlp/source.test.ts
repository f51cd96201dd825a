import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { after, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { status } from '@grpc/grpc-js';
import { decodeResponse } from '../../../../sidecar/codec/otlp/response.ts';
import { SIGNALS } from '../../../../sidecar/codec/otlp/signal.ts';
import { decodeStatus } from '../../../../sidecar/codec/protobuf/status.ts';
import { WireWriter } from '../../../../sidecar/codec/protobuf/writer.ts';
import { grpcClient } from '../../../support/grpc.ts';
import { fromProtobuf, LOGS, logBodies, logsExport, toProtobuf } from '../../../support/otlp.ts';
import { seeded } from '../../../support/random.ts';
import { startReceiver } from '../../../support/receiver.ts';
import { until } from '../../../support/wait.ts';
import { freePort, startWeir } from '../../../support/weir.ts';
import { randomExport } from '../../codec/otlp/generate.ts';

const PROTOBUF = 'application/x-protobuf';
const JSON_TYPE = 'application/json';
const RECORD_BYTES_MAX = 64 * 1024;

const scope = { after };
const [httpPort, grpcPort, guardedPort] = [await freePort(), await freePort(), await freePort()];
const [collector, text] = [await startReceiver(scope), await startReceiver(scope)];
await startWeir(
  scope,
  {
    sources: [
      { name: 'web', http: { port: httpPort } },
      { name: 'rpc', grpc: { port: grpcPort } },
      {
        name: 'guarded',
        http: { port: guardedPort, readTimeout: '1s' },
        tokens: [
          { name: 'agent', env: 'TOKEN' },
          { name: 'viewer', scopes: ['read'], env: 'VIEWER' },
        ],
      },
    ],
    sinks: [
      {
        name: 'collector',
        otlp: { endpoint: `http://127.0.0.1:${collector.port}`, concurrency: 1, batchRecords: 1 },
      },
      { name: 'text', http: { url: text.url, concurrency: 1 } },
    ],
    limits: { recordBytes: RECORD_BYTES_MAX, requestBytes: '1Mi' },
  },
  { env: { TOKEN: 'secret', VIEWER: 'viewer' }, args: ['--memory-limit', '256Mi'] },
);
const client = grpcClient(scope, grpcPort);
const EXPORT_LOGS = `/${LOGS.service}/Export`;

async function post(path: string, type: string, body: Buffer | string, headers = {}, port = httpPort) {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    method: 'POST',
    headers: { 'content-type': type, ...headers },
    body: Buffer.from(body),
  });
  return {
    status: response.status,
    type: response.headers.get('content-type'),
    body: Buffer.from(await response.arrayBuffer()),
  };
}

/** What the sinks have got since the last call. */
async function arrived() {
  const fence = JSON.stringify(logsExport(['fence']));
  await post('/v1/logs', JSON_TYPE, fence);
  await until('both sinks have caught up', () =>
    [collector, text].every(({ records }) => records.at(-1) === fence),
  );
  collector.records.length = 0;
  return { requests: collector.requests.splice(0).slice(0, -1), lines: text.records.splice(0).slice(0, -1) };
}

test('each signal passes through byte for byte, by every way in, and a text sink sees its JSON', async () => {
  for (const signal of SIGNALS) {
    const exported = randomExport(seeded(3), signal);
    const json = Buffer.from(JSON.stringify(exported, null, 2));
    const unknownField = Buffer.of(0x78, 1);
    const protobuf = Buffer.concat([toProtobuf(signal, exported), unknownField]);
    const gzip = { 'content-encoding': 'gzip' };
    const taken = (type: string, body: string) => ({ status: 200, type, body: Buffer.from(body) });
    assert.deepEqual(await post(signal.httpPath, PROTOBUF, protobuf), taken(PROTOBUF, ''));
    assert.deepEqual(await post(signal.httpPath, PROTOBUF, gzipSync(protobuf), gzip), taken(PROTOBUF, ''));
    assert.equal((await client.call(`/${signal.service}/Export`, protobuf)).length, 0);
    assert.equal(
      (await grpcClient(scope, grpcPort, { gzip: true }).call(`/${signal.service}/Export`, protobuf)).length,
      0,
    );
    assert.deepEqual(await post(signal.httpPath, JSON_TYPE, gzipSync(json), gzip), taken(JSON_TYPE, '{}'));

    const { requests, lines } = await arrived();
    assert.deepEqual(
      requests.map(({ path, headers, body }) => [path, headers['content-type'], body]),
      [...Array(4).fill([signal.httpPath, PROTOBUF, protobuf]), [signal.httpPath, JSON_TYPE, json]],
    );
    assert.deepEqual(
      lines.map((line) => JSON.parse(line)),
      Array(5).fill(exported),
    );
  }
});

test("JSON sent to another signal's path is refused, with the right path", async () => {
  const keys = ['resourceLogs', 'resource_spans', 'resourceMetrics'];
  for (const [index, signal] of SIGNALS.entries()) {
    for (const wrong of SIGNALS.filter((other) => other !== signal)) {
      for (const exported of [randomExport(seeded(3), signal), { [keys[index]]: [{ resource: 1 }] }]) {
        const answer = await post(wrong.httpPath, JSON_TYPE, JSON.stringify(exported));
        assert.equal(answer.status, 400);
        assert.match(String(answer.body), new RegExp(`send it to ${signal.httpPath}`));
      }
    }
    for (const empty of ['{}', '{"later":{"resourceSpans":[{}]}}', `{"${keys[index]}":[{}]}`])
      assert.equal((await post(signal.httpPath, JSON_TYPE, empty)).status, 200, empty);
  }
  assert.deepEqual((await arrived()).lines, []);
});

test('JSON is read as Windows and other tools save it', async () => {
  const json = JSON.stringify(logsExport(['é']));
  const utf16 = Buffer.from(`\ufeff${json}`, 'utf16le');
  for (const [type, body] of [
    ['Application/JSON; charset=utf-8', `\ufeff${json}`],
    [JSON_TYPE, utf16],
    [`${JSON_TYPE}; charset=iso-8859-1`, Buffer.from(json, 'latin1')],
  ] as const) {
    assert.equal((await post('/v1/logs', type, body)).status, 200);
  }
  assert.deepEqual(
    (await arrived()).requests.map(({ body }) => String(body)),
    Array(3).fill(json),
  );
});

test('an export with no items succeeds and stores nothing', async () => {
  assert.equal((await post('/v1/traces', PROTOBUF, '')).status, 200);
  assert.equal((await post('/v1/logs', JSON_TYPE, JSON.stringify(logsExport([])))).status, 200);
  assert.equal((await client.call(EXPORT_LOGS, Buffer.alloc(0))).length, 0);
  assert.deepEqual(await arrived(), { requests: [], lines: [] });
});

test("a refusal is a Status in the request's encoding, and nothing is stored", async () => {
  const good = toProtobuf(LOGS, logsExport(['a']));
  const cut = good.subarray(0, -1);
  for (const [reply, code, message] of [
    [await post('/v1/logs', PROTOBUF, cut), 400, /cut short/],
    [await post('/v1/traces', PROTOBUF, good), 400, /Span.traceId/],
    [await post('/v1/logs', PROTOBUF, good, { 'content-encoding': 'gzip' }), 400, /gzip/],
    [
      await post('/v1/logs', PROTOBUF, gzipSync(Buffer.alloc(2 ** 21)), { 'content-encoding': 'gzip' }),
      413,
      /requestBytes/,
    ],
    [await post('/v1/logs', PROTOBUF, good, {}, guardedPort), 401, /token/],
  ] as const) {
    assert.deepEqual([reply.status, reply.type], [code, PROTOBUF]);
    assert.match(String(decodeStatus(reply.body)?.message), message);
  }
  const json = await post('/v1/logs', JSON_TYPE, '{\n"resourceLogs": 1}');
  assert.deepEqual([json.status, json.type], [400, JSON_TYPE]);
  assert.match(JSON.parse(String(json.body)).message, /line 2.*an array for resourceLogs/);
  assert.equal((await post('/v1/logs', 'text/plain', 'hello')).status, 415);
  await assert.rejects(client.call(EXPORT_LOGS, cut), {
    code: status.INVALID_ARGUMENT,
    details: /cut short/,
  });
  assert.deepEqual(await arrived(), { requests: [], lines: [] });
});

test('every route checks its token and scope, at each request of a connection', async () => {
  for (const { httpPath } of SIGNALS) {
    for (const [token, code] of [
      ['secret', 200],
      ['other', 401],
      ['viewer', 403],
      ['secret', 200],
    ] as const) {
      const reply = await post(httpPath, PROTOBUF, '', { authorization: `Bearer ${token}` }, guardedPort);
      assert.equal(reply.status, code);
    }
  }
});

test('an export that stalls gets a status on which exporters retry', async (t) => {
  const headers = { authorization: 'Bearer secret', 'content-type': PROTOBUF, 'content-length': 100 };
  const stalled = request(`http://127.0.0.1:${guardedPort}/v1/logs`, { method: 'POST', headers });
  t.after(() => stalled.destroy());
  stalled.on('error', () => {}).write('\n');
  const [response] = await once(stalled, 'response');
  assert.equal(response.statusCode, 503);
  assert.match(String(decodeStatus(Buffer.concat(await response.toArray()))?.message), /readTimeout/);
});

test('nesting and size are bounded by every way in', async () => {
  const nested = (levels: number) => {
    let value: Buffer = Buffer.alloc(0);
    for (const field of [...Array(levels).fill([1, 5]).flat(), 5, 2, 2, 1])
      value = new WireWriter().delimited(field, value).finish();
    return value;
  };
  await client.call(EXPORT_LOGS, nested(48));
  assert.equal((await arrived()).lines.length, 1);

  const cause = /nest deeper than 100/;
  await assert.rejects(client.call(EXPORT_LOGS, nested(49)), {
    code: status.INVALID_ARGUMENT,
    details: cause,
  });
  const deepJson = JSON.stringify(logsExport(['a'])).replace(
    '{"stringValue":"a"}',
    `${'{"arrayValue":{"values":['.repeat(49)}{}${']}}'.repeat(49)}`,
  );
  for (const [type, body, code, message] of [
    [PROTOBUF, nested(2000), 400, cause],
    [JSON_TYPE, deepJson, 400, cause],
    [JSON_TYPE, `{"later":${'['.repeat(100_000)}`, 400, /nested more than/],
    [PROTOBUF, Buffer.alloc(2 ** 20 + 1), 413, /requestBytes/],
  ] as const) {
    const reply = await post('/v1/logs', type, body);
    assert.equal(reply.status, code);
    assert.match(String(reply.body), message);
  }
  for (const caller of [client, grpcClient(scope, grpcPort, { gzip: true })]) {
    await assert.rejects(caller.call(EXPORT_LOGS, Buffer.alloc(2 ** 20 + 1)), {
      code: status.RESOURCE_EXHAUSTED,
      details: /requestBytes/,
    });
  }
  assert.deepEqual(await arrived(), { requests: [], lines: [] });
});

test('an export too large for a record is split, and an item too large for one is a partial success', async () => {
  const small = Array.from({ length: 900 }, (_, index) => `${index}`.padEnd(300));
  const huge = 'x'.repeat(RECORD_BYTES_MAX);
  const exported = logsExport([...small.slice(0, 100), huge, huge, ...small.slice(100)]);
  const replies = [
    decodeResponse(LOGS, 'protobuf', (await post('/v1/logs', PROTOBUF, toProtobuf(LOGS, exported))).body),
    decodeResponse(LOGS, 'protobuf', await client.call(EXPORT_LOGS, toProtobuf(LOGS, exported))),
    decodeResponse(LOGS, 'json', (await post('/v1/logs', JSON_TYPE, JSON.stringify(exported))).body),
  ];
  const message = 'log records that are each larger than limits.recordBytes (64 KiB) cannot be stored';
  assert.deepEqual(replies, Array(3).fill({ rejectedItems: 2, message }));

  const { requests } = await arrived();
  const parts = requests.map(({ headers, body }) =>
    headers['content-type'] === PROTOBUF ? fromProtobuf(LOGS, body) : JSON.parse(String(body)),
  );
  assert.deepEqual(parts.flatMap(logBodies), [...small, ...small, ...small]);
  assert.ok(requests.every(({ body }) => body.length <= RECORD_BYTES_MAX));
  assert.equal(requests.at(-1)?.headers['content-type'], JSON_TYPE);
  for (const part of parts)
    assert.deepEqual(part.resourceLogs[0].resource, exported.resourceLogs[0].resource);
});

test('an export that splitting cannot help, or would blow up, gets 413', async () => {
  assert.equal(
    (await post('/v1/logs', PROTOBUF, toProtobuf(LOGS, logsExport(['x'.repeat(RECORD_BYTES_MAX)])))).status,
    413,
  );
  const heavy = logsExport(Array(5000).fill('x'));
  heavy.resourceLogs[0].resource.attributes[0].value.stringValue = 'x'.repeat(RECORD_BYTES_MAX - 200);
  const reply = await post('/v1/logs', PROTOBUF, toProtobuf(LOGS, heavy));
  assert.equal(reply.status, 413);
  assert.match(String(decodeStatus(reply.body)?.message), /cannot be split/);
  assert.deepEqual(await arrived(), { requests: [], lines: [] });
});
