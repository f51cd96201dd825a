import { isUtf8 } from 'node:buffer';
import { resizeBuffer } from '../../base/byte-buffer.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { MalformedError } from '../protobuf/reader.ts';

/** Protobuf can be thirteen times as long in JSON. */
export const JSON_BYTES_MAX = 32 * 1024 * 1024;
const KEPT_BYTES_MAX = 1024 * 1024;
/** Room for any key or number with its punctuation, so that those are written unchecked. */
const SLACK_BYTES = 96;

/** A string is escaped in pieces, each with room for the worst case. */
const PIECE_BYTES = 16 * 1024;
const ESCAPE_BYTES_MAX = 6;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const ZERO = 0x30;
const HEX = Buffer.from('0123456789abcdef');
const LETTER_U = 0x75;
/** What follows the backslash in each byte's escape; 0 for a byte that needs none. */
const ESCAPE_LETTERS = Uint8Array.from({ length: 256 }, (_, code) => {
  const quoted = JSON.stringify(String.fromCharCode(code));
  return quoted[1] === '\\' ? quoted.charCodeAt(2) : 0;
});

export function wordsOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Writes JSON's scalars from protobuf's, into one buffer that is used again. */
export class JsonWriter {
  bytes: Buffer = NO_BYTES;
  length = 0;
  #words = wordsOf(NO_BYTES);

  reset(): void {
    this.length = 0;
    if (this.bytes.length > KEPT_BYTES_MAX) this.#replace(0);
  }

  /** Makes room for `bytes`, and for one key and one small value more. */
  ensure(bytes: number): void {
    const needed = this.length + bytes + SLACK_BYTES;
    if (needed <= this.bytes.length) return;
    if (needed > JSON_BYTES_MAX) throw new MalformedError('the export is too large as JSON');
    this.#replace(Math.min(Math.max(needed, 2 * this.length), JSON_BYTES_MAX));
  }

  byte(byte: number): void {
    this.bytes[this.length++] = byte;
  }

  ascii(text: string): void {
    for (let index = 0; index < text.length; index++) this.byte(text.charCodeAt(index));
  }

  key(words: Int32Array, length: number): void {
    const target = this.#words;
    const at = this.length;
    for (let index = 0; index < words.length; index++) target.setInt32(at + 4 * index, words[index], true);
    this.length = at + length;
  }

  /** Bytes that are not UTF-8 become U+FFFD. */
  string(source: Buffer, words: DataView, start: number, end: number): void {
    const mark = this.length;
    if (this.#quote(source, words, start, end) || isUtf8(source.subarray(start, end))) return;
    this.length = mark;
    const mended = Buffer.from(source.toString('utf8', start, end));
    this.#quote(mended, wordsOf(mended), 0, mended.length);
  }

  hex(source: Buffer, start: number, end: number): void {
    this.ensure(2 * (end - start));
    const bytes = this.bytes;
    let at = this.length;
    bytes[at++] = QUOTE;
    for (let from = start; from < end; from++) {
      bytes[at++] = HEX[source[from] >>> 4];
      bytes[at++] = HEX[source[from] & 15];
    }
    bytes[at++] = QUOTE;
    this.length = at;
  }

  base64(source: Buffer, start: number, end: number): void {
    const text = `"${source.toString('base64', start, end)}"`;
    this.ensure(text.length);
    this.length += this.bytes.write(text, this.length, 'latin1');
  }

  double(value: number): void {
    if (!Number.isFinite(value)) this.ascii(`"${value}"`);
    else this.ascii(Object.is(value, -0) ? '-0' : String(value));
  }

  int32(value: number): void {
    if (value >= 0 && value < 1e9) this.#digits(value, digitCount(value));
    else this.ascii(String(value));
  }

  /** A 64-bit number as a decimal string, from its unsigned halves, without a BigInt. */
  int64(low: number, high: number, signed: boolean): void {
    this.byte(QUOTE);
    if (signed && high >= 2 ** 31) {
      this.byte(0x2d);
      high = (~high + (low === 0 ? 1 : 0)) >>> 0;
      low = -low >>> 0;
    }
    // Long division by a million, whose every step stays below 2^53.
    const highMillions = Math.floor(high / 1e6);
    const rest = (high - highMillions * 1e6) * 2 ** 32 + low;
    const restMillions = Math.floor(rest / 1e6);
    const millions = highMillions * 2 ** 32 + restMillions;
    const last = (rest - restMillions * 1e6) | 0;
    const first = Math.floor(millions / 1e7) | 0;
    const middle = (millions - first * 1e7) | 0;
    if (first > 0) this.#digits(first, digitCount(first));
    if (millions > 0) this.#digits(middle, first > 0 ? 7 : digitCount(middle));
    this.#digits(last, millions > 0 ? 6 : digitCount(last));
    this.byte(QUOTE);
  }

  #digits(value: number, count: number): void {
    const bytes = this.bytes;
    const start = this.length;
    for (let at = start + count - 1, rest = value | 0; at >= start; at--) {
      const tens = (rest / 10) | 0;
      bytes[at] = ZERO + rest - 10 * tens;
      rest = tens;
    }
    this.length = start + count;
  }

  /** Writes a quoted string, and returns whether all of it was ASCII. */
  #quote(source: Buffer, words: DataView, start: number, end: number): boolean {
    let seen = 0;
    this.byte(QUOTE);
    for (let from = start; from < end; from += PIECE_BYTES) {
      const stop = Math.min(from + PIECE_BYTES, end);
      this.ensure(ESCAPE_BYTES_MAX * (stop - from));
      seen |= this.#escape(source, words, from, stop);
    }
    this.byte(QUOTE);
    return (seen & 0x80808080) === 0;
  }

  /** Returns the bytes, ORed together into a word. */
  #escape(source: Buffer, words: DataView, start: number, end: number): number {
    const bytes = this.bytes;
    const target = this.#words;
    let at = this.length;
    let seen = 0;
    for (let from = start; from < end; ) {
      // Four bytes at a time. The lowest bit of `special` marks the first that needs an escape.
      for (; from + 4 <= end; from += 4, at += 4) {
        const word = words.getInt32(from, true);
        const below = ((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101);
        const special = below & ~word & 0x80808080;
        target.setInt32(at, word, true);
        seen |= word;
        if (special === 0) continue;
        const plain = (31 - Math.clz32(special & -special)) >>> 3;
        from += plain;
        at += plain;
        break;
      }
      if (from === end) break;
      const byte = source[from++];
      const letter = ESCAPE_LETTERS[byte];
      seen |= byte;
      bytes[at++] = letter === 0 ? byte : BACKSLASH;
      if (letter !== 0) bytes[at++] = letter;
      if (letter === LETTER_U) {
        bytes[at++] = bytes[at++] = ZERO;
        bytes[at++] = HEX[byte >>> 4];
        bytes[at++] = HEX[byte & 15];
      }
    }
    this.length = at;
    return seen;
  }

  #replace(bytes: number): void {
    this.bytes = resizeBuffer(this.bytes, this.length, bytes);
    this.#words = wordsOf(this.bytes);
  }
}

function digitCount(value: number): number {
  let count = 1;
  for (let limit = 10; value >= limit; limit *= 10) count++;
  return count;
}
