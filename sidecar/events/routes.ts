// The admin routes behind `weir events`, `weir replay` and the page's events view.
import type { AdminRoute } from '../admin/route.ts';
import { BadQuery, jsonRoute } from '../admin/json-route.ts';
import { FILTER_NAMES, readCount, readFilter, readPlace } from './query.ts';
import type { Replays } from './replays.ts';
import type { EventSearch } from './search.ts';

const EVENTS_USUAL = 20;
const EVENTS_MAX = 200;
const VALUE_BYTES_USUAL = 1024;
const VALUE_BYTES_MAX = 64 * 1024;

function required<Value>(name: string, value: Value | null | undefined): Value {
  if (value === null || value === undefined) throw new BadQuery(`${name} is missing`);
  return value;
}

function valueBytesOf(query: URLSearchParams): number {
  return readCount(query, 'valueBytes', VALUE_BYTES_USUAL, VALUE_BYTES_MAX);
}

function replayId(query: URLSearchParams): string | undefined {
  const id = query.get('replay') ?? undefined;
  if (id !== undefined && !/^[\w-]{1,64}$/.test(id)) throw new BadQuery('replay must be letters and digits');
  return id;
}

export function eventRoutes(search: EventSearch, replays: Replays): AdminRoute[] {
  return [
    jsonRoute('GET', '/events', [...FILTER_NAMES, 'before', 'limit', 'valueBytes'], (query, signal) => {
      const request = {
        before: readPlace(query, 'before'),
        limit: readCount(query, 'limit', EVENTS_USUAL, EVENTS_MAX),
        valueBytesMax: valueBytesOf(query),
      };
      return search.page(readFilter(query), request, signal);
    }),
    jsonRoute('GET', '/events/record', ['place', 'valueBytes'], (query, signal) =>
      search.record(required('place', readPlace(query, 'place')), valueBytesOf(query), signal),
    ),
    jsonRoute('GET', '/events/value', ['place'], (query, signal) =>
      search.value(required('place', readPlace(query, 'place')), signal),
    ),
    jsonRoute('GET', '/replays', [], async () => ({ replays: replays.list() })),
    jsonRoute('POST', '/replays', [...FILTER_NAMES, 'sink', 'all', 'replay'], (query) => {
      if (query.get('all') !== 'true' && !FILTER_NAMES.some((name) => query.has(name))) {
        throw new BadQuery(`say which records, by ${FILTER_NAMES.join(', ')}, or all=true`);
      }
      return replays.start(required('sink', query.get('sink')), readFilter(query), replayId(query));
    }),
    jsonRoute('POST', '/replays/cancel', ['replay'], (query) =>
      replays.cancel(required('replay', replayId(query))),
    ),
  ];
}
