// Prints a list that the admin port gives a page at a time, for `weir dead list` and `weir retry list`.
import { countOf } from '../sidecar/admin/page/figures.ts';
import type { AdminOptions } from './admin-client.ts';
import { jsonOf } from './replicas.ts';
import { complain, print } from './terminal.ts';

const PAGE_ITEMS_MAX = 1000;

export interface PagedList<Item, Place> {
  /** `next` is unset on the last page. */
  read(page: {
    limit: number;
    after: Place | undefined;
  }): Promise<{ items: Item[]; total: { records: number }; next?: Place | undefined }>;
  textOf(item: Item): string;
  /** What one item is called, and what to say when there is none. */
  noun: string;
  emptyText: string;
}

/** A place in a list means something on one replica only. */
function moreAdvice({ allReplicas, replica, log }: AdminOptions, next: string | number): string {
  const target = `--replica ${replica}${log === undefined ? '' : ` --log ${log}`}`;
  return ` For more, ${allReplicas ? `use ${target} and` : 'add'} --after ${next}.`;
}

export async function printList<Item extends object, Place extends string | number>(
  options: AdminOptions & { limit: number; after?: Place },
  list: PagedList<Item, Place>,
): Promise<void> {
  let { after, limit: wanted } = options;
  for (;;) {
    const { items, total, next } = await list.read({ limit: Math.min(wanted, PAGE_ITEMS_MAX), after });
    for (const item of items) await print(`${options.json ? jsonOf(options, item) : list.textOf(item)}\n`);
    wanted -= items.length;
    after = next;
    if (wanted > 0 && next !== undefined) continue;
    const more = next === undefined ? '' : moreAdvice(options, next);
    const summary = `Showed ${options.limit - wanted} of ${countOf(total.records, list.noun)}.${more}`;
    if (!options.json) await print(`${total.records === 0 ? list.emptyText : summary}\n`);
    else if (more) complain(summary);
    return;
  }
}
