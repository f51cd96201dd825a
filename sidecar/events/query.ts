// Reads a filter from a URL's query. Strictly, because a filter that is ignored would replay too much.
import { DURATION_PATTERN, toMilliseconds } from '../../crds/units.ts';
import { BadQuery } from '../admin/json-route.ts';
import type { EventFilter } from '../../crds/events.ts';

export const FILTER_NAMES = ['topic', 'stream', 'since', 'until', 'key', 'id', 'header', 'filter'];
const INSTANT = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?<zone>Z|[+-]\d\d:\d\d)?)?$/;

export interface Place {
  position: number;
  index: number;
}

export function formatPlace({ position, index }: Place): string {
  return `${position}-${index}`;
}

export function readPlace(query: URLSearchParams, name: string): Place | undefined {
  const text = query.get(name);
  if (text === null) return undefined;
  const match = /^(\d{1,16})-(\d{1,10})$/.exec(text);
  if (!match) throw new BadQuery(`${name} must be a place that an earlier answer gave`);
  return { position: Number(match[1]), index: Number(match[2]) };
}

export function readCount(query: URLSearchParams, name: string, usual: number, most: number): number {
  const text = query.get(name);
  if (text === null) return usual;
  if (!/^[1-9]\d{0,9}$/.test(text) || Number(text) > most) throw new BadQuery(`${name} must be 1 to ${most}`);
  return Number(text);
}

/** A duration counts back from now. A time without a zone is UTC, since a replica's zone is not its user's. */
function readTime(query: URLSearchParams, name: string): number | undefined {
  const text = query.get(name);
  if (text === null) return undefined;
  if (DURATION_PATTERN.test(text)) return Date.now() - toMilliseconds(text);
  const match = INSTANT.exec(text);
  const zone = match && !match.groups?.zone && text.includes(':') ? 'Z' : '';
  const timeMs = match ? Date.parse(text.replace(' ', 'T') + zone) : Number.NaN;
  if (!Number.isNaN(timeMs)) return timeMs;
  throw new BadQuery(`${name} must be a duration such as 1h, or a time such as 2026-01-31T09:30:00Z`);
}

/** `name`, `name=value` or `name: value`. */
function readHeader(text: string): [string, string | null] {
  const match = /^([^:=]+)(?:(?:=|: ?)(.*))?$/s.exec(text);
  if (!match) throw new BadQuery('header must be a name, or name=value');
  return [match[1].trim().toLowerCase(), match[2] ?? null];
}

export function readFilter(query: URLSearchParams): EventFilter {
  const empty = FILTER_NAMES.find((name) => query.getAll(name).includes(''));
  if (empty) throw new BadQuery(`${empty} is empty`);
  if (query.has('topic') && query.has('stream')) throw new BadQuery('give topic or stream, but not both');
  return {
    topic: query.get('topic') ?? undefined,
    stream: query.get('stream') ?? undefined,
    sinceMs: readTime(query, 'since'),
    untilMs: readTime(query, 'until'),
    key: query.get('key') ?? undefined,
    ids: query.has('id') ? query.getAll('id') : undefined,
    headers: query.has('header') ? query.getAll('header').map(readHeader) : undefined,
    filter: query.get('filter') ?? undefined,
  };
}
