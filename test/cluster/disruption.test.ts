// What disturbs the operator or the whole cluster, and so cannot run beside other scenarios.
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { NAMESPACES, PODS } from '../../operator/kubernetes/resources.ts';
import {
  api,
  eventually,
  IMAGE,
  imageValues,
  install,
  kubectl,
  leaderPod,
  newNamespace,
  OPERATOR_NAMESPACE,
  run,
  setting,
  systemPods,
} from './support/cluster.ts';
import { Pipeline, startPipeline } from './support/pipeline.ts';
import { DOWN, send, startLoad, startSink, UP } from './support/traffic.ts';

before(() => install());

/** A second's grace, then SIGKILL. */
const kill = (namespace: string, ...pods: string[]) =>
  kubectl('delete', 'pod', '--namespace', namespace, '--grace-period=1', ...pods);

test('a scale-in under load outlasts a dead sink, killed replicas and killed operators', async (t) => {
  const sink = await startSink(t);
  const pipeline = await startPipeline(t, 'orders', { replicas: 3, sinks: [sink.spec] });
  const load = startLoad(t, await pipeline.url(), { connections: 24 });
  await load.flowing();
  sink.behaviour = DOWN;
  const backlog = [...(await send(await pipeline.url(1))), ...(await send(await pipeline.url(2)))];
  const graceMs = ((await pipeline.pod(2))?.spec?.terminationGracePeriodSeconds ?? 0) * 1000;

  const leader = (await leaderPod()) ?? assert.fail();
  await pipeline.scale(1);
  await Promise.all([kill(pipeline.namespace, 'orders-2'), kill(OPERATOR_NAMESPACE, leader)]);
  const waiting = /Replica 1 still has \d+ records.*Replica 2 still has \d+ records/;
  await pipeline.until('Draining', waiting);
  await Promise.all([
    kill(pipeline.namespace, 'orders-0', 'orders-1'),
    kill(OPERATOR_NAMESPACE, '--all'),
    sleep(graceMs + 5000),
  ]);
  await eventually(
    'the drain has outlived its pod',
    async () => (await pipeline.sidecar(1)).phase === 'draining',
  );
  await load.flowing();
  assert.equal(await pipeline.count(), 3);
  assert.deepEqual(await pipeline.claims(), [0, 1, 2]);

  sink.behaviour = UP;
  await pipeline.untilCount(1);
  await pipeline.untilClaims(0);
  await sink.expect([...backlog, ...(await load.stop())]);
});

test('a roll, a helm upgrade to a new image and a restart of the API server lose nothing', async (t) => {
  const nextImage = setting('WEIR_TEST_NEXT_IMAGE', 'a second tag of the image');
  const restart = setting('WEIR_TEST_RESTART_API_SERVER', 'a shell command that restarts the API server');
  const sink = await startSink(t);
  const pipeline = await startPipeline(t, 'orders', { replicas: 2, sinks: [sink.spec] });
  const load = startLoad(t, await pipeline.url());
  const rolled = async (isNew: (pod: string) => boolean) => {
    await eventually(
      'every pod is new',
      async () => (await pipeline.pods()).filter((pod) => isNew(JSON.stringify(pod.spec))).length === 2,
    );
    await pipeline.ready();
    await load.flowing();
  };
  await load.flowing();

  // With the sink down, each pod hands its backlog to its successor.
  sink.behaviour = DOWN;
  await pipeline.edit({ resources: { limits: { memory: '300Mi' } } });
  await rolled((pod) => pod.includes('300Mi'));
  sink.behaviour = UP;

  t.after(() => install());
  await install(nextImage);
  await rolled((pod) => pod.includes(nextImage));

  const operators = async () =>
    [...(await systemPods('operator')), ...(await systemPods('activator'))].map(
      ({ status }) => status?.containerStatuses?.[0].restartCount,
    );
  await run('sh', ['-c', restart]);
  await load.flowing();
  await eventually('the API server is back', () => pipeline.scale(1));
  await pipeline.untilCount(1);
  await pipeline.untilClaims(0);
  assert.deepEqual(await operators(), [0, 0, 0, 0]);
  await sink.expect(await load.stop());
});

test('uninstalling keeps the pipelines, and an operator for one namespace serves only that', async (t) => {
  const sink = await startSink(t);
  const outside = await startPipeline(t, 'orders', { sinks: [sink.spec] });
  const inside = new Pipeline(await newNamespace(t), 'orders');
  t.after(() => install());
  await run('helm', ['uninstall', 'weir', '--namespace', OPERATOR_NAMESPACE, '--wait']);
  await eventually(
    'the operator is gone',
    async () => (await api.list(PODS, OPERATOR_NAMESPACE)).items.length === 0,
  );
  await sink.expect(await send(await outside.url()));

  const values = `watchNamespace=${inside.namespace},crd.install=false,replicas=1,networkPolicy.enabled=true,networkPolicy.pipelineNamespaces={${inside.namespace}},dashboard.enabled=true`;
  await run('helm', [
    'install',
    'team',
    'charts/weir',
    '--namespace',
    inside.namespace,
    ...imageValues(IMAGE),
    '--set',
    values,
    '--wait',
  ]);
  await outside.scale(2);
  await inside.apply({ sinks: [sink.spec] });
  await inside.ready();
  assert.equal(await outside.count(), 1);

  // The operator and its Role go with the namespace, which must not leave the finalizer behind.
  await kubectl('delete', 'namespace', inside.namespace, '--wait=false');
  await eventually(
    'the namespace is gone',
    async () => !(await api.get(NAMESPACES, { name: inside.namespace })),
  );
});
