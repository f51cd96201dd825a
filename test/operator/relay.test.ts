// The activator's relay, between real sockets.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { type TestContext, test } from 'node:test';
import { pino } from 'pino';
import { DEMAND_PATH, DemandRoute } from '../../operator/activator/demand.ts';
import { Relay, type RelayOptions } from '../../operator/activator/relay.ts';
import { serveAdmin } from '../../operator/admin.ts';
import type { Pod } from '../../operator/kubernetes/resources.ts';
import { Activators } from '../../operator/sleep/activators.ts';
import { Registry } from 'prom-client';
import { until } from '../support/wait.ts';
import { defer, freePort } from '../support/weir.ts';

const HOST = '127.0.0.1';
const portOf = (server: Server) => (server.address() as AddressInfo).port;

/** A relay for the pipelines `a` and `b`, and one pod that echoes and stands for both. */
async function start(t: TestContext, options: Partial<RelayOptions> = {}) {
  const pod = { ready: false, probes: 0, sockets: [] as Socket[] };
  const admin = createHttpServer((_, response) => {
    pod.probes++;
    response.writeHead(pod.ready ? 200 : 503).end();
  });
  await once(admin.listen(0, HOST), 'listening');
  const source = createServer({ allowHalfOpen: true }, (socket) => {
    pod.sockets.push(socket.on('error', () => {}).pipe(socket));
  });
  const sourcePort = await freePort();
  const outcomes: string[] = [];
  const relay = new Relay({
    bindAddress: HOST,
    podAdminPort: portOf(admin),
    connectionsMax: 100,
    pipelineConnectionsMax: 100,
    holdMs: 60_000,
    logger: pino({ enabled: false }),
    onChange: () => {},
    onEnd: (pipeline, outcome) => outcomes.push(`${pipeline} ${outcome}`),
    ...options,
  });
  defer(t, () => (admin.close(), source.close(), relay.close()));
  const ports = { a: await freePort(), b: await freePort() };
  const route = (...ready: boolean[]) =>
    relay.setRoutes(
      Object.entries(ports).map(([pipeline, port]) => ({
        pipeline,
        port,
        targets: ready.map((each) => ({ address: HOST, port: sourcePort, ready: each })),
      })),
    );
  await route();
  const open = async (pipeline: keyof typeof ports, bytes?: string | Buffer) => {
    const socket = connect({ port: ports[pipeline], host: HOST, allowHalfOpen: true }).on('error', () => {});
    defer(t, () => socket.destroy());
    await once(socket, 'connect').catch(() => {});
    if (bytes) socket.write(bytes);
    return socket;
  };
  const listen = () => once(source.listen(sourcePort, HOST), 'listening');
  return { relay, pod, admin, outcomes, route, open, listen };
}

const untilReset = (socket: Socket) =>
  until(
    'the connection is reset',
    () => (socket.errored as NodeJS.ErrnoException | null)?.code === 'ECONNRESET',
  );

test('a connection is held through each stage of a start, and all its bytes and its end arrive', async (t) => {
  const { relay, pod, route, open, listen } = await start(t);
  const bytes = randomBytes(8 * 2 ** 20);
  const echo = buffer((await open('a', bytes)).end());
  await until('the pipeline is wanted', () => relay.wanted.join() === 'a');
  await listen();
  // Kubernetes still calls a pod ready that has begun to leave.
  await route(true);
  await until('the pod has been asked twice', () => pod.probes >= 2);
  assert.equal(pod.sockets.length, 0);
  pod.ready = true;
  await route(false);
  assert.ok((await echo).equals(bytes));
  await until('the connection is forgotten', () => relay.count('joined') === 0);
});

test('a pod that is ready before its source listens costs no connection', async (t) => {
  const { pod, route, open, listen } = await start(t);
  pod.ready = true;
  await route(true);
  const echo = text((await open('a', 'first')).end());
  await until('the pod has been tried twice', () => pod.probes >= 2);
  await listen();
  assert.equal(await echo, 'first');
});

test("where a pod's admin port is closed to it, it goes by Kubernetes' word", async (t) => {
  const { admin, route, open, listen } = await start(t);
  await Promise.all([once(admin.close(), 'close'), listen(), route(true)]);
  assert.equal(await text((await open('a', 'first')).end()), 'first');
});

test('a connection that sends nothing wakes nothing, until it does', async (t) => {
  const { relay, open } = await start(t);
  await once((await open('a')).end().resume(), 'close');
  const patient = await open('b');
  await until('only the open one is kept', () => relay.count('silent') === 1);
  assert.deepEqual(relay.wanted, []);
  patient.write('now');
  await until('its pipeline is wanted', () => relay.wanted.join() === 'b');
});

test('a connection that is held too long, or whose pod dies, is reset and not ended', async (t) => {
  const { pod, outcomes, route, open, listen } = await start(t, { holdMs: 1500 });
  await untilReset((await open('a', 'first')).resume());
  assert.deepEqual(outcomes, ['a timedOut']);
  pod.ready = true;
  await Promise.all([listen(), route(true)]);
  const joined = await open('a', 'second');
  await once(joined, 'data');
  pod.sockets[0].resetAndDestroy();
  await untilReset(joined);
});

test('a flood is bounded for its pipeline and in all, and gives way to another pipeline', async (t) => {
  const { relay, pod, outcomes, route, open, listen } = await start(t, {
    connectionsMax: 6,
    pipelineConnectionsMax: 5,
  });
  const silent = (await open('a')).resume();
  for (let count = 1; count <= 5; count++) {
    await open('a', 'flood');
    await until('it is held', () => relay.count('held') === count);
  }
  await untilReset(silent);
  await untilReset((await open('a')).resume());
  const echoes: Promise<string>[] = [];
  for (const word of ['one', 'two', 'three']) echoes.push(text((await open('b', word)).end()));
  await until('two of the flood have gone', () => outcomes.length === 4 && relay.count('held') === 6);
  assert.deepEqual(new Set(outcomes), new Set(['a overLimit']));
  pod.ready = true;
  await Promise.all([listen(), route(true)]);
  assert.deepEqual(await Promise.all(echoes), ['one', 'two', 'three']);
});

test('the operator hears what an activator serves and wants, and uses it only while it is ready', async (t) => {
  const demand = new DemandRoute(() => ({ served: relay.served, wanted: relay.wanted }));
  const { relay, open } = await start(t, { onChange: () => demand.announce() });
  const server = await serveAdmin(HOST, 0, new Registry(), () => true, {
    [DEMAND_PATH]: (response, query) => demand.handle(response, query),
  });
  const changed: string[] = [];
  const activators = new Activators(portOf(server), (key) => changed.push(key));
  defer(t, () => (server.close().closeAllConnections(), activators.close()));
  const pod = (metadata = {}) =>
    ({
      metadata: { uid: 'one', ...metadata },
      status: { podIP: HOST, conditions: [{ type: 'Ready', status: 'True' }] },
    }) as Pod;
  activators.follow([pod()]);
  await activators.loaded();
  assert.deepEqual(
    [activators.serving('a').length, activators.serving('other').length, activators.isWanted('a')],
    [1, 0, false],
  );

  activators.follow([pod({ deletionTimestamp: 'now' })]);
  changed.length = 0;
  await open('a', 'first');
  await until('the pipeline is wanted', () => activators.isWanted('a'));
  assert.deepEqual([changed, activators.serving('a'), activators.isWanted('b')], [['a'], [], false]);
});
