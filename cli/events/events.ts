import { buffer } from 'node:stream/consumers';
import type { EventPage, FilterErrors, ListedEvent } from '../../crds/events.ts';
import { describeDelivery, eventsOf, newestFirst } from '../../sidecar/admin/page/event-pages.ts';
import { countOf } from '../../sidecar/admin/page/figures.ts';
import { ask, askForReply } from '../admin-client.ts';
import { topicText, recordText } from '../record-text.ts';
import { Replicas } from '../replicas.ts';
import { complain, print, printable } from '../terminal.ts';
import { type FilterOptions, filterOf, warnOfFilterErrors } from './filter.ts';

const PAGE_EVENTS_MAX = 200;
/** With --json, a larger value takes a call of its own. */
const VALUE_BYTES = 64 * 1024;

interface EventsOptions extends FilterOptions {
  limit: number;
}

function eventText(event: ListedEvent, showsReplica: boolean): string {
  const { id, receivedAt, replica, deliveryId, replayOf, deadLetter, deliveries } = event;
  const heading = `${id}  ${receivedAt}  ${topicText(event)}${showsReplica ? `  replica ${replica}` : ''}`;
  const facts = { id: deliveryId, replay: replayOf && `of ${replayOf}`, dead: deadLetter?.reason };
  const lines = deliveries.map((delivery) => {
    const detail = describeDelivery(delivery);
    return `${printable(`  sink    ${delivery.sink}: ${delivery.state}${detail && `: ${detail}`}`)}\n`;
  });
  return recordText(heading, facts, event) + lines.join('');
}

async function withWholeValue(event: ListedEvent, options: EventsOptions): Promise<ListedEvent> {
  if (!event.truncated) return event;
  const target = options.allReplicas ? { ...options, replica: event.replica } : options;
  const value = await buffer(await askForReply(target, 'GET', '/events/value', { place: event.place }));
  return { ...event, value: value.toString(event.encoding), truncated: false };
}

export async function events(options: EventsOptions): Promise<void> {
  const replicas = await Replicas.of(options, false);
  const query = {
    ...filterOf(options),
    limit: Math.min(options.limit + 1, PAGE_EVENTS_MAX),
    valueBytes: options.json ? VALUE_BYTES : undefined,
  };
  const filterErrors: FilterErrors[] = [];
  const searches = replicas.targets.map((target) =>
    eventsOf(async (before) => {
      const page = await ask<EventPage>(target, 'GET', '/events', { ...query, before });
      if (page.filterErrors) filterErrors.push(page.filterErrors);
      return page;
    }),
  );
  let count = 0;
  let hasMore = false;
  for await (const event of newestFirst(searches, (index, error) =>
    replicas.fail(replicas.targets[index], error),
  )) {
    hasMore = count === options.limit;
    if (hasMore) break;
    count++;
    const text = options.json
      ? JSON.stringify(await withWholeValue(event, options))
      : eventText(event, options.allReplicas === true);
    await print(`${text}\n`);
  }
  const more = `Showed the newest ${countOf(count, 'record')}. For more, raise --limit, or add --until.`;
  if (!options.json) await print(`${hasMore ? more : `Found ${countOf(count, 'record')}.`}\n`);
  else if (hasMore) complain(more);
  warnOfFilterErrors(filterErrors);
  replicas.end();
}
