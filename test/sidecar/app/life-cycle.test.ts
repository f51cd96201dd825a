import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readAdminToken } from '../../../sidecar/admin/token.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/wait.ts';
import { freePort, type Scope, startWeir } from '../../support/weir.ts';

async function pipeline(scope: Scope, others = {}) {
  const receiver = await startReceiver(scope);
  const port = await freePort();
  const spec = {
    sources: [{ name: 'web', http: { port } }],
    sinks: [{ name: 'out', http: { url: receiver.url } }],
    ...others,
  };
  const weir = await startWeir(scope, spec);
  const post = (body: string) =>
    fetch(`http://127.0.0.1:${port}/v1/ingest/topic`, {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/json' },
    }).then(
      (response) => response.status,
      () => 'refused',
    );
  const admin = async (method: string, path: string, token = readAdminToken(weir.dataDirectory)) =>
    (await fetch(weir.adminUrl + path, { method, headers: { authorization: `Bearer ${token}` } })).status;
  return { receiver, weir, spec, post, admin };
}

test('a drain needs the token, survives a restart, waits for the sink, and can be cancelled', async (t) => {
  const { receiver, weir, post, admin } = await pipeline(t);
  receiver.answer = () => 503;
  assert.equal(await post('1'), 200);
  assert.equal(await admin('POST', '/drain', 'wrong'), 401);
  assert.equal(await admin('GET', '/readyz'), 200);

  assert.equal(await admin('POST', '/drain?stage=unready'), 200);
  assert.deepEqual(
    [await admin('GET', '/readyz'), await admin('GET', '/healthz'), await post('2')],
    [503, 200, 200],
  );
  await admin('POST', '/drain?keepLocal=true');
  assert.equal(await post('3'), 200);
  await admin('POST', '/drain');
  await until('the intake is closed', async () => (await post('"never"')) === 'refused');
  for (const earlier of ['stage=unready', 'keepLocal=true']) {
    assert.equal(await admin('POST', `/drain?${earlier}`), 200);
    assert.deepEqual([(await weir.status()).phase, await post('"never"')], ['draining', 'refused']);
  }

  await weir.kill();
  await weir.start();
  const { phase, sinks, debtors } = await weir.status();
  assert.deepEqual(
    [phase, sinks[0].lagRecords, debtors[0].producer, await post('"never"')],
    ['draining', 3, 'topic', 'refused'],
  );
  receiver.answer = () => 200;
  await until('it is drained', async () => (await weir.status()).phase === 'drained');
  assert.deepEqual(receiver.records.toSorted(), ['1', '2', '3']);

  await admin('DELETE', '/drain');
  assert.deepEqual([await admin('GET', '/readyz'), await post('4')], [200, 200]);
});

test('SIGTERM with the sink down exits 0, and the next start delivers what was left, once', async (t) => {
  const { receiver, weir, post } = await pipeline(t, { detailedMetrics: true });
  await post('1');
  await receiver.received(1);
  receiver.answer = () => 503;
  await post('2');
  assert.equal(await weir.metric('weir_source_records_total{source="web"}'), 2);
  assert.equal(await weir.metric('weir_ingress_queue_dwell_seconds_count'), 2);
  assert.equal(await weir.stop(), 0);
  receiver.answer = () => 200;
  await weir.start();
  assert.deepEqual(await receiver.received(2), ['1', '2']);
});

test('steps change in place, and an edit that cannot apply is reported', async (t) => {
  const { receiver, weir, spec, post } = await pipeline(t);
  assert.doesNotMatch(await weir.metrics(), /dwell/);
  weir.configure({ ...spec, steps: [{ drop: 'value == 1' }] });
  await until('the step is in force', async () => (await weir.status()).steps.length === 1);
  weir.configure({ ...spec, steps: [{ drop: 'value ==' }] });
  await until('the error is reported', async () => (await weir.status()).config.error);
  await post('[1,2]');
  assert.deepEqual(await receiver.received(1), ['2']);
  weir.configure({ ...spec, log: { size: '1Gi' } });
  await until('it asks for a restart', async () =>
    /log needs a restart/.test((await weir.status()).config.error ?? ''),
  );
});
