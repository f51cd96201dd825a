// Puts what node:http has parsed, or failed to parse, in the terms that both lanes share.
import type { IncomingMessage } from 'node:http';
import { formatBytes } from '../../../../crds/units.ts';
import { Problem } from '../../../codec/problem.ts';
import { UNKNOWN_LENGTH } from '../exchange.ts';
import { Head, HOST_VALUE } from '../head.ts';

export const HEAD_BYTES_MAX = 32 * 1024;

const ABSOLUTE_FORM = /^https?:\/\/[^/?]*/i;
/** The body's end is plain, and only the other coding is unknown. Any other list is bad framing. */
const CODED_THEN_CHUNKED = /^(?!chunked).+,[ \t]*chunked$/i;

export function headOf({ method = '', url = '', rawHeaders }: IncomingMessage): Head {
  const headers: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index].toLowerCase();
    if (name !== 'content-length') headers.push(name, rawHeaders[index + 1]);
  }
  return new Head(method, url.replace(ABSOLUTE_FORM, ''), headers);
}

export function declaredBytesOf({ headers }: IncomingMessage): number {
  return headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : UNKNOWN_LENGTH;
}

/** What node:http lets through, and a proxy in front might have read otherwise. */
export function framingProblem({ httpVersion }: IncomingMessage, head: Head): Problem | undefined {
  const hosts = head.headers.filter((name, index) => index % 2 === 0 && name === 'host').length;
  if (hosts > 1 || (hosts === 0 && httpVersion === '1.1'))
    return new Problem(400, 'expected one Host header');
  if (!HOST_VALUE.test(head.header('host') ?? ''))
    return new Problem(400, 'the Host header may hold only a host and a port');
  const transferEncoding = head.header('transfer-encoding');
  if (
    transferEncoding !== undefined &&
    (transferEncoding.toLowerCase() !== 'chunked' || httpVersion !== '1.1')
  ) {
    return new Problem(
      httpVersion === '1.1' && CODED_THEN_CHUNKED.test(transferEncoding) ? 501 : 400,
      'the only Transfer-Encoding is chunked, in HTTP/1.1; compress with Content-Encoding',
    );
  }
  const expect = head.header('expect');
  if (expect === undefined || expect.toLowerCase() === '100-continue') return undefined;
  return new Problem(417, 'the only expectation that can be met is 100-continue');
}

export function parseProblem(error: Error & { code?: string; reason?: string }): Problem {
  if (error.code === 'HPE_HEADER_OVERFLOW') {
    return new Problem(431, `the request line and headers are larger than ${formatBytes(HEAD_BYTES_MAX)}`);
  }
  return new Problem(400, `the request is not valid HTTP/1.1: ${error.reason ?? error.message}`);
}
