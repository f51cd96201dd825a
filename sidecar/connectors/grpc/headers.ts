// What is checked of a call's headers before grpc-js reads them.
import type { IncomingHttpHeaders } from 'node:http2';
import { formatBytes, TIMER_MS_MAX } from '../../../crds/units.ts';
import { Problem } from '../../codec/problem.ts';

/** Node itself resets a call with more than 64 KiB, or 128 headers, and names no cause. */
const HEADER_BYTES_MAX = 32 * 1024;
/** As HTTP/2 counts a header list. */
const HEADER_OVERHEAD_BYTES = 32;
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000 };

/** `rawHeaders` are names and values in turn. */
export function measureHeaders(rawHeaders: readonly string[]): number {
  return rawHeaders.reduce((sum, { length }) => sum + length + HEADER_OVERHEAD_BYTES / 2, 0);
}

export function checkHeaderBytes(bytes: number): Problem | undefined {
  if (bytes <= HEADER_BYTES_MAX) return undefined;
  return new Problem(413, `the call's metadata is larger than ${formatBytes(HEADER_BYTES_MAX)}`);
}

/** grpc-js keeps a timeout in 32 bits, so one of more than 24 days could expire at once. */
export function dropDistantTimeout(headers: IncomingHttpHeaders): void {
  const timeout = headers['grpc-timeout'];
  if (typeof timeout !== 'string') return;
  if (Number(timeout.slice(0, -1)) * UNIT_MS[timeout.slice(-1)] > TIMER_MS_MAX)
    delete headers['grpc-timeout'];
}
