// How one replica reads another's part of a tail. It is on the admin port, which stays open in a drain.
import { createHmac } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { TOPIC_PATTERN } from '../../../crds/fields.ts';
import type { AdminRoute } from '../../admin/route.ts';
import { sendProblem } from '../../admin/server.ts';
import { givenAdminSecret } from '../../admin/token.ts';
import { isSameSecret } from '../../base/same-secret.ts';
import type { Secrets } from '../../base/secrets.ts';
import type { Reactor } from '../reactor/reactor.ts';
import { SSE_HEADERS } from '../reactor/sse.ts';
import { parseEventId } from './event-id.ts';
import type { Tails } from './tails.ts';

export const PEER_TAIL_PATH = '/peer/tail';
export const REPLICA_HEADER = 'weir-replica';

/** Leaves the admin port connections for its probes. */
const READERS_MAX = 768;

/**
 * Shows that the caller is a replica of this pipeline, which has checked its own client's token. It is not
 * the admin token itself, since a stale address may by now belong to a stranger.
 */
export function peerAuthorization(secrets: Secrets): string | undefined {
  const secret = givenAdminSecret();
  return (
    secret &&
    `Bearer ${createHmac('sha256', secrets.read(secret)).update(PEER_TAIL_PATH).digest('base64url')}`
  );
}

export class PeerRoute implements AdminRoute {
  readonly method = 'GET';
  readonly path = PEER_TAIL_PATH;
  readonly access = 'open';
  readers = 0;
  readonly #tails: Tails;
  readonly #reactor: Reactor;
  readonly #replica: number;
  readonly #secrets: Secrets;

  constructor(tails: Tails, reactor: Reactor, replica: number, secrets: Secrets) {
    this.#tails = tails;
    this.#reactor = reactor;
    this.#replica = replica;
    this.#secrets = secrets;
  }

  async handle(request: IncomingMessage, response: ServerResponse, { searchParams }: URL): Promise<void> {
    const expected = peerAuthorization(this.#secrets);
    if (!expected || !isSameSecret(request.headers.authorization ?? '', expected)) {
      return sendProblem(response, 401, 'this route is for the replicas of the pipeline');
    }
    const topic = searchParams.get('topic') ?? '';
    if (!TOPIC_PATTERN.test(topic)) return sendProblem(response, 400, 'expected a topic name');
    if (this.readers >= READERS_MAX) return sendProblem(response, 503, 'too many tails are open');
    const gone = new AbortController();
    this.readers++;
    response.on('close', () => {
      this.readers--;
      gone.abort();
    });

    const tails = this.#tails;
    const id = parseEventId(searchParams.get('id') ?? '');
    const part = id?.parts.get(this.#replica);
    const from = searchParams.get('from');
    let start = part ? tails.startAfter(topic, part) : tails.startAt(from === 'now' ? 'now' : 'start');
    response.writeHead(200, { ...SSE_HEADERS, [REPLICA_HEADER]: this.#replica }).flushHeaders();
    if (!part && from === 'since') start = await tails.startSince(id?.sinceMs ?? 0, gone.signal);
    this.#reactor.subscribeStream(response, tails.feed(topic, ''), start);
  }
}
