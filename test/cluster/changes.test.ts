// Edits, refusals and repairs, and what several replicas look like from outside.
import assert from 'node:assert/strict';

import { before, describe, test } from 'node:test';
import { CONFIG_MAPS, STATEFUL_SETS } from '../../operator/kubernetes/resources.ts';
import {
  api,
  eventually,
  install,
  kubectl,
  newNamespace,
  OPERATOR_NAMESPACE,
  run,
} from './support/cluster.ts';
import { applyPipeline, HTTP_SOURCE, manifest, type Pipeline, startPipeline } from './support/pipeline.ts';
import { DOWN, send, startSink } from './support/traffic.ts';

before(() => install());

async function lifeOf(pipeline: Pipeline) {
  return [(await pipeline.pod(0))?.metadata.uid, (await pipeline.sidecar(0)).startedAt];
}

/** Reads `count` records from a tail. */
async function tail(url: string, count: number, lastEventId?: string) {
  const headers: Record<string, string> = lastEventId ? { 'last-event-id': lastEventId } : {};
  const response = await fetch(`${url}/v1/tail/events?from=start`, {
    headers,
    signal: AbortSignal.timeout(60_000),
  });
  let text = '';
  for await (const chunk of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    text += chunk;
    const events = text
      .split('\n\n')
      .slice(0, -1)
      .filter((event) => event.includes('"id"'));
    if (events.length < count) continue;
    return events.slice(0, count).map((event) => ({
      eventId: /^id: ?(.*)$/m.exec(event)?.[1],
      id: Number(/"id":(\d+)/.exec(event)?.[1]),
    }));
  }
  throw new Error(`the tail ended early: ${text}`);
}

describe('changes', { concurrency: 4 }, () => {
  test('a tail and a stream are whole through the Service of three replicas', async (t) => {
    const sink = await startSink(t);
    const pipeline = await startPipeline(t, 'orders', { replicas: 3, sinks: [sink.spec] });
    const service = await pipeline.url();
    const replicas = await Promise.all([0, 1, 2].map((ordinal) => pipeline.url(ordinal)));
    const ids = (await Promise.all(replicas.map((url) => send(url)))).flat();
    const sorted = (events: { id: number }[]) =>
      events.map(({ id }) => id).sort((left, right) => left - right);
    const head = await tail(service, 12);
    for (const url of [service, ...replicas]) {
      assert.deepEqual(sorted([...head, ...(await tail(url, 18, head[11].eventId))]), ids);
    }

    const headers = { 'content-type': 'application/json' };
    assert.equal((await fetch(`${service}/v1/stream/chat`, { method: 'PUT', headers })).status, 201);
    const messages: object[] = [];
    for (const url of [...replicas, service]) {
      const message = { id: 1e9 + messages.length };
      assert.ok(
        (await fetch(`${url}/v1/stream/chat`, { method: 'POST', headers, body: JSON.stringify(message) })).ok,
      );
      messages.push(message);
    }
    for (const url of [service, ...replicas]) {
      assert.deepEqual(await (await fetch(`${url}/v1/stream/chat?offset=-1`)).json(), messages);
    }
    await sink.expect([...ids, 1e9, 1e9 + 1, 1e9 + 2, 1e9 + 3]);
  });

  test('one pipeline feeds another through its Service, over gRPC and over UDP', async (t) => {
    const [overGrpc, overUdp] = [await startSink(t), await startSink(t)];
    const next = await applyPipeline(t, 'next', {
      sources: [
        { name: 'rpc', grpc: {} },
        { name: 'ticks', aeron: { port: 40123, streamId: 1 } },
      ],
      sinks: [
        { ...overGrpc.spec, topics: ['events'] },
        { ...overUdp.spec, name: 'udp', topics: ['ticks'] },
      ],
    });
    const host = `next.${next.namespace}`;
    const first = await startPipeline(t, 'first', {
      sinks: [
        { name: 'rpc', grpc: { address: `${host}:4317` } },
        { name: 'udp', aeron: { address: `${host}:40123`, streamId: 1 } },
      ],
    });
    const ids = await send(await first.url());
    await Promise.all([overGrpc.expect(ids), overUdp.expect(ids)]);
  });

  test('edits to sinks and steps apply in place, and bad ones change nothing', async (t) => {
    const [wrong, right] = [await startSink(t), await startSink(t)];
    wrong.behaviour = DOWN;
    const pipeline = await startPipeline(t, 'orders', { sinks: [wrong.spec] });
    const [url, life] = [await pipeline.url(), await lifeOf(pipeline)];
    const backlog = await send(url);
    await pipeline.until('Delivering', /SinkDown Sink "out" is down: .*503/);
    await pipeline.edit({ sinks: [right.spec] });
    await right.expect(backlog);

    await pipeline.edit({ steps: [{ drop: 'value.level ==' }] });
    await pipeline.until('Ready', /^False InvalidSpec spec.steps\[0\].drop: /);
    await pipeline.edit({ steps: [], template: { spec: { nodeSelecter: {} } } });
    await pipeline.until('Ready', /^False Refused .*nodeSelecter/);
    await assert.rejects(pipeline.edit({ log: { size: '256Mi' } }), /cannot shrink a volume/);
    await assert.rejects(pipeline.edit({ log: { storageClassName: 'other' } }), /cannot change/);
    await right.expect(await send(url));
    await pipeline.edit({ template: null, steps: [{ map: '{"id": int(value.id) + 1000000}' }] });
    await pipeline.until('Configured', /^True/);
    await right.expect((await send(url)).map((id) => id + 1_000_000));

    right.behaviour = DOWN;
    await send(url);
    await pipeline.edit({ sinks: [] });
    await pipeline.until('Configured', /RemovedSinkHasBacklog .*"out".*discardSinks/);
    await pipeline.edit({ discardSinks: ['out'] });
    await pipeline.until('Configured', /^True/);
    assert.deepEqual(await lifeOf(pipeline), life);
  });

  test('a larger volume is grown or refused with the reason, and a refusal can be undone', async (t) => {
    const pipeline = await startPipeline(t, 'orders', {});
    await pipeline.edit({ log: { size: '1Gi' } });
    if ((await pipeline.until('Configured', /^True|Refused .*resize/)).startsWith('True')) {
      return assert.equal((await pipeline.get())?.status?.volumeSize, '1Gi');
    }
    await pipeline.edit({ log: { size: '512Mi' } });
    await pipeline.ready();
  });

  test("a Secret's new value applies in place, a new Secret rolls the pod, and neither shows", async (t) => {
    const sink = await startSink(t);
    let expected = 'hush-first';
    sink.behaviour = (_, request) => (request.headers.authorization === expected ? 200 : 503);
    const using = (name: string) => [
      {
        name: 'out',
        http: {
          ...sink.spec.http,
          headers: [{ name: 'Authorization', secretKeyRef: { name, key: 'token' } }],
        },
      },
    ];
    const create = (pipeline: Pipeline, name: string) =>
      pipeline.kubectl('create', 'secret', 'generic', name, `--from-literal=token=${expected}`);
    const pipeline = await startPipeline(t, 'orders', { sinks: using('one') }, (each) => create(each, 'one'));
    const life = await lifeOf(pipeline);
    await sink.expect(await send(await pipeline.url()));

    expected = 'hush-second';
    await pipeline.kubectl(
      'patch',
      'secret',
      'one',
      '-p',
      JSON.stringify({ stringData: { token: expected } }),
    );
    await sink.expect(await send(await pipeline.url()));
    assert.deepEqual(await lifeOf(pipeline), life);

    expected = 'hush-third';
    const backlog = await send(await pipeline.url());
    await create(pipeline, 'two');
    await pipeline.edit({ sinks: using('two') });
    await sink.expect(backlog);
    assert.notEqual((await pipeline.pod(0))?.metadata.uid, life[0]);
    assert.doesNotMatch(await pipeline.kubectl('get', 'sp,configmaps,events,sts,pods', '-o', 'yaml'), /hush/);
    const operator = `--as=system:serviceaccount:${OPERATOR_NAMESPACE}:weir-operator`;
    await assert.rejects(pipeline.kubectl('get', 'secret', 'one', operator), /Forbidden/);
    assert.match(
      await pipeline.kubectl('exec', 'orders-0', '--', 'weir', 'dead', 'list'),
      /^$|no dead letters/i,
    );
  });

  test('edited and deleted objects are repaired', async (t) => {
    const sink = await startSink(t);
    const pipeline = await startPipeline(t, 'orders', { sinks: [sink.spec] });
    const config = { namespace: pipeline.namespace, name: 'orders-config' };
    const { data } = (await api.get(CONFIG_MAPS, config)) ?? assert.fail();
    await api.patch(CONFIG_MAPS, config, { metadata: { labels: null }, data: { 'pipeline.yaml': 'broken' } });
    await eventually(
      'the ConfigMap is repaired',
      async () => (await api.get(CONFIG_MAPS, config))?.data?.['pipeline.yaml'] === data?.['pipeline.yaml'],
    );

    sink.behaviour = DOWN;
    const backlog = await send(await pipeline.url());
    const { metadata } = (await pipeline.pod(0)) ?? assert.fail();
    await pipeline.kubectl(
      'delete',
      'sts,svc,pdb,secrets,configmaps',
      '-l',
      'weir.dev/pipeline=orders',
      '--wait=false',
    );
    await eventually(
      'there is a new pod',
      async () => ((await pipeline.pod(0)) ?? { metadata }).metadata.uid !== metadata.uid,
    );
    sink.behaviour = () => 200;
    await sink.expect([...backlog, ...(await send(await pipeline.url()))]);
    await pipeline.kubectl('get', 'pdb/orders', 'service/orders-replicas');

    await api.patch(STATEFUL_SETS, pipeline, { spec: { replicas: 0 } });
    await pipeline.untilCount(1);
  });

  test("a Service that is not the pipeline's is left alone", async (t) => {
    const pipeline = await applyPipeline(t, 'orders', {}, (each) =>
      each.kubectl('create', 'service', 'clusterip', 'orders', '--tcp=80'),
    );
    await pipeline.until('Ready', /Refused the Service "orders" exists/);
    assert.equal(
      await pipeline.kubectl('get', 'service/orders', '-o', 'jsonpath={.spec.ports[*].port}'),
      '80',
    );
    await pipeline.delete('--wait', '--timeout=2m');
  });

  test('the API server refuses bad specs, takes the examples, and explains the fields', async (t) => {
    const flags = ['apply', '--dry-run=server', '--namespace', await newNamespace(t), '-f'];
    const refuses = (spec: object, cause: RegExp, name = 'orders') =>
      assert.rejects(
        run('kubectl', [...flags, '-'], manifest(name, { sources: [HTTP_SOURCE], ...spec })),
        cause,
      );
    const http = (fields: object) => ({ sinks: [{ name: 'out', http: { url: 'http://sink', ...fields } }] });
    await refuses({ sinkz: [] }, /unknown field "spec.sinkz"/);
    await refuses({}, /at most 52/, 'a'.repeat(53));
    await refuses({ sources: [{ name: 'a', http: {}, grpc: {} }] }, /exactly one of/);
    await refuses({ sources: [HTTP_SOURCE, HTTP_SOURCE] }, /Duplicate/);
    await refuses({ sources: [HTTP_SOURCE, { name: 'b', tcp: { port: 4437 } }] }, /one port/);
    await refuses({ sources: [{ ...HTTP_SOURCE, tokens: [{ name: 'a', env: 'TOKEN' }] }] }, /secretKeyRef/);
    await refuses(http({ tls: { ca: { file: '/etc/ca.pem' } } }), /secretKeyRef/);
    await refuses(http({ url: 'http://user:hush@sink' }), /may not hold a password/);
    await refuses({ sinks: [{ name: 'out', file: { path: 'out/../../x' } }] }, /within the data directory/);
    await refuses({ sinks: [{ name: 'out', file: { path: '/tmp/x' } }] }, /within the data directory/);
    await refuses({ autoscaling: { minReplicas: -1, maxReplicas: 2 } }, /minReplicas/);
    await refuses({ autoscaling: { minReplicas: 3, maxReplicas: 2 } }, /must not exceed/);
    await refuses({ autoscaling: { maxReplicas: 2, scaleInDelay: '2h' } }, /at most 1h/);
    await refuses({ backpressure: { pauseAbove: 0.5 } }, /resumeBelow/);
    await refuses({ log: { termLength: '3Mi' } }, /power of two/);
    await refuses({ log: { size: 1024 } }, /from 1Mi/);

    for (const example of ['hello', 'application-sidecar', 'kafka-to-http'])
      await kubectl(...flags, `examples/${example}.yaml`);
    assert.match(
      await kubectl('explain', 'streampipeline.spec.autoscaling.scaleInDelay'),
      /before any leaves/,
    );
  });
});
