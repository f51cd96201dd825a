// A record as the lists of dead letters and of waiting records show it.
import { isUtf8 } from 'node:buffer';
import type { LogRecord } from '../record/entry.ts';

const SHOWN_BYTES_MAX = 1024;

export interface RecordView {
  receivedAt: string;
  topic?: string;
  stream?: string;
  key?: string | undefined;
  contentType: string;
  bytes: number;
  /** The start of the value; null for a tombstone. */
  value: string | null;
  encoding: 'utf8' | 'base64';
  truncated: boolean;
}

export function viewOf({ label, key, contentType, value, receivedAtMs }: LogRecord): RecordView {
  const encoding = !value || isUtf8(value) ? 'utf8' : 'base64';
  return {
    receivedAt: new Date(receivedAtMs).toISOString(),
    [label.space === 'stream' ? 'stream' : 'topic']: label.name,
    key: key?.toString('utf8', 0, SHOWN_BYTES_MAX),
    contentType,
    bytes: value?.length ?? 0,
    value: value && value.toString(encoding, 0, SHOWN_BYTES_MAX),
    encoding,
    truncated: (value?.length ?? 0) > SHOWN_BYTES_MAX,
  };
}
