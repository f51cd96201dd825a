// The events view: searches every replica, and opens one record.
import type { EventPage, ListedEvent, ReplicaList } from '../../../../../crds/events.ts';
import { eventsOf, newestFirst } from '../../event-pages.ts';
import { countOf } from '../../figures.ts';
import { html } from '../dom.ts';
import { type Action, pause } from './actions.ts';
import { ask, call, token, Unauthorized } from './api.ts';
import { button, deliveries, details, summary } from './draw.ts';

const PAGE_EVENTS = 25;
const VALUE_BYTES = `${64 * 1024}`;
const REFRESH_MS = 1500;

const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;
const loginForm = byId('login') as HTMLFormElement;
const searchForm = byId('search') as HTMLFormElement;
let searching = new AbortController();
let viewing = new AbortController();

function notify(text: string, tone = ''): void {
  byId('notice').textContent = text;
  byId('notice').className = tone;
}

function showLogin(isShown: boolean): void {
  loginForm.hidden = !isShown;
  searchForm.hidden = byId('forget').hidden = isShown;
  if (!isShown) return;
  token.forget();
  searching.abort();
  viewing.abort();
  byId('results').replaceChildren();
  byId('record').replaceChildren();
}

function attempt(work: () => Promise<unknown>): void {
  work().catch((error: Error) => {
    if (error instanceof Unauthorized) showLogin(true);
    if (error.name !== 'AbortError') notify(error.message, 'fault');
  });
}

async function download({ id, place, replica }: ListedEvent): Promise<void> {
  const url = URL.createObjectURL(await (await call('events/value', { replica, query: { place } })).blob());
  Object.assign(document.createElement('a'), { href: url, download: id }).click();
  URL.revokeObjectURL(url);
}

function perform({ question, ...action }: Action): void {
  if (question === undefined || confirm(question)) attempt(async () => notify(await action.run(), 'ok'));
}

/** Shows the record, and keeps its deliveries current until another is opened. */
async function open(listed: ListedEvent, row: HTMLElement): Promise<void> {
  viewing.abort();
  viewing = new AbortController();
  const { signal } = viewing;
  for (const each of byId('results').children) each.setAttribute('aria-current', `${each === row}`);
  const card = html('div', 'card');
  const query = { place: listed.place };
  for (let shown = ''; ; await pause(REFRESH_MS)) {
    if (shown && document.hidden) continue;
    const valueBytes = shown ? undefined : VALUE_BYTES;
    const event = await ask<ListedEvent>('events/record', {
      replica: listed.replica,
      query: { ...query, valueBytes },
      signal,
    });
    if (!shown) byId('record').replaceChildren(card, ...details(event, () => attempt(() => download(event))));
    if (JSON.stringify(event.deliveries) === shown) continue;
    shown = JSON.stringify(event.deliveries);
    card.replaceChildren(...deliveries(event, perform));
    row.replaceChildren(...html('span', '', ...summary(event)).childNodes);
  }
}

async function search(): Promise<void> {
  searching.abort();
  viewing.abort();
  searching = new AbortController();
  const { signal } = searching;
  const { replicas, unanswered } = await ask<ReplicaList>('replicas', { signal });
  showLogin(false);
  const results = byId('results');
  results.replaceChildren();
  byId('record').replaceChildren();
  const problems = new Set(unanswered.map(({ name, error }) => `No answer from ${name}: ${error}.`));
  const given = [...new FormData(searchForm)].map(([name, value]) => [
    name,
    (value as string).trim() || undefined,
  ]);
  const query = { ...Object.fromEntries(given), limit: `${PAGE_EVENTS}` };
  let filterError: string | undefined;
  const pagesOf = (replica: number) =>
    eventsOf(async (before) => {
      const page = await ask<EventPage>('events', { replica, query: { ...query, before }, signal });
      filterError ??= page.filterErrors?.first;
      return page;
    });
  const events = newestFirst(replicas.map(pagesOf), (_, { message }) => problems.add(message));
  let count = 0;
  const showMore = async (): Promise<void> => {
    notify('Searching…');
    let isLast = false;
    for (const end = count + PAGE_EVENTS; count < end && !isLast; ) {
      const step = await events.next();
      signal.throwIfAborted();
      isLast = step.done === true;
      if (step.done) break;
      const row = button('card', () => attempt(() => open(step.value, row)), ...summary(step.value));
      results.append(row);
      count++;
    }
    const onMore = (): void => {
      more.remove();
      attempt(showMore);
    };
    const more = button('', onMore, 'Show older records');
    if (!isLast) results.append(more);
    const sentences = [
      `${countOf(count, 'record')}${isLast ? '' : ' so far'}, from ${countOf(replicas.length, 'replica')}.`,
      ...problems,
      ...(filterError ? [`The filter failed on some records, which are left out: ${filterError}`] : []),
    ];
    notify(sentences.join(' '), problems.size > 0 ? 'fault' : '');
  };
  await showMore();
}

loginForm.addEventListener('submit', (event) => {
  event.preventDefault();
  token.set((new FormData(loginForm).get('token') as string).trim());
  loginForm.reset();
  attempt(search);
});
searchForm.addEventListener('submit', (event) => {
  event.preventDefault();
  attempt(search);
});
byId('forget').addEventListener('click', () => {
  showLogin(true);
  notify('');
});
showLogin(token.get() === null);
if (token.get() !== null) attempt(search);
