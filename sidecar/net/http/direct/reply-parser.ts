// Reads one HTTP/1.1 reply to a POST, as its bytes come.
import type { IncomingHttpHeaders } from 'node:http';
import { NO_BYTES } from '../../../base/bytes.ts';
import { invalidReply, type ReplyHead, replyHeadOf } from './reply-head.ts';

/** As in node:http. */
const HEAD_BYTES_MAX = 16 * 1024;
const NO_HEADERS = Object.freeze({});
const CHUNK_LINE = /^([0-9A-Fa-f]{1,12})(?:;[^\r\n]*)?$/;

type Stage = 'head' | 'body' | 'untilClose' | 'chunkSize' | 'chunk' | 'chunkEnd' | 'trailer' | 'done';

export class ReplyParser {
  status = 0;
  headers: Readonly<IncomingHttpHeaders> = NO_HEADERS;
  /** For how long the connection may carry another request; 0 if it may not. */
  keptMs = 0;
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
    if (at < end) this.keptMs = 0;
    return this.#stage === 'done';
  }

  #addData(bytes: Buffer, start: number, end: number): number {
    const stop = Math.min(end, start + this.#bytesLeft);
    (this.#parts ??= []).push(Buffer.from(bytes.subarray(start, stop)));
    this.#bodyBytes += stop - start;
    this.#bytesLeft -= stop - start;
    if (this.#bodyBytes > this.#bodyBytesMax) {
      this.truncated = true;
      this.keptMs = 0;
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
    if (text.length > HEAD_BYTES_MAX) throw invalidReply('its headers are too large');
    if (found < 0) {
      if (isHead && !text.startsWith('HTTP/'.slice(0, text.length))) throw invalidReply('expected HTTP/');
      return stop;
    }
    if (isHead) this.#begin(replyHeadOf(text.slice(0, found)));
    else this.#readLine(text.slice(0, found));
    return start + found + ending.length - known;
  }

  #begin({ status, headers, body, keptMs }: ReplyHead): void {
    // An interim reply, which the real one follows.
    if (status < 200) return;
    this.status = status;
    this.headers = headers;
    this.keptMs = keptMs;
    this.#bytesLeft = typeof body === 'number' ? body : Infinity;
    if (typeof body === 'number') this.#stage = body > 0 ? 'body' : 'done';
    else this.#stage = body === 'chunked' ? 'chunkSize' : 'untilClose';
  }

  #readLine(line: string): void {
    if (this.#stage === 'trailer') {
      if (line === '') this.#stage = 'done';
    } else if (this.#stage === 'chunkEnd') {
      if (line !== '') throw invalidReply('a chunk is longer than its size');
      this.#stage = 'chunkSize';
    } else {
      const size = CHUNK_LINE.exec(line)?.[1];
      if (!size) throw invalidReply("expected a chunk's size");
      this.#bytesLeft = Number.parseInt(size, 16);
      this.#stage = this.#bytesLeft > 0 ? 'chunk' : 'trailer';
    }
  }
}
