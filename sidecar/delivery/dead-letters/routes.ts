// The admin routes behind `weir dead list`, `replay` and `discard`.
import { type AdminRoute, sendJson } from '../../admin/route.ts';
import type { DeadLetterFilter, DeadLetterService } from './service.ts';

export type { DeadLetterList, DiscardResult, ListedLetter, ReplayResult } from './service.ts';

const LIST_LETTERS_USUAL = 100;
const LIST_LETTERS_MAX = 1000;
const FILTERS = ['id', 'sink', 'step', 'source', 'topic'];

class BadQuery extends Error {}

export function deadLetterRoutes(service: DeadLetterService): AdminRoute[] {
  return [
    route('GET', '/dead', ['after', 'limit'], (filter, query) => {
      const limit = wholeNumbers(query, 'limit')[0] ?? LIST_LETTERS_USUAL;
      if (limit < 1 || limit > LIST_LETTERS_MAX) throw new BadQuery(`limit must be 1 to ${LIST_LETTERS_MAX}`);
      return service.list(filter, wholeNumbers(query, 'after')[0] ?? 0, limit);
    }),
    route('POST', '/dead/replay', ['all'], (filter, query) => service.replay(deliberate(filter, query))),
    route('POST', '/dead/discard', ['all'], (filter, query) => service.discard(deliberate(filter, query))),
  ];
}

function route(
  method: AdminRoute['method'],
  path: string,
  options: readonly string[],
  act: (filter: DeadLetterFilter, query: URLSearchParams) => Promise<object>,
): AdminRoute {
  return {
    method,
    path,
    access: 'admin',
    async handle(_request, response, { searchParams }) {
      try {
        sendJson(response, 200, await act(readFilter(searchParams, options), searchParams));
      } catch (error) {
        const [status, title] =
          error instanceof BadQuery ? [400, 'Bad Request'] : [503, 'Service Unavailable'];
        sendJson(response, status, { title, status, detail: (error as Error).message });
      }
    },
  };
}

/** Strict, because a filter that is ignored would discard too much. */
function readFilter(query: URLSearchParams, options: readonly string[]): DeadLetterFilter {
  const known = [...FILTERS, ...options];
  for (const name of new Set(query.keys())) {
    if (!known.includes(name)) throw new BadQuery(`unknown parameter "${name}": use ${known.join(', ')}`);
    if (name !== 'id' && query.getAll(name).length > 1) throw new BadQuery(`${name} may be given only once`);
  }
  return {
    ids: query.has('id') ? wholeNumbers(query, 'id') : undefined,
    sink: query.get('sink') ?? undefined,
    step: wholeNumbers(query, 'step')[0],
    source: query.get('source') ?? undefined,
    topic: query.get('topic') ?? undefined,
  };
}

function deliberate(filter: DeadLetterFilter, query: URLSearchParams): DeadLetterFilter {
  if (query.get('all') === 'true' || FILTERS.some((name) => query.has(name))) return filter;
  throw new BadQuery(`say which dead letters, by ${FILTERS.join(', ')}, or all=true`);
}

function wholeNumbers(query: URLSearchParams, name: string): number[] {
  return query.getAll(name).map((text) => {
    if (!/^\d{1,15}$/.test(text)) throw new BadQuery(`${name} must be a whole number`);
    return Number(text);
  });
}
