// Reads the strict subset of HTTP/1.1 that has only one meaning. It refuses nothing: whatever else it
// meets is `foreign`, and goes untouched to node:http.
import { Head, HOST_VALUE } from '../head.ts';

export const HEAD_BYTES_MAX = 8192;

const CR = 0x0d;
const LF = 0x0a;
const TAB = 0x09;
const LENGTH_DIGITS_MAX = 9;
const REQUEST_LINE = /^(GET|POST|PUT|HEAD|DELETE|OPTIONS) (\/[!-~]*) HTTP\/1\.1$/;
const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9a-z-]+$/;
const LENGTH = /^[0-9]{1,9}$/;
/** These change where a message ends, or what follows it. */
const FOREIGN_HEADERS = new Set(['expect', 'upgrade', 'proxy-connection']);

/** A parsed head, which also recognizes the same head with another Content-Length. */
export class ParsedHead {
  readonly head: Head;
  readonly wantsClose: boolean;
  readonly isChunked: boolean;
  /** Of the request that was last parsed or matched. */
  headBytes: number;
  bodyBytes: number;
  readonly #text: string;
  readonly #digitsStart: number;
  readonly #digitsEnd: number;

  /** `text[digitsStart, digitsEnd)` is the length; without one, both are the text's end. */
  constructor(head: Head, wantsClose: boolean, text: string, digitsStart: number, digitsEnd: number) {
    this.head = head;
    this.wantsClose = wantsClose;
    this.isChunked = head.header('transfer-encoding') !== undefined;
    this.headBytes = text.length;
    this.bodyBytes = Number(text.slice(digitsStart, digitsEnd));
    this.#text = text;
    this.#digitsStart = digitsStart;
    this.#digitsEnd = digitsEnd;
  }

  matches(bytes: Buffer, start: number, end: number): boolean {
    const text = this.#text;
    let at = start + this.#digitsStart;
    if (at > end || differs(bytes, start, text, 0, this.#digitsStart)) return false;
    let bodyBytes = 0;
    if (this.#digitsEnd > this.#digitsStart) {
      const digitsStart = at;
      const stop = Math.min(end, at + LENGTH_DIGITS_MAX);
      while (at < stop && bytes[at] >= 0x30 && bytes[at] <= 0x39)
        bodyBytes = bodyBytes * 10 + bytes[at++] - 0x30;
      if (at === digitsStart) return false;
    }
    const headEnd = at + text.length - this.#digitsEnd;
    if (headEnd > end || differs(bytes, at, text, this.#digitsEnd, text.length)) return false;
    this.headBytes = headEnd - start;
    this.bodyBytes = bodyBytes;
    return true;
  }
}

/** With no early exit, since the text may hold another client's token. */
function differs(bytes: Buffer, start: number, text: string, from: number, to: number): boolean {
  let difference = 0;
  for (let index = from, at = start; index < to; index++, at++)
    difference |= bytes[at] ^ text.charCodeAt(index);
  return difference !== 0;
}

export function parseHead(bytes: Buffer, start: number, end: number): ParsedHead | 'incomplete' | 'foreign' {
  const stop = Math.min(end, start + HEAD_BYTES_MAX);
  let lineStart = start;
  for (let at = start; at < stop; at++) {
    const byte = bytes[at];
    if ((byte >= 0x20 && byte < 0x7f) || byte === TAB) continue;
    if (byte !== CR || at === start) return 'foreign';
    if (at + 1 === stop) break;
    if (bytes[++at] !== LF) return 'foreign';
    if (at === lineStart + 1) return parseLines(bytes.toString('latin1', start, at + 1)) ?? 'foreign';
    lineStart = at + 1;
  }
  return stop - start === HEAD_BYTES_MAX ? 'foreign' : 'incomplete';
}

/** `text` is printable ASCII in lines that end in CRLF, the last one blank. */
function parseLines(text: string): ParsedHead | undefined {
  let lineEnd = text.indexOf('\r');
  const requestLine = REQUEST_LINE.exec(text.slice(0, lineEnd));
  if (!requestLine) return undefined;
  const headers: string[] = [];
  let hosts = 0;
  let isChunked = false;
  let connection: string | undefined;
  let digitsStart = text.length;
  let digitsEnd = text.length;
  for (let at = lineEnd + 2; at < text.length - 2; at = lineEnd + 2) {
    lineEnd = text.indexOf('\r', at);
    const colon = text.indexOf(':', at);
    if (colon < 0 || colon > lineEnd) return undefined;
    const name = text.slice(at, colon).toLowerCase();
    if (!HEADER_NAME.test(name) || FOREIGN_HEADERS.has(name)) return undefined;
    const value = text.slice(colon + 1, lineEnd).trim();
    // Parsers disagree on white space after a length or a connection option.
    const isPadded = text.charCodeAt(lineEnd - 1) <= 0x20;
    if (name === 'content-length') {
      if (digitsStart < text.length || isPadded || !LENGTH.test(value)) return undefined;
      digitsStart = lineEnd - value.length;
      digitsEnd = lineEnd;
      continue;
    }
    if (name === 'host') {
      if (!HOST_VALUE.test(value)) return undefined;
      hosts++;
    } else if (name === 'transfer-encoding') {
      if (isChunked || isPadded || value !== 'chunked') return undefined;
      isChunked = true;
    } else if (name === 'connection') {
      if (connection !== undefined || isPadded) return undefined;
      connection = value.toLowerCase();
      if (connection !== 'close' && connection !== 'keep-alive') return undefined;
    }
    headers.push(name, value);
  }
  if (hosts !== 1 || (isChunked && digitsStart < text.length)) return undefined;
  const head = new Head(requestLine[1], requestLine[2], headers);
  return new ParsedHead(head, connection === 'close', text, digitsStart, digitsEnd);
}
