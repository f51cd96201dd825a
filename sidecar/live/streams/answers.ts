// What the protocol's answers share.
import { Problem } from '../../codec/problem.ts';
import { formatOffset } from './offset.ts';
import { NO_EXPIRY } from './settings.ts';
import type { Progress, Stream } from './stream.ts';

export const NEXT_OFFSET = 'stream-next-offset';

export const NOT_FOUND = new Problem(404, 'there is no such stream: create it with PUT');
export const DELETED = new Problem(410, 'the stream has been deleted');
export const TRIMMED = new Problem(410, 'retention has removed this offset; offset=-1 reads what is left');

export function tailHeaders(stream: Stream, { tail, closed }: Progress): Record<string, string> {
  const headers: Record<string, string> = { [NEXT_OFFSET]: formatOffset(stream, tail) };
  if (closed) headers['stream-closed'] = 'true';
  return headers;
}

export function metadataHeaders(stream: Stream, progress: Progress): Record<string, string> {
  const headers = tailHeaders(stream, progress);
  headers['content-type'] = stream.contentType;
  if (stream.ttlSeconds !== NO_EXPIRY) headers['stream-ttl'] = `${stream.ttlSeconds}`;
  if (stream.expiresAtMs !== NO_EXPIRY)
    headers['stream-expires-at'] = new Date(stream.expiresAtMs).toISOString();
  return headers;
}
