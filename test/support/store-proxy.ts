// An HTTP proxy on loopback that makes a local object store as slow and as unreliable as a distant one.
import { once } from 'node:events';
import { Agent, createServer, type IncomingMessage, request as send, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { KEYS } from '../servers/minio.ts';
import { seeded } from './random.ts';
import { defer, type Scope } from './weir.ts';

export interface StoreRequest {
  method: string;
  /** Without the bucket's name. Empty for a listing. */
  key: string;
  headers: IncomingMessage['headers'];
}

/** `lose` lets the store act, and cuts the connection in place of its answer. */
export type Fate = 'pass' | 'lose' | 'reset' | { status: number; code: string };

export const SLOW_DOWN = { status: 503, code: 'SlowDown' };
const CONFLICT = { status: 409, code: 'ConditionalRequestConflict' };

const clientOf = (endpoint: string) =>
  new S3Client({
    endpoint,
    forcePathStyle: true,
    region: 'us-east-1',
    credentials: { ...KEYS },
    defaultsMode: 'standard',
  });

export async function startStoreProxy(
  scope: Scope,
  endpoint: string,
  { delayMs = 0, faultChance = 0, seed = 1 } = {},
) {
  const random = seeded(seed);
  const agent = new Agent({ keepAlive: true, timeout: 2000 });
  const proxy = {
    endpoint: '',
    delayMs,
    /** Of each kind of fault, for each request. */
    faultChance,
    down: false,
    requests: [] as StoreRequest[],
    faults: { conflict: 0, slowDown: 0, lost: 0 },
    /** Decides ahead of chance. It may hold a request back. */
    decide: (_request: StoreRequest): Fate | undefined | Promise<Fate | undefined> => undefined,
    /** For a store that ignores a condition: a write with this header is made without it. */
    ignoredHeader: '',
    get writes() {
      return proxy.requests.filter(({ method }) => method === 'PUT' || method === 'DELETE');
    },
  };
  const byChance = ({ headers }: StoreRequest): Fate => {
    if (proxy.down) return 'reset';
    const conditional = headers['if-match'] ?? (headers['if-none-match'] === '*' || undefined);
    if (conditional && random.chance(2 * proxy.faultChance)) return (proxy.faults.conflict++, CONFLICT);
    if (random.chance(proxy.faultChance)) return (proxy.faults.slowDown++, SLOW_DOWN);
    if (random.chance(proxy.faultChance)) return (proxy.faults.lost++, 'lose');
    return 'pass';
  };
  const serve = async (incoming: IncomingMessage, response: ServerResponse) => {
    const { method = '', url = '', headers } = incoming;
    const request = { method, headers, key: url.split('?')[0].split('/').slice(2).join('/') };
    const body = Buffer.concat(await incoming.toArray());
    proxy.requests.push(request);
    if (proxy.delayMs > 0) await sleep(proxy.delayMs / 2);
    const fate = (await proxy.decide(request)) ?? byChance(request);
    if (fate === 'reset') throw new Error('reset');
    if (typeof fate === 'object') {
      const text = `<Error><Code>${fate.code}</Code><Message>made by the proxy</Message></Error>`;
      return void response.writeHead(fate.status, { 'content-type': 'application/xml' }).end(text);
    }
    if (method === 'PUT' && headers[proxy.ignoredHeader]) {
      // The header is signed, so the request has to be made anew.
      const [, Bucket] = url.split('/');
      const { ETag } = await clientOf(endpoint).send(
        new PutObjectCommand({ Bucket, Key: request.key, Body: body }),
      );
      return void response.writeHead(200, { etag: ETag }).end();
    }
    const [answer] = await once(send(endpoint + url, { method, headers, agent }).end(body), 'response');
    const bytes = Buffer.concat(await answer.toArray());
    if (proxy.delayMs > 0) await sleep(proxy.delayMs / 2);
    if (fate === 'lose') throw new Error('lost');
    response.writeHead(answer.statusCode, answer.headers).end(bytes);
  };
  const server = createServer(
    (incoming, response) => void serve(incoming, response).catch(() => incoming.socket.destroy()),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  defer(scope, () => {
    server.close();
    server.closeAllConnections();
    agent.destroy();
  });
  return proxy;
}
export type StoreProxy = Awaited<ReturnType<typeof startStoreProxy>>;
