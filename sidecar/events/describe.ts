import { isUtf8 } from 'node:buffer';
import type { LogRecord } from '../record/entry.ts';
import { REPLAY_HEADER } from '../record/own-headers.ts';
import type { ListedEvent } from '../../crds/events.ts';
import { deliveryIdOf } from './matcher.ts';
import { formatPlace } from './query.ts';

type Description = Omit<ListedEvent, 'id' | 'replica' | 'deadLetter' | 'deliveries'>;

function headersOf({ headers }: LogRecord): Pick<ListedEvent, 'headers' | 'headersBase64'> {
  const text = new Map<string, string | null>();
  const binary = new Map<string, string>();
  const join = (earlier: string | null | undefined, value: string): string =>
    typeof earlier === 'string' ? `${earlier}, ${value}` : value;
  for (const [name, value] of headers) {
    if (!value) text.set(name, text.get(name) ?? null);
    else if (isUtf8(value)) text.set(name, join(text.get(name), value.toString()));
    else binary.set(name, join(binary.get(name), value.toString('base64')));
  }
  return {
    headers: Object.fromEntries(text),
    ...(binary.size > 0 && { headersBase64: Object.fromEntries(binary) }),
  };
}

/** Copies what it needs, so the result outlives the record's buffers. */
export function describeRecord(record: LogRecord, valueBytesMax: number): Description {
  const { label, key, value, headers } = record;
  const encoding = !value || isUtf8(value) ? 'utf8' : 'base64';
  let end = Math.min(value?.length ?? 0, valueBytesMax);
  // Not inside a character.
  while (encoding === 'utf8' && value && end < value.length && (value[end] & 0xc0) === 0x80) end--;
  return {
    place: formatPlace(record),
    receivedAt: new Date(record.receivedAtMs).toISOString(),
    [label.space === 'stream' ? 'stream' : 'topic']: label.name,
    deliveryId: deliveryIdOf(headers),
    replayOf: headers.find(([name]) => name === REPLAY_HEADER)?.[1]?.toString(),
    ...(key && (isUtf8(key) ? { key: key.toString() } : { keyBase64: key.toString('base64') })),
    ...headersOf(record),
    contentType: record.contentType,
    bytes: value?.length ?? 0,
    value: value && value.toString(encoding, 0, end),
    encoding,
    truncated: end < (value?.length ?? 0),
  };
}
