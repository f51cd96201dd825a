// Between JSON and CEL values. JSON.parse would round large integers, and its objects would confuse
// the evaluator when a record has a field named `constructor`. Here integers are bigints and objects Maps.
import { Optional } from '@marcbachmann/cel-js';
import { Duration, UnsignedInt } from '@marcbachmann/cel-js/evaluator';
import { formatBytes } from '../../crds/units.ts';
import { CONTAINER_UNITS, SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { printDuration } from './time.ts';

/** Converting digits to a bigint is worse than linear. */
const INTEGER_DIGITS_MAX = 1000;
const DIGITS_EXACT_IN_A_DOUBLE = 15;
const SHORT_STRING_BYTES = 32;
/** A string that is built by appending takes many times its length until it is written out. */
const CHUNK_CHARACTERS = 16 * 1024;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const CLOSE_LIST = 0x5d;
const CLOSE_OBJECT = 0x7d;

/** Names and short values repeat, in a record and from one to the next. Sharing them saves time and memory. */
const recentStrings: string[] = Array.from({ length: 1024 }, () => '');

let offset = 0;

/** Builds the value that begins at `start`. The bytes must have passed `scanValue`. */
export function readJson(bytes: Buffer, start: number, end: number): unknown {
  offset = start;
  return readValue(bytes, end);
}

/** In checked JSON, commas and colons tell nothing that the order of values does not. */
function nextToken(bytes: Buffer): number {
  let byte = bytes[offset];
  while (byte <= 0x20 || byte === 0x2c || byte === 0x3a) byte = bytes[++offset];
  return byte;
}

function readValue(bytes: Buffer, end: number): unknown {
  const first = nextToken(bytes);
  spend(first === 0x7b || first === 0x5b ? CONTAINER_UNITS : SCALAR_UNITS);
  switch (first) {
    case QUOTE:
      return readString(bytes);
    case 0x7b: {
      const map = new Map<string, unknown>();
      for (offset++; nextToken(bytes) !== CLOSE_OBJECT; ) map.set(readString(bytes), readValue(bytes, end));
      offset++;
      return map;
    }
    case 0x5b: {
      const list: unknown[] = [];
      for (offset++; nextToken(bytes) !== CLOSE_LIST; ) list.push(readValue(bytes, end));
      offset++;
      return list;
    }
    case 0x74:
      offset += 'true'.length;
      return true;
    case 0x66:
      offset += 'false'.length;
      return false;
    case 0x6e:
      offset += 'null'.length;
      return null;
    default:
      return readNumber(bytes, end);
  }
}

function readString(bytes: Buffer): string {
  const start = offset + 1;
  let end = start;
  let bits = 0;
  let hash = 0;
  let escaped = false;
  for (let byte = bytes[end]; byte !== QUOTE; byte = bytes[++end]) {
    bits |= byte;
    hash = (hash * 31 + byte) | 0;
    if (byte === BACKSLASH) {
      escaped = true;
      end++;
    }
  }
  offset = end + 1;
  if (escaped) return JSON.parse(bytes.toString('utf8', start - 1, end + 1)) as string;
  if (bits > 0x7f || end - start > SHORT_STRING_BYTES) return bytes.toString('utf8', start, end);
  return sharedString(bytes, start, end, hash);
}

/** UTF-8 as a string. */
export function readText(bytes: Buffer, start: number, end: number): string {
  if (end - start > SHORT_STRING_BYTES) return bytes.toString('utf8', start, end);
  let bits = 0;
  let hash = 0;
  for (let at = start; at < end; at++) {
    bits |= bytes[at];
    hash = (hash * 31 + bytes[at]) | 0;
  }
  return bits > 0x7f ? bytes.toString('utf8', start, end) : sharedString(bytes, start, end, hash);
}

function sharedString(bytes: Buffer, start: number, end: number, hash: number): string {
  const slot = hash & (recentStrings.length - 1);
  const recent = recentStrings[slot];
  let same = 0;
  while (same < recent.length && recent.charCodeAt(same) === bytes[start + same]) same++;
  if (same !== recent.length || same !== end - start)
    recentStrings[slot] = bytes.toString('latin1', start, end);
  return recentStrings[slot];
}

function readNumber(bytes: Buffer, end: number): bigint | number {
  const start = offset;
  const negative = bytes[start] === 0x2d;
  let whole = true;
  let magnitude = 0;
  for (offset += negative ? 1 : 0; offset < end; offset++) {
    const byte = bytes[offset];
    if (byte >= 0x30 && byte <= 0x39) magnitude = magnitude * 10 + (byte - 0x30);
    else if (byte === 0x2e || byte === 0x2b || byte === 0x2d || (byte | 0x20) === 0x65) whole = false;
    else break;
  }
  const short = offset - start <= DIGITS_EXACT_IN_A_DOUBLE;
  if (whole && short) return BigInt(negative ? -magnitude : magnitude);
  const text = bytes.toString('latin1', start, offset);
  // Some producers write every number with a point, and a long id must survive that too.
  const digits = short ? undefined : /^(-?\d{15,})(?:\.0+)?$/.exec(text)?.[1];
  if (!digits) return Number(text);
  if (digits.length > INTEGER_DIGITS_MAX)
    throw new Error(`an integer has more than ${INTEGER_DIGITS_MAX} digits`);
  return BigInt(digits);
}

/** Compact JSON for a CEL value. It gives up early, since a value may hold one large part many times. */
export function printJson(value: unknown, bytesMax = Number.POSITIVE_INFINITY): Buffer {
  const chunks: Buffer[] = [];
  let bytes = 0;
  let text = '';
  const flush = (): void => {
    const chunk = Buffer.from(text);
    chunks.push(chunk);
    bytes += chunk.length;
    text = '';
    if (bytes > bytesMax) throw tooLarge(bytesMax);
  };
  const print = (part: unknown): void => {
    spend(1);
    if (Array.isArray(part)) {
      text += '[';
      for (let index = 0; index < part.length; index++) {
        if (index > 0) text += ',';
        print(part[index]);
      }
      text += ']';
    } else if (part instanceof Map) {
      let separator = '{';
      for (const [key, member] of part) {
        text += separator;
        print(typeof key === 'string' ? key : String(key));
        text += ':';
        print(member);
        separator = ',';
      }
      text += part.size > 0 ? '}' : '{}';
    } else if (part instanceof Optional) {
      print(part.orValue(null));
    } else {
      // Printing it would make three copies, only to refuse them.
      if (typeof part === 'string' && part.length > bytesMax) throw tooLarge(bytesMax);
      const scalar = printScalar(part);
      spendOnText(scalar.length);
      text += scalar;
    }
    if (text.length > CHUNK_CHARACTERS) flush();
  };
  print(value);
  flush();
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, bytes);
}

export function tooLarge(bytesMax: number): Error {
  return new Error(`the result is larger than ${formatBytes(bytesMax)}`);
}

function printScalar(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number' && !Number.isFinite(value)) throw new Error(`JSON cannot hold ${value}`);
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') return `${value}`;
  if (value === null) return 'null';
  if (value instanceof UnsignedInt) return `${value.value}`;
  if (value instanceof Date) return `"${value.toISOString()}"`;
  if (value instanceof Duration) return `"${printDuration(value)}"`;
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString('base64')}"`;
  throw new Error(`JSON cannot hold a ${typeName(value)}`);
}

/** CEL's name for the type of a value. */
export function typeName(value: unknown): string {
  if (typeof value === 'string') return 'string';
  if (typeof value === 'bigint') return 'int';
  if (typeof value === 'number') return 'double';
  if (typeof value === 'boolean') return 'bool';
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'list';
  if (value instanceof Map) return 'map';
  if (value instanceof Uint8Array) return 'bytes';
  if (value instanceof UnsignedInt) return 'uint';
  if (value instanceof Date) return 'timestamp';
  if (value instanceof Duration) return 'duration';
  return value instanceof Optional ? 'optional' : 'type';
}
