// A sink and a producer of numbered records, which account for every one that was acknowledged.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'undici';
import { defer, type Scope } from '../../support/weir.ts';
import { eventually, inUrl, setting } from './cluster.ts';

const HOST = setting('WEIR_TEST_HOST', 'the address at which pods reach this machine');

/** Serves pods; `answer` gives the status code. */
export async function serve(
  scope: Scope,
  answer: (body: string, request: IncomingMessage) => number | Promise<number>,
) {
  const server = createServer((request, response) => {
    text(request)
      .then((body) => answer(body, request))
      .then((statusCode) => response.writeHead(statusCode).end())
      .catch(() => response.destroy());
  });
  await once(server.listen(0, HOST), 'listening');
  defer(scope, () => server.close().closeAllConnections());
  return `http://${inUrl(HOST)}:${(server.address() as AddressInfo).port}`;
}

export const UP = () => 200;
export const DOWN = () => 503;

export async function startSink(scope: Scope, http: object = {}) {
  const received = new Set<number>();
  const sink = {
    received,
    /** Decides the reply to a request with this many records. */
    behaviour: UP as (records: number, request: IncomingMessage, ids: number[]) => number | Promise<number>,
    spec: { name: 'out', http: { url: '', ...http } },
    async expect(ids: number[]) {
      assert.ok(ids.length > 0, 'nothing was acknowledged');
      let missing = ids;
      await eventually('the sink has every acknowledged record', () => {
        missing = missing.filter((id) => !received.has(id));
        if (missing.length > 0)
          throw new Error(`${missing.length} of ${ids.length} are missing, from ${missing[0]}`);
        return true;
      });
    },
  };
  sink.spec.http.url = await serve(scope, async (body, request) => {
    const ids = Array.from(body.matchAll(/"id":(\d+)/g), (match) => Number(match[1]));
    const statusCode = await sink.behaviour(ids.length, request, ids);
    if (statusCode === 200) for (const id of ids) received.add(id);
    return statusCode;
  });
  return sink;
}

let nextId = 0;

export function newIds(count: number) {
  return Array.from({ length: count }, () => nextId++);
}

async function post(client: Client, ids: number[], fields = '') {
  const { statusCode, body } = await client.request({
    method: 'POST',
    path: '/v1/ingest/events',
    headers: { 'content-type': 'application/x-ndjson' },
    body: ids.map((id) => `{"id":${id}${fields}}\n`).join(''),
  });
  await body.dump();
  return statusCode === 200;
}

const connect = (url: string) => new Client(url, { connectTimeout: 3000, headersTimeout: 30_000 });

/** Sends records until they are acknowledged, and gives their ids. */
export async function send(url: string, count = 10) {
  const ids = newIds(count);
  const client = connect(url);
  await eventually('the records are acknowledged', () => post(client, ids)).finally(() => client.destroy());
  return ids;
}

/** One request on a connection of its own, which is not tried again. */
export async function sendOnce(url: string, ca?: string) {
  const ids = newIds(1);
  const client = new Client(url, {
    headersTimeout: 150_000,
    connect: { ca, servername: 'localhost', timeout: 150_000 },
  });
  assert.ok(await post(client, ids).finally(() => client.destroy()), 'the request was refused');
  return ids;
}

/** Steady load on long-lived connections. A request that fails is not sent again, and not counted. */
export function startLoad(
  scope: Scope,
  url: string,
  { perSecond = 200, batch = 10, connections = 8, fields = '' } = {},
) {
  const acknowledged: number[] = [];
  let running = true;
  const intervalMs = (1000 * batch * connections) / perSecond;
  const senders = Array.from({ length: connections }, async (_, index) => {
    const client = connect(url);
    await sleep((index * intervalMs) / connections);
    while (running) {
      const ids = newIds(batch);
      const [accepted] = await Promise.all([post(client, ids, fields).catch(() => false), sleep(intervalMs)]);
      if (accepted) acknowledged.push(...ids);
    }
    await client.destroy();
  });
  const stop = async () => {
    running = false;
    await Promise.all(senders);
    return acknowledged;
  };
  defer(scope, stop);
  /** Waits until a second's worth more has been acknowledged. */
  const flowing = () => {
    const enough = acknowledged.length + perSecond;
    return eventually('the load is being acknowledged', () => acknowledged.length >= enough);
  };
  return { stop, flowing };
}
