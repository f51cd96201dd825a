// From the released chart and image to this checkout's.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { defer, scratchDirectory } from '../support/weir.ts';
import {
  eventually,
  IMAGE,
  install,
  installChart,
  kubectl,
  newNamespace,
  run,
  setting,
} from './support/cluster.ts';
import { Pipeline, startPipeline } from './support/pipeline.ts';
import { checkOutReleased } from './support/released.ts';
import { DOWN, newIds, send, startLoad, startSink, UP } from './support/traffic.ts';

const JSON_TYPE = { 'content-type': 'application/json' };

async function untilUpgraded(pipeline: Pipeline, replicas: number) {
  await eventually('every pod has the new image', async () => {
    const pods = await pipeline.pods();
    return pods.filter(({ spec }) => JSON.stringify(spec).includes(`"${IMAGE}"`)).length === replicas;
  });
  await pipeline.until('Configured', /^True/);
  await pipeline.ready();
}

/** Those that the API server takes. Some are for a laptop alone. */
async function acceptedExamples(directory: string, namespace: string) {
  const accepted: string[] = [];
  for (const file of readdirSync(directory, { recursive: true, encoding: 'utf8' }).sort()) {
    if (!file.endsWith('.yaml')) continue;
    const applying = kubectl(
      'apply',
      '--dry-run=server',
      '--namespace',
      namespace,
      '-f',
      join(directory, file),
    );
    if (await applying.then(Boolean, () => false)) accepted.push(file);
  }
  return accepted;
}

test('an upgrade under load keeps a backlog, dead letters and streams, and the examples still apply', async (t) => {
  const released = checkOutReleased(scratchDirectory(t));
  defer(t, () => install());
  const releasedImage = setting('WEIR_TEST_RELEASED_IMAGE', 'an image of the released version');
  await installChart(join(released, 'charts/weir'), releasedImage);

  const [healthy, lagging] = [await startSink(t), await startSink(t)];
  const pipeline = await startPipeline(t, 'orders', {
    replicas: 2,
    autoscaling: { minReplicas: 2, maxReplicas: 2 },
    // The released operator ran Weir as its own user all the same, and the log's files are that user's.
    template: { spec: { securityContext: { runAsUser: 2000 } } },
    sinks: [healthy.spec, { ...lagging.spec, name: 'lagging' }],
  });
  const namespace = await newNamespace(t);
  const examples = join(released, 'examples');
  const accepted = await acceptedExamples(examples, namespace);
  t.diagnostic(`the released examples for a cluster: ${accepted.join(', ')}`);
  assert.ok(accepted.length >= 8);
  for (const name of ['hello', 'application-sidecar']) {
    // The cluster may have no registry to pull the application's image from, and Weir's has Node too.
    const text = readFileSync(join(examples, `${name}.yaml`), 'utf8').replace('node:24-slim', releasedImage);
    await run('kubectl', ['apply', '--namespace', namespace, '-f', '-'], text);
  }
  const [hello, shop] = [new Pipeline(namespace, 'hello'), new Pipeline(namespace, 'shop')];
  await Promise.all([hello.ready(), shop.ready()]);

  const url = await pipeline.url();
  await healthy.expect(await send(url));
  let rejected = new Set<number>();
  healthy.behaviour = (_records, _request, ids) => (ids.some((id) => rejected.has(id)) ? 400 : 200);
  lagging.behaviour = DOWN;
  const dead = newIds(4);
  rejected = new Set(dead);
  for (const [index, id] of dead.entries()) {
    const post = { method: 'POST', headers: JSON_TYPE, body: JSON.stringify({ id }) };
    assert.ok((await fetch(`${await pipeline.url(index % 2)}/v1/ingest/events`, post)).ok);
  }
  const deadLetters = () =>
    Promise.all([0, 1].map(async (each) => (await pipeline.sidecar(each)).deadLetters.records));
  await eventually('each replica has its dead letters', async () => (await deadLetters()).join() === '2,2');

  const stream = `${url}/v1/stream/chat`;
  const messages = newIds(3).map((id) => ({ id }));
  const append = async (message: object) => {
    const reply = await fetch(stream, { method: 'POST', headers: JSON_TYPE, body: JSON.stringify(message) });
    assert.ok(reply.ok);
    return reply.headers.get('stream-next-offset');
  };
  assert.equal((await fetch(stream, { method: 'PUT', headers: JSON_TYPE })).status, 201);
  const offset = await append(messages[0]);
  await append(messages[1]);

  const load = startLoad(t, url);
  await load.flowing();
  await install();
  await Promise.all([untilUpgraded(pipeline, 2), untilUpgraded(hello, 1), untilUpgraded(shop, 2)]);
  await load.flowing();
  const acknowledged = await load.stop();
  t.diagnostic(`${acknowledged.length} records were acknowledged during the upgrade`);

  assert.equal((await pipeline.kubectl('exec', 'orders-0', '--', 'id', '-u')).trim(), '1000');
  await append(messages[2]);
  assert.deepEqual(await (await fetch(`${stream}?offset=-1`)).json(), messages);
  assert.deepEqual(await (await fetch(`${stream}?offset=${offset}`)).json(), messages.slice(1));
  await healthy.expect(acknowledged);
  lagging.behaviour = UP;
  await lagging.expect([...acknowledged, ...dead, ...messages.map(({ id }) => id)]);

  assert.deepEqual(await deadLetters(), [2, 2]);
  rejected.clear();
  for (const pod of ['orders-0', 'orders-1'])
    await pipeline.kubectl('exec', pod, '--', 'weir', 'dead', 'replay', '--all');
  await healthy.expect(dead);

  assert.deepEqual(await acceptedExamples(examples, namespace), accepted);
  const [greeting] = await send(await hello.url(), 1);
  await eventually('the example delivers', async () =>
    (await hello.kubectl('logs', 'hello-0')).includes(`{"id":${greeting}}`),
  );
});
