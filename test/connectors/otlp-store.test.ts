import assert from 'node:assert/strict';
import { test } from 'node:test';
import { queryLogs, startVictoriaLogs } from '../servers/victorialogs.ts';
import { LOGS, toProtobuf } from '../support/otlp.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

test('VictoriaLogs reads wrapped JSON and text, and exports that perItem steps have changed', async (t) => {
  const [port, store] = await Promise.all([freePort(), startVictoriaLogs(t)]);
  await startWeir(t, {
    sources: [{ name: 'web', http: { port } }],
    steps: [
      { perItem: true, drop: 'value.severityNumber < 9' },
      {
        perItem: true,
        map: 'value.remove("attributes.password").set("attributes.env", {"n": -1, "x": 2.5})',
      },
    ],
    sinks: [
      { name: 'store', otlp: { endpoint: `http://${store.address}/insert/opentelemetry`, wrapAsLogs: true } },
    ],
  });
  const post = (path: string, type: string, body: string | Buffer) =>
    fetch(`http://127.0.0.1:${port}${path}`, { method: 'POST', headers: { 'content-type': type }, body });
  const time = new Date().toISOString().replace('Z', '456Z');
  const line = { msg: 'from JSON', time, level: 50, service: 'shop', user: { id: 7 } };
  const attributes = [{ key: 'password', value: { stringValue: 'hunter2' } }];
  const logRecords = [5, 9].map((severityNumber) => ({
    severityNumber,
    body: { stringValue: `item ${severityNumber}` },
    attributes,
  }));
  await post('/v1/ingest/app', 'application/json', JSON.stringify(line));
  await post('/v1/ingest/lines', 'text/plain', 'from text');
  await post(
    '/v1/logs',
    'application/x-protobuf',
    toProtobuf(LOGS, { resourceLogs: [{ scopeLogs: [{ logRecords }] }] }),
  );

  const logs = await until('all three can be read back', async () => {
    const found = await queryLogs(store, '* | sort by (_msg)');
    return found.length >= 3 && found;
  });
  assert.partialDeepStrictEqual(logs, [
    { _msg: 'from JSON', _time: time, severity_text: 'error', 'service.name': 'shop', 'user.id': '7' },
    { _msg: 'from text', 'weir.topic': 'lines' },
    { _msg: 'item 9', 'env.n': '-1', 'env.x': '2.5' },
  ]);
  assert.deepEqual([logs.length, JSON.stringify(logs).includes('hunter2')], [3, false]);
});
