// When a pipeline may sleep, what wakes it, and where its Services lead meanwhile.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { clusterFieldProblems } from '../../crds/cluster-rules.ts';
import { pipelineSpec } from '../../crds/pipeline.ts';
import { routesOf } from '../../operator/activator/routes.ts';
import { lagTriggers } from '../../operator/children/autoscaling.ts';
import type { EndpointSlice, PipelineObject, Pod, Service } from '../../operator/kubernetes/resources.ts';
import type { ChildOptions } from '../../operator/options.ts';
import type { Report } from '../../operator/sidecars/client.ts';
import { reasonToBeAwake } from '../../operator/sleep/activity.ts';
import { type ActivatorUse, activatorSlices, assignPorts } from '../../operator/sleep/slices.ts';
import { unownedLogs } from '../../operator/unowned-logs.ts';

const secret = (key: string) => ({ secretKeyRef: { name: 'login', key } });

function pipeline(fields: object = {}, status: object = {}, name = 'orders') {
  const autoscaling = { minReplicas: 0, maxReplicas: 3, idleAfter: '1m' };
  return {
    metadata: { name, namespace: 'shop', uid: name },
    spec: pipelineSpec.parse({ sources: [{ name: 'web', http: {} }], autoscaling, ...fields }),
    status: { conditions: [{ type: 'Configured', status: 'True' }], ...status },
  } as PipelineObject;
}

const report = (fields: object = {}) =>
  ({
    replica: 0,
    phase: 'serving',
    scaling: { idleSeconds: 60 },
    sources: [],
    sinks: [],
    removedSinks: [],
    ...fields,
  }) as unknown as Report;
const owed = (lagRecords: number) => [{ name: 'out', lagRecords, lagBytes: lagRecords * 10 }];
const log = (replica: number, state: string, backlogRecords: number) => ({
  replica,
  state,
  backlogRecords,
  backlogBytes: backlogRecords * 10,
});
const bucket = (...logs: object[]) => ({ scannedAt: 'now', logs });

test('a pipeline sleeps only when every replica is idle, no log has a backlog, and something could wake it', () => {
  const reason = (reports: Report[], object = pipeline(), facts = {}) =>
    reasonToBeAwake({ pipeline: object, reports, wanted: false, served: true, ...facts })?.reason;
  const asleep = pipeline({ replicas: 0 });
  const pulling = pipeline({ sources: [{ name: 'jobs', redis: { url: 'redis://redis', streams: ['a'] } }] });
  assert.equal(reason([report()]), undefined);
  assert.equal(reason([], asleep), undefined);
  assert.equal(reason([report({ bucket: bucket(log(1, 'unowned', 0)) })]), undefined);
  assert.equal(reason([report()], pulling, { served: false }), undefined);
  assert.equal(reason([report({ scaling: { idleSeconds: 0 } })], asleep), undefined);

  assert.equal(reason([report({ scaling: { idleSeconds: 59 } })]), 'InUse');
  assert.equal(reason([report({ scaling: {} })]), 'InUse', 'an older image');
  assert.equal(reason([], asleep, { wanted: true }), 'InUse');
  assert.equal(reason([], asleep, { served: false }), 'NoActivator');
  assert.equal(reason([report({ sinks: owed(1) })]), 'Backlog');
  assert.equal(reason([report({ sinks: owed(1), phase: 'drained' })], asleep), 'Backlog');
  assert.equal(reason([report(), report({ replica: 2, removedSinks: owed(1) })]), 'Backlog');
  assert.equal(reason([report({ bucket: bucket(log(1, 'adopted', 1)) })]), 'Backlog');
  assert.equal(reason([], pipeline({ replicas: 0 }, { unownedLogs: [log(0, '', 1)] })), 'Backlog');
  assert.equal(reason([report({ sources: [{ name: 'jobs', lagRecords: 1 }] })]), 'Backlog');
  assert.equal(reason([report({ sources: [{ name: 'jobs', error: 'refused' }] })]), 'SourceFailing');
  assert.equal(reason([report()], pipeline({ replicas: 2 })), 'Unsettled');
  assert.equal(reason([report({ bucket: { logs: [] } })]), 'Unsettled');
  assert.equal(reason([report()], pipeline({}, { conditions: [] })), 'Unsettled');
});

test('the status keeps an unowned log from when its replica leaves until its backlog is delivered', () => {
  const left = [{ replica: 1, backlogRecords: 5, backlogBytes: 50 }];
  const reader = (...logs: object[]) => report({ bucket: bucket(...logs) });
  const leaving = report({ replica: 1, phase: 'drained', sinks: owed(5), bucket: bucket() });
  assert.deepEqual(unownedLogs(undefined, [reader(log(1, 'owned', 5))], 2), []);
  assert.deepEqual(unownedLogs(undefined, [reader(log(1, 'owned', 5)), leaving], 1), left);
  assert.deepEqual(unownedLogs(left, [reader(log(1, 'owned', 5))], 1), left);
  assert.deepEqual(unownedLogs(left, [], 0), left);
  assert.deepEqual(unownedLogs(left, [report({ bucket: { error: 'down', logs: [] } })], 1), left);
  assert.deepEqual(unownedLogs(left, [reader({ ...log(1, 'adopted', 5), owner: 0 })], 1), [
    { ...left[0], adoptedBy: 0 },
  ]);
  assert.deepEqual(unownedLogs(left, [reader(log(1, 'unowned', 0))], 1), []);
  assert.deepEqual(
    unownedLogs(left, [reader(log(1, 'unowned', 5)), { ...leaving, phase: 'serving' }], 2),
    [],
  );
});

test('what could not wake a pipeline is refused, by name', () => {
  const problems = (fields: object) =>
    [...clusterFieldProblems(pipeline(fields).spec)].map(({ message }) => message).join();
  const from = (source: object) => problems({ sources: [{ name: 'in', ...source }] });
  assert.equal(from({ syslog: { port: 5514, protocol: 'tcp' } }), '');
  assert.match(from({ syslog: { port: 5514, protocol: 'udp' } }), /"in" could not wake/);
  assert.match(from({ poll: { url: 'http://api' } }), /"in" could not wake/);
  assert.equal(problems({ template: { spec: { containers: [{ name: 'weir' }] } } }), '');
  assert.match(
    problems({ template: { spec: { containers: [{ name: 'shop' }] } } }),
    /application containers/,
  );
});

test("KEDA is given each topic and stream, hosts as another namespace names them, and no secret's value", () => {
  const sasl = { mechanism: 'SCRAM-SHA-512', username: 'weir', password: secret('password') };
  const object = pipeline({
    sources: [
      { name: 'web', http: {} },
      {
        name: 'bus',
        kafka: {
          brokers: ['kafka:9092', 'b.example.com:9092'],
          topics: ['a', 'b'],
          sasl,
          tls: { ca: secret('ca') },
        },
      },
      { name: 'jobs', redis: { url: 'rediss://[fd00::1]/2', streams: ['jobs'] } },
    ],
  });
  const made = lagTriggers(object, object.spec, { clusterDomain: 'local' } as ChildOptions);
  const { triggers, authentications, configMaps } = JSON.parse(JSON.stringify(made));
  const kafka = (topic: string) => ({
    type: 'kafka',
    metadata: {
      bootstrapServers: 'kafka.shop.svc.local:9092,b.example.com:9092',
      consumerGroup: 'weir',
      topic,
      offsetResetPolicy: 'earliest',
      lagThreshold: '1000000000000',
      tls: 'enable',
      sasl: 'scram_sha512',
    },
    authenticationRef: { name: authentications[0].metadata.name },
  });
  assert.deepEqual(triggers.slice(0, 2), [kafka('a'), kafka('b')]);
  const { addresses, databaseIndex, enableTLS } = triggers[2].metadata;
  assert.deepEqual(
    [triggers[2].type, addresses, databaseIndex, enableTLS],
    ['redis-streams', '[fd00::1]:6379', '2', 'true'],
  );
  assert.deepEqual(
    authentications.map(({ spec }: { spec: object }) => spec),
    [
      {
        secretTargetRef: ['password', 'ca'].map((key) => ({ parameter: key, name: 'login', key })),
        configMapTargetRef: [{ parameter: 'username', name: 'orders-keda', key: 'bus.username' }],
      },
    ],
  );
  assert.deepEqual(configMaps[0].data, { 'bus.username': 'weir' });
});

function slices(name: string, port: number, use: ActivatorUse = 'on', creationTimestamp = '1') {
  const ports = ['http-4437', 'weir-admin'].map((each) => ({ name: each, protocol: 'TCP' }));
  const service = { metadata: { name }, spec: { ipFamilies: ['IPv6', 'IPv4'], ports } } as Service;
  const activator = {
    metadata: { name: 'one' },
    status: { podIPs: [{ ip: '10.0.0.1' }, { ip: 'fd00::1' }] },
  } as Pod;
  return activatorSlices(
    pipeline({}, {}, name),
    service,
    new Map([['http-4437', port]]),
    [activator],
    use,
  ).map(
    (slice) => ({ ...slice, metadata: { ...slice.metadata, creationTimestamp } }) as unknown as EndpointSlice,
  );
}

test('each family of a Service leads to the activator, but not its admin port', () => {
  assert.deepEqual(
    slices('orders', 12_000).map(({ addressType, ports, endpoints }) => [
      addressType,
      ports?.map(({ port }) => port),
      endpoints?.flatMap(({ addresses }) => addresses),
    ]),
    [
      ['IPv6', [12_000], ['fd00::1']],
      ['IPv4', [12_000], ['10.0.0.1']],
    ],
  );
  assert.deepEqual(slices('orders', 12_000, 'standby')[0].endpoints?.[0].conditions, {
    ready: false,
    serving: true,
    terminating: true,
  });
  assert.deepEqual(slices('orders', 12_000, 'off')[0].endpoints, []);
});

test("a port leads only to its own pipeline's pods, and of two that were given one port the later moves", () => {
  const pods = (namespace: string, address: string, conditions = {}) =>
    ({
      metadata: {
        namespace,
        labels: {
          'weir.dev/pipeline': 'orders',
          'kubernetes.io/service-name': 'orders',
          'endpointslice.kubernetes.io/managed-by': 'endpointslice-controller.k8s.io',
        },
      },
      ports: [{ name: 'http-4437', port: 4437 }],
      endpoints: [{ addresses: [address], conditions }],
    }) as unknown as EndpointSlice;
  const all = [
    ...slices('later', 12_000, 'on', '2'),
    ...slices('orders', 12_000),
    pods('shop', '10.0.0.2'),
    pods('shop', '10.0.0.3', { terminating: true }),
    pods('other', '10.0.0.4'),
  ];
  assert.deepEqual(routesOf(all), [
    { pipeline: 'shop/orders', port: 12_000, targets: [{ address: '10.0.0.2', port: 4437, ready: false }] },
  ]);
  const portOf = (name: string, known: [string, number][]) =>
    assignPorts(pipeline({}, {}, name), ['http-4437'], new Map(known), all).get('http-4437');
  assert.equal(portOf('orders', []), 12_000);
  assert.notEqual(portOf('later', [['http-4437', 12_000]]), 12_000);
});
