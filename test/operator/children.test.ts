import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { V1ConfigMap, V1PodSpec, V1ServiceSpec } from '@kubernetes/client-node';
import { formatPath } from '../../crds/checks.ts';
import { clusterFieldProblems, clusterProblems } from '../../crds/cluster-rules.ts';
import { pipelineSpec } from '../../crds/pipeline.ts';
import { configGeneration, configMap } from '../../operator/children/config.ts';
import { services } from '../../operator/children/services.ts';
import { finisherPod, podTemplate } from '../../operator/children/pod.ts';
import { presentable } from '../../operator/events.ts';
import { quantityBytes, toQuantity } from '../../operator/kubernetes/quantity.ts';

const OPTIONS = {
  image: 'weir:1',
  imagePullPolicy: 'Never',
  imagePullSecrets: [],
  scalerAddress: '',
  clusterDomain: 'local',
};
const secret = (name: string) => ({ secretKeyRef: { name, key: 'key' } });
const httpSink = (http: object) => ({ sinks: [{ name: 'out', http: { url: 'http://sink', ...http } }] });
const application = {
  spec: { containers: [{ name: 'shop', env: [{ name: 'KEY', value: 'hush' }] }], volumes: [{ name: 'own' }] },
};

function pipeline(fields: object = {}, generation = 1) {
  const spec = pipelineSpec.parse({ sources: [{ name: 'web', http: {} }], ...fields });
  return {
    metadata: { name: 'orders', namespace: 'shop', uid: 'uid', resourceVersion: '1', generation },
    spec,
  };
}

function template(fields?: object, options = {}, live?: V1PodSpec) {
  const object = pipeline(fields);
  return podTemplate(object, object.spec, 'orders-admin', { ...OPTIONS, ...options }, live);
}

test('every Secret that a spec names is mounted, once', () => {
  const { spec } = template({
    sources: [
      {
        name: 'web',
        http: { tls: { cert: secret('tls'), key: secret('tls') } },
        tokens: [{ name: 'a', ...secret('token') }],
      },
    ],
    ...httpSink({ headers: [{ name: 'Authorization', ...secret('api.key') }] }),
  });
  assert.deepEqual(
    spec?.volumes?.flatMap((volume) => volume.secret?.secretName ?? []),
    ['orders-admin', 'api.key', 'tls', 'token'],
  );
  assert.ok(
    spec?.containers[0].volumeMounts?.some(({ mountPath }) => mountPath === '/etc/weir/secrets/api.key'),
  );
  assert.equal(spec?.automountServiceAccountToken, false);
});

test('sinks, steps and the count leave the pods alone; sources and limits roll them', () => {
  assert.deepEqual(
    template({ ...httpSink({}), steps: [{ drop: 'true' }], replicas: 5, discardSinks: ['old'] }),
    template(),
  );
  assert.notDeepEqual(template({ limits: { connections: 5 } }), template());
  assert.notDeepEqual(template({ sources: [{ name: 'web', ack: 'buffered', http: {} }] }), template());
});

test('the ConfigMap does not change with the count, and holds nothing of the template', () => {
  const make = (object: ReturnType<typeof pipeline>, live?: V1ConfigMap) =>
    configMap(object, object.spec, live) as V1ConfigMap;
  const first = make(pipeline());
  assert.deepEqual(make(pipeline({ replicas: 3, template: application }, 2), first), first);
  assert.equal(configGeneration(make(pipeline(httpSink({}), 3), first)), 3);
});

test("the Services expose each source's port, Aeron's as UDP", () => {
  const object = pipeline({
    sources: [
      { name: 'lines', tcp: { port: 5170 } },
      { name: 'ticks', aeron: { port: 5170, streamId: 1 } },
    ],
  });
  for (const { spec } of services(object, object.spec)) {
    assert.deepEqual((spec as { ports: object[] }).ports, [
      { name: 'tcp-5170', port: 5170, protocol: 'TCP', appProtocol: 'tcp' },
      { name: 'aeron-5170', port: 5170, protocol: 'UDP', appProtocol: 'udp' },
      { name: 'weir-admin', port: 9464, protocol: 'TCP', appProtocol: 'http' },
    ]);
  }
});

test('the external Service has the named sources alone, and an edit of it rolls no pod', () => {
  const tls = { cert: secret('tls'), key: secret('tls') };
  const sources = [
    { name: 'web', http: {} },
    { name: 'hooks', http: { port: 4443, tls } },
    { name: 'calls', grpc: { port: 4317 } },
  ];
  const service = { type: 'LoadBalancer', sources: ['hooks', 'calls'] };
  const object = pipeline({ sources, service });
  const { metadata, spec } = services(object, object.spec)[2];
  assert.equal(metadata.name, 'orders-external');
  assert.deepEqual(
    (spec as V1ServiceSpec).ports?.map(({ port, appProtocol }) => `${port} ${appProtocol}`),
    ['4443 https', '4317 kubernetes.io/h2c'],
  );
  assert.deepEqual(template({ sources, service }), template({ sources }));
});

test("the pods take the template's ids, or none on a platform that assigns them", () => {
  const ids = (securityContext: object, options = {}) => {
    const { spec } = template({ template: { spec: { securityContext } } }, options);
    const { runAsUser, runAsGroup } = Object.assign(
      {},
      spec?.securityContext,
      spec?.containers[0].securityContext,
    );
    return [runAsUser, runAsGroup, spec?.securityContext?.fsGroup];
  };
  assert.deepEqual(ids({}), [1000, 1000, 1000]);
  assert.deepEqual(ids({ runAsUser: 7, runAsGroup: 8 }), [7, 8, 8]);
  assert.deepEqual(ids({ runAsUser: 0, fsGroup: 9 }), [1000, 1000, 9]);
  assert.deepEqual(ids({}, { platformUserIds: true }), [undefined, undefined, undefined]);
});

test("a pipeline of the first release stays user 1000, whatever its pod's ids, until they are edited", () => {
  const securityContext = { runAsUser: 7, runAsGroup: 8 };
  const weir = { name: 'weir', securityContext: { runAsUser: 1000, runAsGroup: 1000 } };
  const idsOf = (pod?: V1PodSpec) => {
    const own = (pod?.initContainers ?? pod?.containers)?.[0].securityContext;
    const { runAsUser, runAsGroup, fsGroup } = Object.assign({}, pod?.securityContext, own);
    return [runAsUser, runAsGroup, fsGroup];
  };
  for (const containers of [[], [{ name: 'shop' }]]) {
    const released = {
      securityContext: { fsGroup: 1000, ...securityContext },
      ...(containers.length > 0 ? { containers, initContainers: [weir] } : { containers: [weir] }),
    };
    /** A second pass must change nothing, or the pods would be replaced twice. */
    const settled = (live: V1PodSpec | undefined, edit = {}, options = {}) => {
      const fields = { template: { spec: { securityContext, containers, ...edit } } };
      const first = template(fields, options, live);
      assert.deepEqual(template(fields, options, first.spec), first);
      return first.spec;
    };
    const adjusting = (fields: object) => ({ containers: [...containers, { name: 'weir', ...fields }] });

    const upgraded = settled(released);
    assert.deepEqual(idsOf(upgraded), [1000, 1000, 1000]);
    assert.equal(upgraded?.securityContext?.runAsUser, 7);
    assert.deepEqual(idsOf(settled(upgraded, adjusting({ image: 'weir:2' }))), [1000, 1000, 1000]);

    assert.deepEqual(idsOf(settled(undefined)), [7, 8, 8]);
    assert.deepEqual(
      idsOf(settled(upgraded, { securityContext: { runAsUser: 9, runAsGroup: 8 } })),
      [9, 8, 8],
    );
    assert.deepEqual(idsOf(settled(upgraded, adjusting({ securityContext }))), [7, 8, 8]);
    assert.deepEqual(idsOf(settled(upgraded, {}, { platformUserIds: true })), [7, 8, undefined]);
  }
});

test("a container named weir adjusts Weir's own, a finisher's too, and is no application", () => {
  const own = {
    name: 'weir',
    image: 'weir:2',
    env: [{ name: 'HTTPS_PROXY', value: 'http://proxy' }],
    envFrom: [{ configMapRef: { name: 'more' } }],
    volumeMounts: [{ name: 'ca', mountPath: '/ca' }],
    securityContext: { runAsUser: 7 },
  };
  const pods = template({ template: { spec: { containers: [own], volumes: [{ name: 'ca' }] } } });
  assert.equal(pods.spec?.initContainers, undefined);
  for (const { containers, volumes } of [pods.spec, finisherPod(pipeline(), pods, 1).spec] as V1PodSpec[]) {
    const [{ image, env, envFrom, volumeMounts, securityContext }, other] = containers;
    assert.deepEqual(
      [image, envFrom, volumeMounts?.at(-1), other],
      [own.image, own.envFrom, own.volumeMounts[0], undefined],
    );
    assert.deepEqual([securityContext?.runAsUser, securityContext?.readOnlyRootFilesystem], [7, true]);
    assert.ok(['HTTPS_PROXY', 'WEIR_DATA_DIR'].every((name) => env?.some((each) => each.name === name)));
    assert.ok(volumes?.some(({ name }) => name === 'ca'));
  }
  const wrong = { name: 'weir', args: [], env: [{ name: 'WEIR_DATA_DIR' }] };
  const problems = clusterFieldProblems(pipeline({ template: { spec: { containers: [wrong] } } }).spec);
  assert.match([...problems].map(({ message }) => message).join(), /Weir's own,only env, envFrom/);
});

test('without a volume the log lies in an emptyDir, which needs a bucket and can hold no file sink', () => {
  const bucket = { url: 's3://weir/orders', accessKeyId: secret('keys'), secretAccessKey: secret('keys') };
  const { spec } = template({ log: { volume: false, bucket } });
  assert.deepEqual(spec?.volumes?.[0], { name: 'weir-data', emptyDir: {} });
  assert.ok(spec?.volumes?.some((volume) => volume.secret?.secretName === 'keys'));
  const paths = (fields: object) =>
    [...clusterFieldProblems(pipeline(fields).spec)].map(({ path }) => formatPath(path));
  assert.deepEqual(paths({ log: { volume: false } }), ['log.volume']);
  assert.deepEqual(
    paths({ log: { volume: false, bucket }, sinks: [{ name: 'out', file: { path: 'out' } }] }),
    ['sinks[0]'],
  );
});

test('memory always has a limit, which is never below its request', () => {
  const resources = (fields: object) => template(fields).spec?.containers[0].resources;
  assert.deepEqual(resources({}), {
    requests: { cpu: '100m', memory: '192Mi' },
    limits: { memory: '512Mi' },
  });
  assert.deepEqual(resources({ resources: { requests: { memory: '2Gi' } } })?.limits, { memory: '2048Mi' });
  assert.deepEqual(resources({ resources: { limits: { cpu: '50m', memory: '128Mi' } } })?.requests, {
    memory: '128Mi',
  });
});

test('beside an application Weir is the first, native sidecar, and a finisher runs it alone', () => {
  const pods = template({ template: application });
  assert.deepEqual(
    pods.spec?.initContainers?.map(({ name, restartPolicy }) => [name, restartPolicy]),
    [['weir', 'Always']],
  );
  const finisher = finisherPod(pipeline(), pods, 2).spec as V1PodSpec;
  assert.deepEqual(
    [...(finisher.initContainers ?? []), ...finisher.containers].map(({ name }) => name),
    ['weir'],
  );
  assert.equal(finisher.volumes?.[0].persistentVolumeClaim?.claimName, 'weir-data-orders-2');
  assert.ok(finisher.volumes?.every(({ name }) => name.startsWith('weir-')));
});

test("Weir's container gets no API token, even where the template asks for one", () => {
  const pods = template({ template: { spec: { ...application.spec, automountServiceAccountToken: true } } });
  const { name } =
    pods.spec?.initContainers?.[0].volumeMounts?.find(
      ({ mountPath }) => mountPath === '/var/run/secrets/kubernetes.io/serviceaccount',
    ) ?? assert.fail();
  assert.ok(pods.spec?.volumes?.find((volume) => volume.name === name)?.emptyDir);
  assert.equal((finisherPod(pipeline(), pods, 2).spec as V1PodSpec).automountServiceAccountToken, false);
});

test('no emptyDir is on disk, which would keep the cluster autoscaler from removing the node', () => {
  const media = template().spec?.volumes?.flatMap(({ emptyDir }) => (emptyDir ? [emptyDir.medium] : []));
  assert.deepEqual(media, ['Memory', 'Memory']);
});

test("a spec cannot name another namespace's Secret", () => {
  const naming = (fields: object) => () =>
    pipeline(httpSink({ headers: [{ name: 'Key', secretKeyRef: { name: 'api', key: 'key', ...fields } }] }));
  assert.doesNotThrow(naming({}));
  assert.throws(naming({ namespace: 'other' }), /namespace/);
  assert.throws(naming({ name: 'other/api' }), /name of a Secret/);
  assert.throws(naming({ key: '../../admin/token' }), /key of a Secret/);
});

test('what a cluster forbids is found wherever it is', () => {
  const paths = (fields: object) =>
    clusterProblems(pipeline(fields).spec).map(({ path }) => formatPath(path));
  const fileSink = (path: string) => ({ sinks: [{ name: 'out', file: { path } }] });
  assert.deepEqual(paths(httpSink({ url: 'https://sink', tls: { ca: { file: 'ca.pem' } } })), [
    'sinks[0].http.tls.ca.file',
  ]);
  assert.deepEqual(paths(httpSink({ headers: [{ name: 'Key', env: 'KEY' }] })), [
    'sinks[0].http.headers[0].env',
  ]);
  assert.deepEqual(
    paths({ sources: [{ name: 'a', redis: { url: 'redis://:hush@redis', streams: ['a'] } }] }),
    ['sources[0].redis.url'],
  );
  for (const path of ['/tmp/out', '../out', 'a/../../out'])
    assert.deepEqual(paths(fileSink(path)), ['sinks[0].file.path']);
  assert.deepEqual(paths({ template: { spec: { initContainers: [{ name: 'weir' }], volumes: 'none' } } }), [
    'template.spec.initContainers[0].name',
    'template.spec.volumes',
  ]);
  assert.deepEqual(paths({ ...fileSink('out/a..b'), template: application }), []);
  assert.deepEqual(paths(httpSink({ url: 'http://sink:8080/users/a:b@c' })), []);
});

test('a message shows no password, and is bounded', () => {
  assert.equal(presentable('cannot reach http://user:hu@sh@sink/a'), 'cannot reach http://***@sink/a');
  assert.equal(presentable('x'.repeat(5000)).length, 1000);
  assert.ok(presentable('😀'.repeat(5000)).isWellFormed());
});

test('a size is written in whole bytes, and read in any form that the API server gives', () => {
  assert.deepEqual(['10Gi', '1.1Gi', 2048].map(toQuantity), ['10Gi', '1181116006', '2048']);
  const sizes = ['1181116006400m', '1536Mi', '1e9', '5k', '1Pi', '2E', '77'];
  assert.deepEqual(sizes.map(quantityBytes), [1181116006, 1536 * 2 ** 20, 1e9, 5000, 2 ** 50, 2e18, 77]);
});
