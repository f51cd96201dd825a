// Sleeping and waking, through real KEDA, kube-proxy and the activator.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { before, describe, type TestContext, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Admin, Producer } from '@platformatic/kafka';
import { Redis } from 'ioredis';
import { ENDPOINT_SLICES } from '../../operator/kubernetes/resources.ts';
import { isReady } from '../../operator/pods.ts';
import { createAuthority } from '../support/certificates.ts';
import { grpcClient } from '../support/grpc.ts';
import { defer } from '../support/weir.ts';
import {
  api,
  eventually,
  install,
  inUrl,
  kubectl,
  OPERATOR_NAMESPACE,
  setting,
  systemPods,
} from './support/cluster.ts';
import { applyPipeline, type Pipeline, startPipeline } from './support/pipeline.ts';
import { DOWN, newIds, sendOnce, startSink, UP } from './support/traffic.ts';

before(() => install());

const autoscaling = { minReplicas: 0, maxReplicas: 2, idleAfter: '3s' };
/** Long enough for KEDA to look several times, and to act. */
const DECISION_MS = 25_000;
const system = (...args: string[]) => kubectl('--namespace', OPERATOR_NAMESPACE, ...args);
const fromSecret = (key: string) => ({ secretKeyRef: { name: 'login', key } });

async function timed<T>(t: TestContext, what: string, action: () => Promise<T>) {
  const startedAtMs = performance.now();
  const result = await action();
  t.diagnostic(`${what}: ${Math.round(performance.now() - startedAtMs)} ms`);
  return result;
}

async function open(pipeline: Pipeline, port: number) {
  const socket = connect(port, (await pipeline.service())?.spec?.clusterIP ?? '');
  await once(socket, 'connect');
  return socket;
}

test('an idle pipeline goes to no pods, and its first request is answered on HTTP, TLS, gRPC and TCP', async (t) => {
  const sink = await startSink(t);
  const authority = await createAuthority();
  const sources = [
    { name: 'web', http: {} },
    { name: 'secure', http: { port: 4443, tls: { cert: fromSecret('cert'), key: fromSecret('key') } } },
    { name: 'calls', grpc: { port: 4317 } },
    { name: 'lines', tcp: { port: 5170 } },
  ];
  const pipeline = await startPipeline(
    t,
    'orders',
    { autoscaling, sources, sinks: [sink.spec] },
    async (each) => each.createSecret('login', { ...(await authority.issue()) }),
  );
  const host = await pipeline.address();
  const wakers: Record<string, () => Promise<number[]>> = {
    HTTP: () => sendOnce(`http://${host}:4437`),
    TLS: () => sendOnce(`https://${host}:4443`, authority.ca),
    async gRPC() {
      const [ids, client] = [newIds(1), grpcClient(t, 4317, { host })];
      assert.equal(await client.publish('events', [`{"id":${ids[0]}}`]), 1);
      client.close();
      return ids;
    },
    async TCP() {
      const ids = newIds(1);
      await once((await open(pipeline, 5170)).end(`{"id":${ids[0]}}\n`).resume(), 'close');
      return ids;
    },
  };
  for (const [name, wake] of Object.entries(wakers)) {
    await pipeline.untilAsleep();
    assert.match(await pipeline.kubectl('get', 'sp'), /orders +True +0 +0 +Idle +Sleeping/);
    await sink.expect(await timed(t, `the first answer over ${name}`, wake));
  }
  assert.match(await pipeline.kubectl('events'), /KEDAScaleTargetActivated/);
});

describe('side by side', { concurrency: true }, () => {
  test('scrapes and probes neither keep a pipeline awake nor wake it, and an edit of minReplicas does', async (t) => {
    const pipeline = await startPipeline(t, 'orders', { autoscaling });
    const host = await pipeline.address();
    let probing = true;
    const probes = (async () => {
      for (; probing; await sleep(300)) {
        for (const path of ['/', '/metrics'])
          await fetch(`http://${host}:9464${path}`, { signal: AbortSignal.timeout(1000) }).then(
            (reply) => reply.text(),
            () => {},
          );
        (await open(pipeline, 4437)).destroy();
      }
    })();
    defer(t, () => ((probing = false), probes));
    await pipeline.untilAsleep();
    const counts = pipeline.watchCounts(t);
    await sleep(DECISION_MS);
    assert.deepEqual(counts, [0]);

    await pipeline.edit({ autoscaling: { minReplicas: 1 } });
    await pipeline.until('Ready', /^True Serving/);
    await eventually('the activator is no longer named', async () => {
      const { items } = await api.list(ENDPOINT_SLICES, pipeline.namespace);
      return items.every(({ metadata }) => !metadata.name.includes('activator'));
    });
  });

  test('a backlog keeps a pipeline awake, and so does a record that waits for a retry', async (t) => {
    const sink = await startSink(t, { format: 'single' });
    sink.behaviour = DOWN;
    const pipeline = await startPipeline(t, 'orders', { autoscaling, sinks: [sink.spec] });
    const stuck = await sendOnce(await pipeline.url());
    await pipeline.until('Sleeping', /^False Backlog/);
    const counts = pipeline.watchCounts(t);
    sink.behaviour = (_records, _request, ids) => (ids.includes(stuck[0]) ? 500 : 200);
    await sink.expect(await sendOnce(await pipeline.url()));
    await pipeline.until('Sleeping', /^False Backlog .*wait for a retry/);
    await pipeline.until('Delivering', /RecordsWaiting/);
    await sleep(DECISION_MS);
    assert.deepEqual(counts, [1]);
    sink.behaviour = UP;
    await pipeline.untilAsleep();
    assert.ok(sink.received.has(stuck[0]));
  });

  test('a Kafka record wakes a pipeline', async (t) => {
    const brokers = setting('WEIR_TEST_KAFKA', 'the host:port of a Kafka broker that pods can reach').split(
      ',',
    );
    const topic = `weir-test-${Date.now()}`;
    const client = { clientId: 'weir-test', bootstrapBrokers: brokers };
    const [admin, producer] = [new Admin(client), new Producer(client)];
    t.after(() => Promise.all([admin.close(), producer.close()]));
    await admin.createTopics({ topics: [topic], partitions: 2, replicas: 1 });
    const sink = await startSink(t);
    const sources = [{ name: 'bus', kafka: { brokers, topics: [topic], group: topic } }];
    const pipeline = await startPipeline(t, 'orders', { autoscaling, sources, sinks: [sink.spec] });
    for (const partition of [0, 1]) {
      await pipeline.untilAsleep();
      const ids = newIds(1);
      await producer.send({ messages: [{ topic, partition, value: Buffer.from(`{"id":${ids[0]}}`) }] });
      await timed(t, 'from Kafka to the sink', () => sink.expect(ids));
    }
  });

  test('a Redis entry wakes a pipeline, with a login from its Secret', async (t) => {
    const address = setting('WEIR_TEST_REDIS', 'the host:port of a Redis 7 that pods can reach');
    const redis = new Redis(`redis://${address}`);
    t.after(() => redis.disconnect());
    const name = `weir-test-${Date.now()}`;
    await redis.call('ACL', 'SETUSER', name, 'on', '>hush', '~*', '+@all');
    const sink = await startSink(t);
    const login = { username: name, password: fromSecret('password') };
    const sources = [
      { name: 'jobs', redis: { url: `redis://${address}`, streams: [name], field: 'job', ...login } },
    ];
    const pipeline = await startPipeline(t, 'orders', { autoscaling, sources, sinks: [sink.spec] }, (each) =>
      each.createSecret('login', { password: 'hush' }),
    );
    for (const id of newIds(2)) {
      await pipeline.untilAsleep();
      assert.match(
        String(await redis.call('CLIENT', 'LIST')),
        new RegExp(`user=${name}`),
        'KEDA has logged in',
      );
      await redis.xadd(name, '*', 'job', `{"id":${id}}`);
      await timed(t, 'from Redis to the sink', () => sink.expect([id]));
    }
  });

  test('under any user id, a record comes through the external Service after a sleep', async (t) => {
    const sink = await startSink(t);
    const sources = [
      { name: 'hooks', http: { port: 4438 } },
      { name: 'web', http: {} },
    ];
    const pipeline = await startPipeline(t, 'orders', { sources, sinks: [sink.spec] });
    // What user 1000 wrote must still open.
    sink.behaviour = DOWN;
    const backlog = await sendOnce(await pipeline.url());
    await pipeline.createSecret('login', { ca: 'an authority' });
    await pipeline.edit({
      autoscaling,
      service: { type: 'NodePort', sources: ['hooks'], annotations: { note: 'public' } },
      template: {
        spec: {
          securityContext: { runAsUser: 1_000_680_000, runAsGroup: 0, fsGroup: 1_000_680_000 },
          containers: [
            {
              name: 'weir',
              env: [{ name: 'NOTE', value: 'set' }],
              volumeMounts: [{ name: 'ca', mountPath: '/ca' }],
            },
          ],
          volumes: [{ name: 'ca', secret: { secretName: 'login' } }],
        },
      },
    });
    await pipeline.ready();
    const seen = await pipeline.kubectl(
      'exec',
      'orders-0',
      '--',
      'sh',
      '-c',
      'echo $(id -u) $NOTE $(cat /ca/ca)',
    );
    assert.equal(seen, '1000680000 set an authority\n');
    sink.behaviour = UP;
    await sink.expect(backlog);

    const { spec, metadata } = (await pipeline.service('-external')) ?? assert.fail();
    assert.deepEqual(
      spec?.ports?.map(({ port, appProtocol }) => [port, appProtocol]),
      [[4438, 'http']],
    );
    assert.equal(metadata.annotations?.note, 'public');
    const node = (await systemPods('operator'))[0].status?.hostIP ?? '';
    const urls = [
      ...(spec?.clusterIPs ?? []).map((ip) => `http://${inUrl(ip)}:4438`),
      `http://${inUrl(node)}:${spec?.ports?.[0].nodePort}`,
    ];
    for (const url of urls) {
      await pipeline.untilAsleep();
      await sink.expect(await sendOnce(url));
    }
    await pipeline.edit({ service: null });
    await eventually('the Service is gone', async () => !(await pipeline.service('-external')));
  });

  test('the API server refuses sleep to what could not wake', async (t) => {
    const refuses = (spec: object, message: RegExp) =>
      assert.rejects(applyPipeline(t, 'orders', spec), message);
    for (const source of [
      { poll: { url: 'http://api' } },
      { aeron: { port: 40456, streamId: 1 } },
      { syslog: { port: 5514, protocol: 'udp' } },
    ])
      await refuses({ autoscaling, sources: [{ name: 'in', ...source }] }, /could not wake/);
    await refuses(
      { autoscaling, template: { spec: { containers: [{ name: 'shop' }] } } },
      /application containers/,
    );
    await refuses({ service: { sources: ['other'] } }, /must name sources that listen/);
  });
});

test('twenty cycles, with a request at each stage and the operator restarted in some, refuse nothing', async (t) => {
  const phaseIs = (pipeline: Pipeline, phase: string) => async () =>
    (await pipeline.sidecar(0)).phase === phase;
  const stages: Record<string, (pipeline: Pipeline) => () => Promise<unknown>> = {
    idle: (pipeline) => async () => (await pipeline.get())?.spec.replicas === 0,
    unready: (pipeline) => async () =>
      (await phaseIs(pipeline, 'unready')()) && !isReady(await pipeline.pod(0)),
    drained: (pipeline) => phaseIs(pipeline, 'drained'),
    stopping: (pipeline) => async () => (await pipeline.count()) === 0,
    asleep: (pipeline) => async () => (await pipeline.pods()).length === 0,
  };
  const sink = await startSink(t);
  const names = Object.keys(stages);
  const runs = [0, 1, 2, 3].map(async (run) => {
    const pipeline = await startPipeline(t, 'orders', { autoscaling, sinks: [sink.spec] });
    const url = await pipeline.url();
    const acknowledged: number[] = [];
    for (const stage of [...names.slice(run), ...names.slice(0, run)]) {
      // A stage can be over between two looks.
      await eventually(
        `it is ${stage}`,
        async () => (await pipeline.pods()).length === 0 || stages[stage](pipeline)(),
      );
      if (stage === names[run + 1])
        await system('delete', 'pod', '--wait=false', '--selector=app.kubernetes.io/component=operator');
      acknowledged.push(...(await timed(t, stage, () => sendOnce(url))));
      // And more, while the pod and the activator change places.
      for (let count = 0; count < 20; count++, await sleep(200)) acknowledged.push(...(await sendOnce(url)));
      await pipeline.until('Sleeping', /InUse|Asleep It was/);
    }
    await sink.expect(acknowledged);
  });
  await Promise.all(runs);
});

test('a flood at one sleeping pipeline is bounded, and another wakes meanwhile', async (t) => {
  const sink = await startSink(t);
  const spec = { autoscaling, replicas: 0, sinks: [sink.spec] };
  const nowhere = { spec: { nodeSelector: { 'weir.dev/none': 'true' } } };
  const [flooded, quiet] = await Promise.all([
    startPipeline(t, 'flooded', { ...spec, template: nowhere }),
    startPipeline(t, 'quiet', spec),
  ]);
  await Promise.all([flooded.untilAsleep(), quiet.untilAsleep()]);
  const host = (await flooded.service())?.spec?.clusterIP ?? '';
  const body = Buffer.alloc(256 * 1024, 'x');
  const sockets = new Set<Socket>();
  defer(t, () => sockets.forEach((socket) => socket.destroy()));
  const flood = async (connections: number) => {
    for (let count = 0; count < connections; count += 100, await sleep(50)) {
      for (let index = 0; index < 100; index++) {
        const socket = connect(4437, host)
          .on('error', () => {})
          .on('close', () => sockets.delete(socket));
        sockets.add(socket);
        socket.write(body);
      }
    }
  };
  await flood(4000);
  const [ids] = await Promise.all([quiet.url().then(sendOnce), flood(6000)]);
  await sink.expect(ids);
  await eventually('each activator holds no more than its limit', () => sockets.size <= 2 * 512);
  assert.ok(sockets.size >= 512);
  for (const { metadata, status } of await systemPods('activator')) {
    const peakKiB = Number(
      /VmHWM:\s+(\d+)/.exec(await system('exec', metadata.name, '--', 'cat', '/proc/1/status'))?.[1],
    );
    t.diagnostic(`an activator's peak: ${Math.round(peakKiB / 1024)} MiB`);
    assert.ok(peakKiB < 256 * 1024 && status?.containerStatuses?.[0].restartCount === 0);
  }
});

test('an awake pipeline needs neither operator nor activator, and none sleeps without an activator', async (t) => {
  const sink = await startSink(t);
  const pipeline = await startPipeline(t, 'orders', { autoscaling, sinks: [sink.spec] });
  const url = await pipeline.url();
  const scale = async (component: string, replicas: number) => {
    await system('scale', `deployment/weir-${component}`, `--replicas=${replicas}`);
    await eventually(
      `${replicas} ${component} pods are ready`,
      async () => (await systemPods(component)).filter(isReady).length === replicas,
    );
  };
  defer(t, () => Promise.all([scale('operator', 2), scale('activator', 2)]));
  await pipeline.untilAsleep();
  await scale('activator', 1);
  await sink.expect(await sendOnce(url));

  await pipeline.untilAsleep();
  await scale('activator', 0);
  await pipeline.until('Sleeping', /^False NoActivator/);
  await pipeline.until('Ready', /^True Serving/);
  await scale('operator', 0);
  const counts = pipeline.watchCounts(t);
  await sleep(DECISION_MS);
  await sink.expect(await sendOnce(url));
  assert.deepEqual(counts, [1]);
});
