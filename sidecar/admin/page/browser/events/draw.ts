// Draws records. Whatever a sender wrote goes into the page as a text node.
import type { EventDelivery, ListedEvent } from '../../../../../crds/events.ts';
import { formatBytes } from '../../../../../crds/units.ts';
import { describeDelivery } from '../../event-pages.ts';
import { type Child, html } from '../dom.ts';
import { type Action, actionsOf } from './actions.ts';

const PREVIEW_CHARACTERS = 200;
const TONES = { delivered: 'ok', owed: 'note', waiting: 'warning', dead: 'fault' };

export function button(className: string, onClick: () => void, ...children: Child[]): HTMLElement {
  const element = html('button', className, ...children);
  element.addEventListener('click', onClick);
  return element;
}

const badge = ({ sink, state }: EventDelivery): HTMLElement =>
  html('span', `badge ${TONES[state]}`, `${sink}: ${state}`);

const nameOf = ({ topic, stream }: ListedEvent): string => topic ?? `stream ${stream}`;

export function summary(event: ListedEvent): Child[] {
  return [
    html(
      'span',
      'row',
      html('strong', '', nameOf(event)),
      html('span', 'quiet', new Date(event.receivedAt).toLocaleString()),
      event.replayOf !== undefined && html('span', 'quiet', 'a replay'),
      event.deadLetter && html('span', 'badge fault', 'dead letter'),
      ...event.deliveries.map(badge),
    ),
    html('span', 'preview', event.deliveryId ?? event.id),
    html('span', 'preview', event.value?.slice(0, PREVIEW_CHARACTERS) ?? '(tombstone)'),
  ];
}

function fields(pairs: [string, string | null | undefined][]): HTMLElement {
  const shown = pairs.filter(([, value]) => value !== undefined);
  return html(
    'dl',
    '',
    ...shown.flatMap(([name, value]) => [html('dt', '', name), html('dd', '', value ?? '(null)')]),
  );
}

export function deliveries(event: ListedEvent, perform: (action: Action) => void): HTMLElement[] {
  const { deadLetter } = event;
  const rows = event.deliveries.map((delivery) =>
    html(
      'div',
      'delivery',
      html(
        'div',
        'row',
        badge(delivery),
        ...actionsOf(event, delivery).map((action) => button('', () => perform(action), action.name)),
      ),
      html('p', 'quiet', describeDelivery(delivery)),
    ),
  );
  const note = deadLetter
    ? `A dead letter before any sink: ${deadLetter.reason}. "weir dead" lists, replays and discards it.`
    : rows.length === 0 && 'No sink selects it.';
  return [html('h2', '', 'Deliveries'), ...rows, ...(note ? [html('p', 'quiet', note)] : [])];
}

export function details(event: ListedEvent, download: () => void): HTMLElement[] {
  const headers = [...Object.entries(event.headers), ...Object.entries(event.headersBase64 ?? {})];
  const form = `${formatBytes(event.bytes)}${event.encoding === 'base64' ? ', in base64' : ''}`;
  return [
    html(
      'div',
      'card',
      html('h2', '', nameOf(event)),
      fields([
        ['record id', event.id],
        ['delivery id', event.deliveryId],
        ['replay of', event.replayOf],
        ['received', event.receivedAt],
        ['replica', `${event.replica}`],
        ['key', event.key ?? event.keyBase64],
        ['content type', event.contentType],
      ]),
      headers.length > 0 && html('h2', '', 'Headers'),
      fields(headers),
    ),
    html(
      'div',
      'card',
      html(
        'div',
        'title',
        html('h2', '', `Payload (${form}${event.truncated ? '; only its start is shown' : ''})`),
        event.value !== null && button('', download, 'Download'),
      ),
      html('pre', '', event.value ?? '(tombstone)'),
    ),
  ];
}
