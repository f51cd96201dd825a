import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { credentials, makeGenericClientConstructor, status } from '@grpc/grpc-js';
import { SCALER_SERVICE, serveScaler } from '../../operator/scaling/external-scaler.ts';

test('the external scaler fills both of the fields that KEDA may read, and fails for an unknown pipeline', async (t) => {
  let active = true;
  const answer = { targetPressure: 70, active: () => active, metric: () => 139.5 };
  const scaler = await serveScaler('127.0.0.1:0', (namespace, name) =>
    `${namespace}/${name}` === 'shop/orders' ? answer : undefined,
  );
  const Client = makeGenericClientConstructor(SCALER_SERVICE, 'ExternalScaler');
  const client = new Client(`127.0.0.1:${scaler.port}`, credentials.createInsecure());
  t.after(() => (client.close(), scaler.close()));
  const call = (method: string, request: object) => promisify(client[method].bind(client))(request);
  const ref = { name: 'any', namespace: 'shop', scalerMetadata: { pipeline: 'orders' } };
  const metricName = 'scaling-pressure';

  assert.deepEqual(await call('GetMetricSpec', ref), {
    metricSpecs: [{ metricName, targetSize: 70, targetSizeFloat: 70 }],
  });
  assert.deepEqual(await call('GetMetrics', { scaledObjectRef: ref }), {
    metricValues: [{ metricName, metricValue: 140, metricValueFloat: 139.5 }],
  });
  // The spec says 70, but the ScaledObject and its HPA still have 35: that must ask for two replicas, not four.
  const lagging = { ...ref, scalerMetadata: { pipeline: 'orders', targetPressure: '35' } };
  assert.deepEqual(await call('GetMetricSpec', lagging), {
    metricSpecs: [{ metricName, targetSize: 35, targetSizeFloat: 35 }],
  });
  assert.deepEqual(await call('GetMetrics', { scaledObjectRef: lagging }), {
    metricValues: [{ metricName, metricValue: 70, metricValueFloat: 69.75 }],
  });
  assert.deepEqual(await call('IsActive', ref), { result: true });
  await assert.rejects(call('GetMetrics', { scaledObjectRef: { ...ref, namespace: 'other' } }), {
    code: status.NOT_FOUND,
  });
  await assert.rejects(call('GetMetrics', {}), { code: status.NOT_FOUND });

  active = false;
  const pushes = client.StreamIsActive(ref)[Symbol.asyncIterator]();
  assert.deepEqual((await pushes.next()).value, { result: false });
  scaler.announce('shop/orders');
  active = true;
  scaler.announce('shop/other');
  scaler.announce('shop/orders');
  assert.deepEqual((await pushes.next()).value, { result: true });
  await scaler.close();
  assert.ok((await pushes.next()).done, 'the stream ends with OK, after one push');
});
