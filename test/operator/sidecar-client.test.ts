import assert from 'node:assert/strict';
import { test } from 'node:test';
import { markFor } from '../../operator/drain/view.ts';
import { SidecarClient } from '../../operator/sidecars/client.ts';
import { until } from '../support/wait.ts';
import { freePort, startWeir } from '../support/weir.ts';

test("the operator's client drains a real sidecar, with the right token and the right replica only", async (t) => {
  const spec = {
    sources: [{ name: 'web', http: { port: await freePort() } }],
    sinks: [{ name: 'out', stdout: {} }],
  };
  const weir = await startWeir(t, spec, { env: { WEIR_ADMIN_TOKEN: 'right', WEIR_REPLICA: '2' } });
  const client = new SidecarClient(weir.adminPort);
  t.after(() => client.close());
  const pod = (name: string) => ({
    metadata: {
      name,
      namespace: 'shop',
      uid: '',
      resourceVersion: '',
      labels: { 'weir.dev/pipeline': 'test' },
    },
    status: { podIP: '127.0.0.1' },
  });

  await assert.rejects(client.status(pod('test-1')), /another replica/);
  await assert.rejects(client.call(pod('test-2'), 'close', 'wrong'), /401/);
  assert.equal(markFor(await client.call(pod('test-2'), 'unready', 'right')), null);
  const mark = await until('it has drained', async () =>
    markFor(await client.call(pod('test-2-finisher'), 'close', 'right')),
  );
  assert.equal(mark, '{"keep":[]}');
  assert.equal((await client.call(pod('test-2'), 'cancel', 'right')).phase, 'serving');
});
