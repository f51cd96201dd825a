// A dead letter, a waiting record or a retained one, as text.
import { formatBytes } from '../crds/units.ts';
import type { RecordView } from '../sidecar/delivery/record-view.ts';
import { printable } from './terminal.ts';

const VALUE_CHARACTERS_MAX = 200;

export const topicText = ({ topic, stream }: RecordView): string =>
  stream ? `stream ${stream}` : `topic ${topic}`;

/** `facts` go between the heading and the record's key and value, and `more` after them. Those that are undefined are left out. */
export function recordText(
  heading: string,
  facts: Record<string, string | undefined>,
  view: RecordView,
  more: Record<string, string | undefined> = {},
): string {
  const { key, value, encoding, bytes, truncated } = view;
  const isCut = truncated || (value?.length ?? 0) > VALUE_CHARACTERS_MAX;
  const start =
    value === null ? '(tombstone)' : value.slice(0, VALUE_CHARACTERS_MAX).replace(/\s*\n\s*/g, ' ');
  const shown = start + (isCut ? `… (${formatBytes(bytes)})` : '');
  const lines = Object.entries({
    ...facts,
    key,
    [encoding === 'base64' ? 'base64' : 'value']: shown,
    ...more,
  })
    .filter(([, text]) => text !== undefined)
    .map(([name, text]) => `  ${name.padEnd(6)}  ${text}`);
  return `${[heading, ...lines].map(printable).join('\n')}\n`;
}
