// The admin routes behind `weir dead list`, `replay` and `discard`.
import type { AdminRoute } from '../../admin/route.ts';
import { BadQuery, jsonRoute, listLimit, wholeNumbers } from '../../admin/json-route.ts';
import type { DeadLetterFilter, DeadLetterService } from './service.ts';

export type { DeadLetterList, DiscardResult, ListedLetter, ReplayResult } from './service.ts';

const FILTERS = ['id', 'sink', 'step', 'source', 'topic', 'record'];

export function deadLetterRoutes(service: DeadLetterService): AdminRoute[] {
  return [
    jsonRoute('GET', '/dead', [...FILTERS, 'after', 'limit'], (query) =>
      service.list(filterOf(query), wholeNumbers(query, 'after')[0] ?? 0, listLimit(query)),
    ),
    jsonRoute('POST', '/dead/replay', [...FILTERS, 'all'], (query) =>
      service.replay(explicitFilterOf(query)),
    ),
    jsonRoute('POST', '/dead/discard', [...FILTERS, 'all'], (query) =>
      service.discard(explicitFilterOf(query)),
    ),
  ];
}

function filterOf(query: URLSearchParams): DeadLetterFilter {
  return {
    ids: query.has('id') ? wholeNumbers(query, 'id') : undefined,
    sink: query.get('sink') ?? undefined,
    step: wholeNumbers(query, 'step')[0],
    source: query.get('source') ?? undefined,
    topic: query.get('topic') ?? undefined,
    recordIds: query.has('record') ? new Set(query.getAll('record')) : undefined,
  };
}

function explicitFilterOf(query: URLSearchParams): DeadLetterFilter {
  if (query.get('all') === 'true' || FILTERS.some((name) => query.has(name))) return filterOf(query);
  throw new BadQuery(`say which dead letters, by ${FILTERS.join(', ')}, or all=true`);
}
