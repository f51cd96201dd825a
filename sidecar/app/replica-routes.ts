// Lets a caller who can reach one replica's admin port reach them all, for `--all-replicas` and the page.
import { createHmac } from 'node:crypto';
import dns from 'node:dns/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { type AdminRoute, sendJson } from '../admin/route.ts';
import { sendProblem } from '../admin/server.ts';
import { givenAdminSecret } from '../admin/token.ts';
import type { ReplicaList } from '../../crds/events.ts';
import type { BucketLogStatus } from '../../crds/status.ts';
import { isSameSecret } from '../base/same-secret.ts';
import type { SidecarContext } from '../sdk/context.ts';

const { request: httpRequest } = process.getBuiltinModule('node:http');

const PEER_PATH = '/peer/admin';
const IDENTITY_PATH = '/peer/replica';
const IDENTITY_MS_MAX = 5000;
const CONNECT_MS_MAX = 5000;
/** How long a signed call holds, and so how far two replicas' clocks may differ. */
const SIGNATURE_AGE_MS_MAX = 120_000;

type Context = Pick<SidecarContext, 'pipelineName' | 'replica' | 'adminPort' | 'secrets'>;

function call(
  host: string,
  port: number,
  method: string,
  path: string,
  authorization: string,
  signal: AbortSignal,
) {
  return new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = httpRequest(
      { host, port, method, path, headers: { authorization }, agent: false, signal },
      resolve,
    );
    const timer = setTimeout(() => outgoing.destroy(new Error('cannot connect')), CONNECT_MS_MAX);
    outgoing.once('socket', (socket) => socket.once('connect', () => clearTimeout(timer)));
    outgoing.once('close', () => clearTimeout(timer));
    outgoing.on('error', reject).end();
  });
}

class ReplicaCalls {
  readonly #context: Context;
  readonly #routes: readonly AdminRoute[];
  /** As last found. A caller names an ordinal, and never an address. */
  #addresses = new Map<number, string>();

  constructor(context: Context, routes: readonly AdminRoute[]) {
    this.#context = context;
    this.#routes = routes;
  }

  /** Asks each address of the headless Service who it is. */
  async list(): Promise<Omit<ReplicaList, 'leftLogs'>> {
    const { ordinal, peersHost } = this.#context.replica;
    if (!peersHost) return { replicas: [ordinal], unanswered: [] };
    const found = new Map<number, string>();
    const errors = new Map<string, string>();
    try {
      const listed = await dns.lookup(peersHost, { all: true });
      const ask = (address: string): Promise<unknown> =>
        this.#ordinalAt(address).then(
          (replica) => found.set(replica, address),
          (error: Error) => errors.set(address, error.name === 'AbortError' ? 'timed out' : error.message),
        );
      await Promise.all(listed.map(({ address }) => ask(address)));
    } catch (error) {
      const unanswered = [{ name: 'the other replicas', error: (error as Error).message }];
      return { replicas: [ordinal], unanswered };
    }
    this.#addresses = found;
    const replicas = [...new Set([ordinal, ...found.keys()])].sort((left, right) => left - right);
    return { replicas, unanswered: await this.#nameUnanswered(replicas, errors) };
  }

  /** Serves `?replica=N&to=<path and query>` here, or passes it on. */
  async forward(request: IncomingMessage, response: ServerResponse, { searchParams }: URL): Promise<void> {
    const replica = Number(searchParams.get('replica') || Number.NaN);
    const to = searchParams.get('to') ?? '';
    if (replica === this.#context.replica.ordinal) return this.#dispatch(request, response, to);
    if (!this.#addresses.has(replica)) await this.list();
    const address = this.#addresses.get(replica);
    if (!address) return sendProblem(response, 502, `replica ${replica} did not answer`);
    const gone = new AbortController();
    response.once('close', () => gone.abort());
    const method = request.method === 'POST' ? 'POST' : 'GET';
    const atMs = `${Date.now()}`;
    const path = `${PEER_PATH}?${new URLSearchParams({ to, at: atMs }).toString()}`;
    const authorization = this.#signature(replica, method, to, atMs) ?? '';
    let reply: IncomingMessage;
    try {
      reply = await call(address, this.#context.adminPort, method, path, authorization, gone.signal);
    } catch (error) {
      this.#addresses.delete(replica);
      return sendProblem(response, 502, `replica ${replica} did not answer: ${(error as Error).message}`);
    }
    const isJson = reply.headers['content-type']?.endsWith('json');
    response.writeHead(reply.statusCode ?? 502, {
      'content-type': isJson ? 'application/json' : 'application/octet-stream',
      'x-content-type-options': 'nosniff',
    });
    await pipeline(reply, response);
  }

  /** Serves a call that another replica has passed on. */
  async servePeer(request: IncomingMessage, response: ServerResponse, { searchParams }: URL): Promise<void> {
    const to = searchParams.get('to') ?? '';
    const atMs = searchParams.get('at') ?? '';
    const expected = this.#signature(this.#context.replica.ordinal, request.method ?? '', to, atMs);
    const isSigned = expected && isSameSecret(request.headers.authorization ?? '', expected);
    if (isSigned && Math.abs(Date.now() - Number(atMs)) < SIGNATURE_AGE_MS_MAX)
      return this.#dispatch(request, response, to);
    sendProblem(
      response,
      403,
      'the call is not signed for this replica: do the admin tokens or the clocks differ?',
    );
  }

  async #dispatch(request: IncomingMessage, response: ServerResponse, to: string): Promise<void> {
    const url = URL.parse(to, 'http://admin');
    const route = this.#routes.find(
      ({ method, path }) => method === request.method && path === url?.pathname,
    );
    if (!url || !route) return sendProblem(response, 404, 'no such route on the admin port');
    await route.handle(request, response, url);
  }

  /** Good for one call to one replica. The token itself is not sent, since a stale address may be a stranger's. */
  #signature(replica: number, method: string, to: string, atMs: string): string | undefined {
    const secret = givenAdminSecret();
    if (!secret) return undefined;
    const signed = JSON.stringify([PEER_PATH, replica, method, to, atMs]);
    return `Bearer ${createHmac('sha256', this.#context.secrets.read(secret)).update(signed).digest('base64url')}`;
  }

  async #ordinalAt(address: string): Promise<number> {
    const reply = await call(
      address,
      this.#context.adminPort,
      'GET',
      IDENTITY_PATH,
      '',
      AbortSignal.timeout(IDENTITY_MS_MAX),
    );
    const identity = (await json(reply)) as { pipeline?: unknown; replica?: unknown };
    if (identity.pipeline === this.#context.pipelineName && Number.isInteger(identity.replica))
      return identity.replica as number;
    throw new Error(
      reply.statusCode === 404 ? 'it runs an older Weir' : 'it is not a replica of this pipeline',
    );
  }

  /** Ordinals have no gaps, so one below the highest is missing even when it has no address. */
  async #nameUnanswered(
    replicas: readonly number[],
    errors: Map<string, string>,
  ): Promise<ReplicaList['unanswered']> {
    const highest = Math.max(...replicas);
    const ordinals = Array.from({ length: highest + errors.size + 1 }, (_, ordinal) => ordinal);
    const missing = ordinals.filter((ordinal) => !replicas.includes(ordinal));
    const lookUp = (ordinal: number): Promise<string | undefined> =>
      dns.lookup(this.#context.replica.hostOf(ordinal), { all: true }).then(
        ([first]) => first?.address,
        () => undefined,
      );
    const addresses = await Promise.all(missing.map(lookUp));
    const named = missing.flatMap((ordinal, index) => {
      const error =
        errors.get(addresses[index] ?? '') ?? (ordinal < highest ? 'it has no address' : undefined);
      return error === undefined ? [] : [{ name: `replica ${ordinal}`, error }];
    });
    const others = [...errors].filter(([address]) => !addresses.includes(address));
    return [...named, ...others.map(([address, error]) => ({ name: `the replica at ${address}`, error }))];
  }
}

/** A bucket knows of replicas that the Service does not list, and of logs that have no replica. */
function withBucketLogs(
  list: Omit<ReplicaList, 'leftLogs'>,
  logs: readonly BucketLogStatus[],
  own: number,
): ReplicaList {
  const others = logs.filter(({ replica }) => !list.replicas.includes(replica));
  const unlisted = others
    .filter(({ state, backlogRecords, deadLetters }) => state === 'owned' && backlogRecords + deadLetters > 0)
    .map(({ replica }) => ({
      name: `replica ${replica}`,
      error: 'it has records in the bucket, but no known address',
    }))
    .filter(({ name }) => !list.unanswered.some((each) => each.name === name));
  const leftLogs = others
    .filter(({ state, backlogRecords, deadLetters }) => state !== 'owned' && backlogRecords + deadLetters > 0)
    .map(({ replica, owner }) => ({ log: replica, replica: owner ?? own }));
  return { ...list, unanswered: [...list.unanswered, ...unlisted], leftLogs };
}

/** `routes` are those that can be reached on any replica. */
export function replicaRoutes(
  context: Context,
  routes: readonly AdminRoute[],
  bucketLogs: () => readonly BucketLogStatus[],
): AdminRoute[] {
  const calls = new ReplicaCalls(context, routes);
  const identity = { pipeline: context.pipelineName, replica: context.replica.ordinal };
  return [
    {
      method: 'GET',
      path: IDENTITY_PATH,
      access: 'open',
      handle: (_, response) => sendJson(response, 200, identity),
    },
    {
      method: 'GET',
      path: '/replicas',
      access: 'admin',
      handle: async (_, response) =>
        sendJson(response, 200, withBucketLogs(await calls.list(), bucketLogs(), identity.replica)),
    },
    ...(['GET', 'POST'] as const).flatMap((method): AdminRoute[] => [
      { method, path: '/replicas/call', access: 'admin', handle: (...args) => calls.forward(...args) },
      { method, path: PEER_PATH, access: 'open', handle: (...args) => calls.servePeer(...args) },
    ]),
  ];
}
