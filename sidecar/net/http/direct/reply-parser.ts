// Reads one HTTP/1.1 reply to a POST, as its bytes come.
import type { IncomingHttpHeaders } from 'node:http';
import { NO_BYTES } from '../../../base/bytes.ts';

/** As in node:http. */
const HEAD_BYTES_MAX = 16 * 1024;
const STATUS_LINE = /^HTTP\/1\.([01]) ([1-9]\d\d)(?: [^\r\n]*)?$/;
const HEADER_LINE = /^([!#$%&'*+.^_`|~0-9A-Za-z-]+):([\t -~\x80-\xff]*)$/;
const CHUNK_LINE = /^([0-9A-Fa-f]{1,12})(?:;[^\r\n]*)?$/;
/** Of these the first counts, and the repeats of any other are joined. */
const SINGLE_HEADERS = new Set(['content-type', 'etag', 'last-modified', 'location', 'retry-after']);

type Stage = 'head' | 'body' | 'untilClose' | 'chunkSize' | 'chunk' | 'chunkEnd' | 'trailer' | 'done';

export class ReplyParser {
  status = 0;
  headers: IncomingHttpHeaders = {};
  /** Whether the connection may carry another request. */
  keepsAlive = false;
  truncated = false;
  readonly #bodyBytesMax: number;
  #stage: Stage = 'head';
  /** An unfinished head or line. */
  #text = '';
  #bytesLeft = 0;
  #parts: Buffer[] | undefined;
  #bodyBytes = 0;

  constructor(bodyBytesMax: number) {
    this.#bodyBytesMax = bodyBytesMax;
  }

  get body(): Buffer {
    return this.#parts ? Buffer.concat(this.#parts, Math.min(this.#bodyBytes, this.#bodyBytesMax)) : NO_BYTES;
  }

  /** Whether the connection's end is the reply's. */
  get endsAtClose(): boolean {
    return this.#stage === 'untilClose';
  }

  /** Takes `bytes[0, end)`, and returns whether the reply is over. Throws if it is not HTTP. */
  add(bytes: Buffer, end: number): boolean {
    let at = 0;
    while (at < end && this.#stage !== 'done') {
      const isData = this.#stage === 'body' || this.#stage === 'chunk' || this.#stage === 'untilClose';
      at = isData ? this.#addData(bytes, at, end) : this.#addText(bytes, at, end);
    }
    if (at < end) this.keepsAlive = false;
    return this.#stage === 'done';
  }

  #addData(bytes: Buffer, start: number, end: number): number {
    const stop = Math.min(end, start + this.#bytesLeft);
    (this.#parts ??= []).push(Buffer.from(bytes.subarray(start, stop)));
    this.#bodyBytes += stop - start;
    this.#bytesLeft -= stop - start;
    if (this.#bodyBytes > this.#bodyBytesMax) {
      this.truncated = true;
      this.keepsAlive = false;
      this.#stage = 'done';
    } else if (this.#bytesLeft === 0) {
      this.#stage = this.#stage === 'chunk' ? 'chunkEnd' : 'done';
    }
    return stop;
  }

  #addText(bytes: Buffer, start: number, end: number): number {
    const isHead = this.#stage === 'head';
    const ending = isHead ? '\r\n\r\n' : '\r\n';
    const known = this.#text.length;
    const stop = Math.min(end, start + (isHead ? 1024 : 32));
    const text = this.#text + bytes.toString('latin1', start, stop);
    const found = text.indexOf(ending, Math.max(known - ending.length, 0));
    this.#text = found < 0 ? text : '';
    if (text.length > HEAD_BYTES_MAX) throw invalid('its headers are too large');
    if (isHead && !text.startsWith('HTTP/'.slice(0, text.length))) throw invalid('expected HTTP/');
    if (found < 0) return stop;
    if (isHead) this.#readHead(text.slice(0, found).split('\r\n'));
    else this.#readLine(text.slice(0, found));
    return start + found + ending.length - known;
  }

  #readHead(lines: string[]): void {
    const [, minorVersion, status] = STATUS_LINE.exec(lines[0]) ?? [];
    if (!status || status === '101') throw invalid('expected a status');
    const headers: Record<string, string | undefined> = {};
    for (let index = 1; index < lines.length; index++) {
      const [, given, value] = HEADER_LINE.exec(lines[index]) ?? [];
      if (!given) throw invalid('expected a header');
      const name = given.toLowerCase();
      const trimmed = value.trim();
      if (!Object.hasOwn(headers, name)) headers[name] = trimmed;
      else if (!SINGLE_HEADERS.has(name)) headers[name] += `, ${trimmed}`;
    }
    // An interim reply, which the real one follows.
    if (status[0] === '1') return;
    this.status = Number(status);
    this.headers = headers;
    const { connection = '', 'content-length': length, 'transfer-encoding': coding } = headers;
    this.keepsAlive =
      !/\bclose\b/i.test(connection) && (minorVersion === '1' || /keep-alive/i.test(connection));
    if (length !== undefined && (coding !== undefined || !/^\d{1,15}$/.test(length))) {
      throw invalid('its length is unclear');
    }
    this.#bytesLeft = Number(length ?? Infinity);
    if (this.status === 204 || this.status === 304 || this.#bytesLeft === 0) this.#stage = 'done';
    else if (length !== undefined) this.#stage = 'body';
    else this.#stage = /(^|,)\s*chunked$/i.test(coding ?? '') ? 'chunkSize' : 'untilClose';
    if (this.#stage === 'untilClose') this.keepsAlive = false;
  }

  #readLine(line: string): void {
    if (this.#stage === 'trailer') {
      if (line === '') this.#stage = 'done';
    } else if (this.#stage === 'chunkEnd') {
      if (line !== '') throw invalid('a chunk is longer than its size');
      this.#stage = 'chunkSize';
    } else {
      const size = CHUNK_LINE.exec(line)?.[1];
      if (!size) throw invalid("expected a chunk's size");
      this.#bytesLeft = Number.parseInt(size, 16);
      this.#stage = this.#bytesLeft > 0 ? 'chunk' : 'trailer';
    }
  }
}

function invalid(cause: string): Error {
  return new Error(`the reply is not valid HTTP/1.1: ${cause}`);
}
