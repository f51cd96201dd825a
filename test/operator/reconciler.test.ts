// Passes of the real reconciler, over caches that the test fills.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pino } from 'pino';
import type { PipelineStatus } from '../../crds/cluster.ts';
import { pipelineSpec } from '../../crds/pipeline.ts';
import { configMap } from '../../operator/children/config.ts';
import type { OperatorContext } from '../../operator/context.ts';
import type { PipelineObject } from '../../operator/kubernetes/resources.ts';
import { DIGEST_ANNOTATION, FINALIZER, PIPELINE_LABEL } from '../../operator/names.ts';
import { Reconciler } from '../../operator/reconciler.ts';

interface World {
  spec?: object;
  /** The spec before an edit, which the ConfigMap still holds. */
  before?: object;
  /** More that the sidecars say. */
  report?: object;
  scaling?: PipelineStatus['scaling'];
  status?: object;
  scaledObject?: object;
  /** What the sidecars say at first. */
  phase?: string;
  /** The version of the StatefulSet's template. The pods have `old`. */
  template?: string;
  /** The Lease runs out while a claim is being patched. */
  losesLease?: boolean;
  /** For how long the operator's calls to the pods have failed, and the pods' containers. */
  blocked?: { forMs: number; containers: string[] };
}

const metadata = (name: string, annotations = {}) => ({
  name,
  namespace: 'shop',
  uid: name,
  resourceVersion: '1',
  labels: { [PIPELINE_LABEL]: 'orders' },
  annotations,
});

/** One pass over a pipeline of two pods. */
async function pass(world: World) {
  let [phase, leads] = [world.phase ?? 'serving', true];
  let status: PipelineStatus | undefined;
  const pipeline = {
    metadata: { ...metadata('orders'), generation: 1, finalizers: [FINALIZER] },
    spec: pipelineSpec.parse({ sources: [{ name: 'web', http: {} }], replicas: 2, ...world.spec }),
    status: { conditions: [], scaling: world.scaling, ...world.status },
  };
  const template = { metadata: { annotations: { [DIGEST_ANNOTATION]: world.template ?? 'old' } } };
  const cache = (...objects: { metadata: { name: string } }[]) => ({
    state: 'loaded',
    get: ({ name }: { name: string }) => objects.find((object) => object.metadata.name === name),
    list: () => objects,
    remember: (object: object) => object,
    patch: async () => (leads &&= !world.losesLease),
  });
  const pod = (name: string) => ({
    metadata: metadata(name, { [DIGEST_ANNOTATION]: 'old' }),
    spec: { containers: world.blocked?.containers.map((each) => ({ name: each })) },
  });
  const claim = (name: string) => ({ metadata: metadata(`weir-data-${name}`), spec: { volumeName: name } });
  const set = {
    metadata: metadata('orders'),
    spec: { replicas: 2, template, volumeClaimTemplates: [{ spec: {} }] },
  };
  const report = () => ({
    phase,
    sinks: [],
    sources: [],
    removedSinks: [],
    log: {},
    config: {},
    ...world.report,
  });
  const before =
    world.before && pipelineSpec.parse({ sources: [{ name: 'web', http: {} }], ...world.before });
  const configs = before ? [configMap(pipeline as unknown as PipelineObject, before, undefined)] : [];
  const applied: string[] = [];
  const echo = async (_: unknown, object: { metadata: { name: string } }) => (
    applied.push(object.metadata.name), object
  );
  const context = {
    options: { logger: pino({ enabled: false }), imagePullSecrets: [], checkSpec: async () => [] },
    key: Buffer.alloc(32),
    isLeader: () => leads,
    api: {
      get: async () => undefined,
      apply: echo,
      create: echo,
      replaceStatus: async (_: unknown, object: object, next: PipelineStatus) => ((status = next), object),
    },
    cluster: {
      pipelines: {
        ...cache(pipeline),
        patch: async (_: unknown, { spec }: { spec: object }) => (
          Object.assign(pipeline.spec, spec), pipeline
        ),
      },
      statefulSets: { ...cache(set), resource: {} },
      pods: cache(pod('orders-0'), pod('orders-1')),
      claims: cache(claim('orders-0'), claim('orders-1')),
      services: { ...cache(), resource: {} },
      endpointSlices: { ...cache(), resource: {} },
      triggerAuthentications: { ...cache(), resource: {} },
      configMaps: { ...cache(...(configs as { metadata: { name: string } }[])), resource: {} },
      disruptionBudgets: { ...cache(), resource: {} },
      scaledObjects: {
        ...(world.scaledObject ? cache({ metadata: metadata('orders'), ...world.scaledObject }) : cache()),
        resource: {},
      },
    },
    activators: { isWanted: () => false, serving: () => [{}] },
    enqueue: () => {},
    monitor: {
      report,
      history: () => undefined,
      failure: () => world.blocked && { cause: 'read ECONNRESET', forMs: world.blocked.forMs },
      update: () => {},
    },
    sidecars: {
      call: async (_: unknown, call: string) => ((phase = call === 'cancel' ? 'serving' : call), report()),
    },
  };
  await new Reconciler(context as unknown as OperatorContext, 'orders').reconcile(
    pipeline as unknown as PipelineObject,
  );
  const condition = (type: string) => {
    const found = status?.conditions.find((each) => each.type === type);
    return `${found?.status} ${found?.reason} ${found?.message}`;
  };
  return { phase, applied, replicas: pipeline.spec.replicas, condition, scaling: status?.scaling };
}

test('an operator that loses its Lease during a pass opens no drained replica', async () => {
  assert.equal((await pass({ phase: 'drained' })).phase, 'serving');
  assert.equal((await pass({ phase: 'drained', losesLease: true })).phase, 'drained');
});

test('a roll says when a leaving replica holds it up', async () => {
  assert.match((await pass({ template: 'new' })).condition('Configured'), /RollingOut .*one at a time\.$/);
  const leaving = await pass({ template: 'new', spec: { replicas: 1 } });
  assert.match(leaving.condition('Configured'), /RollingOut .*leaving; delete a pod/);
});

test('an admin port that stays closed to the operator is reported, with the mesh if there is one', async () => {
  const reachable = async (forMs: number, ...containers: string[]) =>
    (await pass({ blocked: { forMs, containers } })).condition('Reachable');
  assert.match(await reachable(3000), /^True/);
  assert.match(await reachable(12_000), /^False AdminPortBlocked .*network policy.*ECONNRESET/);
  assert.match(await reachable(12_000, 'istio-proxy'), /^False BlockedByMesh .*Istio.*exempt port 9464/);
});

test('a sleeping pipeline wakes when it may no longer sleep, but one that is set to 0 with that edit stays off', async () => {
  const edited = (replicas: number) =>
    pass({
      spec: { replicas: 0, autoscaling: { minReplicas: 2, maxReplicas: 4 } },
      status: { replicas, conditions: [{ type: 'Sleeping', message: '' }] },
    });
  assert.deepEqual([(await edited(0)).replicas, (await edited(1)).replicas], [2, 0]);
});

test('a sleeping pipeline wakes for a new or changed pull source, and for no other edit', async () => {
  const bus = (...topics: string[]) => ({ name: 'bus', kafka: { brokers: ['kafka:9092'], topics } });
  const web = (port: number) => ({ name: 'web', http: { port } });
  const replicasAfter = async (before: object[], sources: object[]) =>
    (
      await pass({
        before: { sources: before },
        spec: { sources, replicas: 0, autoscaling: { minReplicas: 0, maxReplicas: 4 } },
      })
    ).replicas;
  assert.equal(await replicasAfter([web(80)], [web(80), bus('orders.*')]), 1);
  assert.equal(await replicasAfter([bus('a')], [bus('a', 'b')]), 1);
  assert.equal(await replicasAfter([web(80), bus('a')], [web(81), bus('a')]), 0);
  assert.equal(await replicasAfter([web(80), bus('a')], [web(80)]), 0);
  const password = { secretKeyRef: { name: 'login', key: 'password' } };
  const jobs = { name: 'jobs', redis: { url: 'redis://redis', streams: ['a'], password } };
  assert.equal(await replicasAfter([jobs], [jobs]), 0);
});

test('a bucket is neither moved nor removed while a replica has a backlog in it', async () => {
  const key = { secretKeyRef: { name: 'keys', key: 'key' } };
  const logIn = (url?: string) => ({
    log: { bucket: url && { url, accessKeyId: key, secretAccessKey: key } },
  });
  const [old, next] = ['s3://weir/old', 's3://weir/new'];
  const isRefused = async (from: string, to: string | undefined, lagRecords: number, ...logs: object[]) => {
    const { applied, condition } = await pass({
      before: logIn(from),
      spec: logIn(to),
      report: { sinks: [{ name: 'out', state: 'ok', lagRecords }], bucket: { url: old, logs } },
    });
    const refused = /^False Refused .*weir\/old may hold undelivered/.test(condition('Configured'));
    assert.equal(applied.includes('orders-config'), !refused);
    return refused;
  };
  assert.equal(await isRefused(old, next, 1), true);
  assert.equal(await isRefused(old, undefined, 1), true);
  assert.equal(await isRefused(old, next, 0, { replica: 2, backlogRecords: 1 }), true);
  assert.equal(await isRefused(old, next, 0), false);
  assert.equal(await isRefused(old, old, 1), false);
  assert.equal(await isRefused(next, old, 1), false, 'going back');
});

const trial = { from: 1, to: 2, recordsPerSecond: 100, pressure: 100, startedAtMs: 0 };

function underKeda(annotations: object, ...conditions: object[]) {
  return pass({
    spec: { autoscaling: { maxReplicas: 4 } },
    scaling: { trial },
    scaledObject: {
      metadata: metadata('orders', annotations),
      status: { conditions: [...conditions, { type: 'Ready', status: 'True' }] },
    },
  });
}

test('a paused ScaledObject is reported and ends the trial, but not one that is paused in one direction', async () => {
  for (const [name, value] of [
    ['paused', 'true'],
    ['paused', ''],
    ['paused-replicas', '2'],
  ]) {
    const { condition, scaling } = await underKeda({ [`autoscaling.keda.sh/${name}`]: value });
    assert.match(condition('Autoscaling'), /^False KedaPaused/);
    assert.deepEqual(scaling, {});
  }
  for (const [name, value] of [
    ['paused', 'False'],
    ['paused-scale-in', 'true'],
  ]) {
    const { condition } = await underKeda({ [`autoscaling.keda.sh/${name}`]: value });
    assert.match(condition('Autoscaling'), /^True ScalingOut/);
  }
});

test('an HPA that gets no metric is reported, though its ScaledObject is Ready', async () => {
  const inactive = await underKeda({}, { type: 'HPAActive', status: 'False', message: 'no metric' });
  assert.equal(inactive.condition('Autoscaling'), 'False HpaInactive KEDA reports: no metric');
  assert.deepEqual(inactive.scaling, { trial });
  const failed = await underKeda({}, { type: 'Ready', status: 'False', message: 'no target' });
  assert.equal(failed.condition('Autoscaling'), 'False KedaNotReady KEDA reports: no target');
  const unseen = await underKeda({}, { type: 'Ready', status: 'Unknown' });
  assert.match(unseen.condition('Autoscaling'), /^False WaitingForKeda/);
});
