// What the page and `weir events` share: following a search page by page, on several replicas, and its words.
import type { EventDelivery, EventPage, ListedEvent } from '../../../crds/events.ts';
import { countOf } from './figures.ts';

/** What there is to say beside its state. It may be nothing. */
export function describeDelivery({ state, lastError, attempts = 0, reason, letter }: EventDelivery): string {
  if (state === 'dead')
    return `${reason} (${letter === undefined ? 'no letter is stored' : `letter #${letter}`})`;
  if (state !== 'waiting') return lastError ?? '';
  return lastError
    ? `${lastError} (${countOf(attempts, 'attempt')})`
    : 'behind an earlier record of its key or stream';
}

/** Newest first. */
export async function* eventsOf(
  ask: (before: string | undefined) => Promise<EventPage>,
): AsyncGenerator<ListedEvent> {
  let before: string | undefined;
  do {
    const page = await ask(before);
    yield* page.events;
    before = page.next;
  } while (before !== undefined);
}

/** Each replica's events keep their own order. One that fails goes to `onError`, and the others go on. */
export async function* newestFirst(
  replicas: readonly AsyncGenerator<ListedEvent>[],
  onError: (index: number, error: Error) => void,
): AsyncGenerator<ListedEvent> {
  const take = async (index: number): Promise<ListedEvent | undefined> => {
    try {
      return (await replicas[index].next()).value as ListedEvent | undefined;
    } catch (error) {
      onError(index, error as Error);
      return undefined;
    }
  };
  const heads = await Promise.all(replicas.map((_, index) => take(index)));
  for (;;) {
    let newest = 0;
    for (const [index, head] of heads.entries()) {
      if (head && head.receivedAt > (heads[newest]?.receivedAt ?? '')) newest = index;
    }
    const event = heads[newest];
    if (!event) return;
    yield event;
    heads[newest] = await take(newest);
  }
}
