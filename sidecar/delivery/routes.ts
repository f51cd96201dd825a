// The admin routes behind `weir retry list`, `weir retry now` and `weir skip`.
import { DURATION_PATTERN, toMilliseconds } from '../../crds/units.ts';
import type { AdminRoute } from '../admin/route.ts';
import { BadQuery, jsonRoute, listLimit, wholeNumbers } from '../admin/json-route.ts';
import { listWaiting, type NamedQueue, type RetryResult, type WaitingFilter } from './retry-queue/service.ts';
import type { SkipResult } from './skip.ts';

export type { ListedWaiting, RetryResult, WaitingList } from './retry-queue/service.ts';
export type { SkipResult } from './skip.ts';

const FILTERS = ['id', 'topic', 'olderThan'];

/** Each throws a BadQuery for a sink that is unknown. */
export interface OwedRecords {
  /** Without a name, every sink's. */
  queues(sink: string | undefined): NamedQueue[];
  retryNow(sink: string | undefined, filter: WaitingFilter): Promise<RetryResult>;
  skip(sink: string, filter: WaitingFilter, dryRun: boolean): Promise<SkipResult>;
}

export function owedRecordRoutes(owed: OwedRecords): AdminRoute[] {
  const sinkOf = (query: URLSearchParams): string | undefined => query.get('sink') ?? undefined;
  return [
    jsonRoute('GET', '/retries', ['sink', ...FILTERS, 'after', 'limit'], (query) =>
      listWaiting(owed.queues(sinkOf(query)), filterOf(query), afterOf(query), listLimit(query)),
    ),
    jsonRoute('POST', '/retries/now', ['sink', ...FILTERS], (query) =>
      owed.retryNow(sinkOf(query), filterOf(query)),
    ),
    jsonRoute('POST', '/skip', ['sink', ...FILTERS, 'all', 'until', 'dryRun'], (query) => {
      const sink = sinkOf(query);
      if (sink === undefined) throw new BadQuery('say which sink');
      if (!isSet(query, 'all') && !FILTERS.some((name) => query.has(name)))
        throw new BadQuery(`say which records, by ${FILTERS.join(', ')}, or all=true`);
      return owed.skip(sink, filterOf(query), isSet(query, 'dryRun'));
    }),
  ];
}

function isSet(query: URLSearchParams, name: string): boolean {
  const value = query.get(name) ?? 'false';
  if (value !== 'true' && value !== 'false') throw new BadQuery(`${name} must be true or false`);
  return value === 'true';
}

function filterOf(query: URLSearchParams): WaitingFilter {
  const age = query.get('olderThan');
  if (age !== null && !DURATION_PATTERN.test(age))
    throw new BadQuery('olderThan must be a duration such as 30m or 2h');
  return {
    ids: query.has('id') ? new Set(query.getAll('id')) : undefined,
    topic: query.get('topic') ?? undefined,
    receivedBeforeMs: age === null ? undefined : Date.now() - toMilliseconds(age),
    untilPosition: wholeNumbers(query, 'until')[0],
  };
}

function afterOf(query: URLSearchParams): { sink: string; id: number } | undefined {
  const text = query.get('after');
  if (text === null) return undefined;
  const match = /^(.+):(\d{1,15})$/.exec(text);
  if (!match) throw new BadQuery('after must be the "next" of an earlier answer');
  return { sink: match[1], id: Number(match[2]) };
}
