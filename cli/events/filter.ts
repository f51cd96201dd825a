import type { FilterErrors } from '../../crds/events.ts';
import { DURATION_PATTERN, toMilliseconds } from '../../crds/units.ts';
import { countOf } from '../../sidecar/admin/page/figures.ts';
import type { AdminOptions, Query } from '../admin-client.ts';
import { complain } from '../terminal.ts';

export interface FilterOptions extends AdminOptions {
  topic?: string;
  stream?: string;
  since?: string;
  until?: string;
  key?: string;
  id?: string[];
  header?: string[];
  filter?: string;
}

/** A duration becomes a time here, so that every page and every replica gets the same one. */
function timeOf(text: string | undefined): string | undefined {
  return text && DURATION_PATTERN.test(text)
    ? new Date(Math.max(0, Date.now() - toMilliseconds(text))).toISOString()
    : text;
}

export function filterOf({ topic, stream, since, until, key, id, header, filter }: FilterOptions): Query {
  return { topic, stream, since: timeOf(since), until: timeOf(until), key, id, header, filter };
}

/** A mistyped field would otherwise look like a search that found nothing. */
export function warnOfFilterErrors(all: readonly (FilterErrors | undefined)[]): void {
  const errors = all.filter((each) => each !== undefined);
  if (errors.length === 0) return;
  const count = errors.reduce((sum, each) => sum + each.count, 0);
  complain(`the filter failed on ${countOf(count, 'record')}, which it left out: ${errors[0].first}`);
}
