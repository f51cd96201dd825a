// How records become text. Whatever its bytes, a record is exactly one line, or one element of an array.
import { isUtf8 } from 'node:buffer';
import { returnBuffer } from '../../base/buffer-pool.ts';
import { resizeBuffer } from '../../base/byte-buffer.ts';
import { copyBytes, NO_BYTES } from '../../base/bytes.ts';
import type { LogRecord } from '../../record/entry.ts';
import { hasByteOrderMark, isJson } from './split.ts';

const LF = 0x0a;
const CR = 0x0d;
const TAB = 0x09;
const SPACE = 0x20;
const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const TEXT_BYTES_MIN = 64 * 1024;
const NULL = Buffer.from('null');
const CLOSE_OBJECT = Buffer.from('}');

/** A value as one line of JSON: itself if it is JSON, else a string if it is UTF-8, else `{"base64"}`. */
export function jsonOf({ value, contentType }: LogRecord): Buffer {
  if (!value) return NULL;
  const start = hasByteOrderMark(value, 0, value.length) ? 3 : 0;
  if (isJson(value, start)) {
    if (!hasLineBreak(value)) return start ? value.subarray(start) : value;
    // Plain text keeps its line breaks, even when it happens to be JSON.
    if (!contentType.startsWith('text/plain')) return joinLines(value.subarray(start));
  }
  return Buffer.from(JSON.stringify(textOrBase64(value)));
}

export function isLine(bytes: Buffer): boolean {
  return !hasLineBreak(bytes) && isUtf8(bytes);
}

/** As `jsonOf`, except that a line of text stays as it is. */
export function lineOf(record: LogRecord): Buffer {
  const { value } = record;
  return value?.length && isLine(value) ? value : jsonOf(record);
}

/** One line of JSON with the record's value and everything else that is known of it. */
export function envelopeOf(record: LogRecord): Buffer {
  const { label, key, headers, contentType, receivedAtMs } = record;
  const head = JSON.stringify({
    [label.space === 'stream' ? 'stream' : 'topic']: label.name,
    receivedAt: new Date(receivedAtMs).toISOString(),
    contentType,
    key: key && textOrBase64(key),
    headers: headers.map(([name, value]) => [name, value && textOrBase64(value)]),
  });
  return Buffer.concat([Buffer.from(`${head.slice(0, -1)},"value":`), jsonOf(record), CLOSE_OBJECT]);
}

/** Records as text, in a pooled buffer. */
export class Text {
  #buffer: Buffer = NO_BYTES;
  #length = 0;

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  /** Copies `part`, so it need last only for the call. */
  add(part: Buffer, separator: number): void {
    const end = this.#length + part.length;
    if (end >= this.#buffer.length) {
      // A power of two, so that the pool nearly always has one.
      this.#buffer = resizeBuffer(
        this.#buffer,
        this.#length,
        Math.max(2 ** (32 - Math.clz32(end)), TEXT_BYTES_MIN),
      );
    }
    copyBytes(part, 0, part.length, this.#buffer, this.#length);
    this.#buffer[end] = separator;
    this.#length = end + 1;
  }

  clear(): void {
    this.#length = 0;
  }

  /** Only when nothing can still be reading `bytes`. */
  release(): void {
    returnBuffer(this.#buffer);
  }
}

/** Each record is copied before the next is asked for. */
export function encodeLines(records: Iterable<LogRecord>, envelope: boolean, text = new Text()): Text {
  for (const record of records) text.add(envelope ? envelopeOf(record) : lineOf(record), LF);
  return text;
}

/** As `encodeLines`. There is at least one record. */
export function encodeArray(records: Iterable<LogRecord>, envelope: boolean, text = new Text()): Text {
  text.add(NO_BYTES, OPEN_ARRAY);
  for (const record of records) text.add(envelope ? envelopeOf(record) : jsonOf(record), COMMA);
  const { bytes } = text;
  bytes[bytes.length - 1] = CLOSE_ARRAY;
  return text;
}

function textOrBase64(bytes: Buffer): string | { base64: string } {
  return isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString('base64') };
}

function hasLineBreak(bytes: Buffer): boolean {
  return bytes.includes(LF) || bytes.includes(CR);
}

/** In valid JSON a line break lies between tokens, so it can go, and the indentation after it too. */
function joinLines(json: Buffer): Buffer {
  const line = Buffer.allocUnsafe(json.length);
  let length = 0;
  let indenting = false;
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    indenting = byte === LF || byte === CR || (indenting && (byte === SPACE || byte === TAB));
    if (!indenting) line[length++] = byte;
  }
  return line.subarray(0, length);
}
