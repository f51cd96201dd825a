// The status line and headers of a reply, and what they say of its body and its connection.
import type { IncomingHttpHeaders } from 'node:http';

const STATUS_LINE = /^HTTP\/1\.([01]) ([1-9]\d\d)(?: [^\r\n]*)?$/;
const HEADER_LINE = /^([!#$%&'*+.^_`|~0-9A-Za-z-]+):([\t -~\x80-\xff]*)$/;
/** Of these the first counts, and the repeats of any other are joined. */
const SINGLE_HEADERS = new Set(['content-type', 'etag', 'last-modified', 'location', 'retry-after']);

export interface ReplyHead {
  readonly status: number;
  readonly headers: Readonly<IncomingHttpHeaders>;
  /** The body's length, or else how it ends. */
  readonly body: number | 'chunked' | 'untilClose';
  /** For how long the server keeps the connection for another request; 0 if it does not. */
  readonly keptMs: number;
}

/** A sink's replies mostly differ only in their date, so the last head is nearly always the next one too. */
let last: { text: string; head: ReplyHead } | undefined;

/** `text` is without its blank line. Throws if it is not HTTP. */
export function replyHeadOf(text: string): ReplyHead {
  if (text !== last?.text) last = { text, head: parse(text.split('\r\n')) };
  return last.head;
}

function parse(lines: string[]): ReplyHead {
  const [, minorVersion, code] = STATUS_LINE.exec(lines[0]) ?? [];
  if (!code || code === '101') throw invalidReply('expected a status');
  const status = Number(code);
  const headers = Object.freeze(headersOf(lines));
  const body = status < 200 ? 0 : bodyOf(status, headers);
  const { connection = '', 'keep-alive': keepAlive = '' } = headers;
  const closes = /\bclose\b/i.test(connection) || (minorVersion === '0' && !/keep-alive/i.test(connection));
  const seconds = Number(/^timeout=(\d+)/.exec(keepAlive)?.[1] ?? Infinity);
  return { status, headers, body, keptMs: closes || body === 'untilClose' ? 0 : seconds * 1000 };
}

function headersOf(lines: string[]): Record<string, string | undefined> {
  const headers: Record<string, string | undefined> = {};
  for (let index = 1; index < lines.length; index++) {
    const [, given, value] = HEADER_LINE.exec(lines[index]) ?? [];
    if (!given) throw invalidReply('expected a header');
    const name = given.toLowerCase();
    const trimmed = value.trim();
    if (!Object.hasOwn(headers, name)) headers[name] = trimmed;
    else if (!SINGLE_HEADERS.has(name)) headers[name] += `, ${trimmed}`;
  }
  return headers;
}

function bodyOf(status: number, headers: Readonly<Record<string, string | undefined>>): ReplyHead['body'] {
  const { 'content-length': length, 'transfer-encoding': coding } = headers;
  if (length !== undefined && (coding !== undefined || !/^\d{1,15}$/.test(length))) {
    throw invalidReply('its length is unclear');
  }
  if (status === 204 || status === 304) return 0;
  if (length !== undefined) return Number(length);
  return /(^|,)\s*chunked$/i.test(coding ?? '') ? 'chunked' : 'untilClose';
}

export function invalidReply(cause: string): Error {
  return new Error(`the reply is not valid HTTP/1.1: ${cause}`);
}
