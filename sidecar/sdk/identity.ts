// How a sink knows again what it has partly sent. A position alone will not do: a sink also serves an
// adopted log, which uses the same positions. That log's records come with their ids.
import { hash } from 'node:crypto';
import type { LogRecord } from '../record/entry.ts';

export function identityOf({ id, position, index }: LogRecord): string {
  return id ?? `${position}-${index}`;
}

/** The same only for the same records in the same order. It reads every record, so ask only after a failure. */
export function batchIdentityOf(records: readonly LogRecord[]): string {
  return hash('sha256', records.map(identityOf).join(), 'base64');
}
