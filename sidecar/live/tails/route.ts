import { TOPIC_PATTERN, TOPIC_RULE } from '../../../crds/fields.ts';
import { Problem } from '../../codec/problem.ts';
import type { Caller, Exchange, RequestHead, Route } from '../../net/http/route.ts';
import type { MergedTails } from './merged-tails.ts';
import type { Reactor } from '../reactor/reactor.ts';
import { SSE_HEADERS } from '../reactor/sse.ts';
import { formatTime, PART_SEPARATOR, parseEventId } from './event-id.ts';
import { UNKNOWN_GAP } from './feed.ts';
import type { TailRequest } from './request.ts';
import type { Tails } from './tails.ts';

const TAIL_PATH = '/v1/tail/';

export interface TailServices {
  tails: Tails;
  reactor: Reactor;
  replica: number;
  /** Only in a cluster. */
  merged: MergedTails | undefined;
}

export function tailRoute(services: TailServices): Route {
  return {
    path: TAIL_PATH,
    methods: ['GET'],
    plan(head, caller) {
      const request = tailRequest(head);
      return { serve: (exchange) => serve(services, request, exchange, caller) };
    },
    evict: (home) => services.reactor.evict((_feed, outlet) => outlet === home),
  };
}

function tailRequest(head: RequestHead): TailRequest {
  const topic = head.path.slice(TAIL_PATH.length);
  if (!TOPIC_PATTERN.test(topic)) throw new Problem(400, `expected a topic name: ${TOPIC_RULE}`);
  const from = head.query.get('from') ?? 'now';
  if (from !== 'start' && from !== 'now') throw new Problem(400, 'from is either start or now');
  // A page that is loaded anew cannot set the header. The header is the later of the two.
  const text = head.header('last-event-id') || head.query.get('lastEventId');
  const id = text ? parseEventId(text) : undefined;
  return { topic, from, id, unknownId: Boolean(text) && !id };
}

function serve(services: TailServices, request: TailRequest, exchange: Exchange, caller: Caller): void {
  const { tails, reactor, replica, merged } = services;
  const { topic, from, id } = request;
  const part = id?.parts.get(replica);
  const ownOnly = !id || (part !== undefined && id.parts.size === 1);
  const serveAlone = (idSuffix: string): void => {
    let start = tails.startAt(from, request.unknownId || !ownOnly ? UNKNOWN_GAP : 0);
    if (part && ownOnly) start = tails.startAfter(topic, part);
    reactor.subscribe(exchange, SSE_HEADERS, caller, tails.feed(topic, idSuffix), start);
  };
  if (!merged) return serveAlone('');
  merged.whenKnown((aloneSinceMs) => {
    if (aloneSinceMs !== undefined && ownOnly) serveAlone(PART_SEPARATOR + formatTime(aloneSinceMs));
    else merged.serve(exchange, request, caller.grant);
  });
}
