// Cuts UTF-8 text into records without parsing and printing it, so every byte stays as it came. Each
// function throws a Problem that names the line; records added before it must then be dropped.
import { isUtf8 } from 'node:buffer';
import { formatBytes } from '../../../crds/units.ts';
import { lastFault, scanCharacter, scanValue, skipSpace } from './json-scanner.ts';
import { Problem, problemAt } from '../problem.ts';

/** An EntryWriter or a WriteBatch is one. */
export interface RecordSink {
  add(bytes: Buffer, start: number, end: number): void;
}

export type Splitter = (
  bytes: Buffer,
  start: number,
  end: number,
  into: RecordSink,
  recordBytesMax: number,
) => void;

const LF = 0x0a;
const CR = 0x0d;
const RECORD_SEPARATOR = 0x1e;
const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const CLOSE_OBJECT = 0x7d;

/** What people write in place of JSON. The text itself stays out of the message, which may be logged. */
const HINTS: readonly (readonly [RegExp, string])[] = [
  [/^(\/[/*]|#)/, 'JSON has no comments'],
  [/^(NaN|Infinity)/, 'JSON has no NaN or Infinity'],
  [/^```/, 'leave out the Markdown fence'],
  [/^'/, 'JSON strings take double quotes'],
  [/^[,\]}]/, 'look for a stray comma or bracket'],
];
const NEAR_BYTES = 8;

/** Whether the bytes are exactly one JSON value, with any white space around it. */
export function isJson(bytes: Buffer, start = 0, end: number = bytes.length): boolean {
  const valueEnd = scanValue(bytes, start, end);
  return valueEnd >= 0 && skipSpace(bytes, valueEnd, end) === end;
}

/** One value is one record; an array gives a record for each element. White space around them is left out. */
export const splitJson: Splitter = (bytes, start, end, into, recordBytesMax) => {
  const at = skipSpace(bytes, addTopValue(bytes, start, start, end, into, recordBytesMax), end);
  if (at < end) throw invalidJson('more follows the value', bytes, start, at, end);
};

/** As `splitJson`, for any number of values in a row. */
export const splitJsonValues: Splitter = (bytes, start, end, into, recordBytesMax) => {
  let at = start;
  do {
    const valueEnd = addTopValue(bytes, start, at, end, into, recordBytesMax);
    at = skipSpace(bytes, valueEnd, end);
    // Files that were joined keep the mark that each began with.
    if (hasByteOrderMark(bytes, at, end)) at = skipSpace(bytes, at + 3, end);
    if (at < end && at === valueEnd && !isClosed(bytes[at - 1])) {
      throw invalidJson('expected white space between two values', bytes, start, at, end);
    }
  } while (at < end);
};

/** RFC 7464: each value follows the record separator, 0x1E. */
export const splitJsonSequence: Splitter = (bytes, start, end, into, recordBytesMax) => {
  for (let at = skipSpace(bytes, start, end); at < end; ) {
    if (bytes[at] !== RECORD_SEPARATOR) throw invalidJson('expected the byte 0x1E', bytes, start, at, end);
    const stop = find(bytes, RECORD_SEPARATOR, at + 1, end);
    at = skipSpace(bytes, at + 1, stop);
    if (at === stop) continue;
    const valueEnd = addValue(bytes, start, at, stop, into, recordBytesMax);
    if (valueEnd === stop && !isClosed(bytes[stop - 1])) {
      throw invalidJson('expected a line feed after the value', bytes, start, stop, stop);
    }
    at = skipSpace(bytes, valueEnd, stop);
  }
};

/** One JSON value a line. Blank lines, and white space around a value, are left out. */
export const splitJsonLines: Splitter = (bytes, start, end, into, recordBytesMax) => {
  const lineEnd = lineEndOf(bytes, start, end);
  for (let at = skipSpace(bytes, start, end); at < end; at = skipSpace(bytes, at, end)) {
    // Files that were joined keep the mark that each began with.
    if (hasByteOrderMark(bytes, at, end)) at += 3;
    else {
      const stop = find(bytes, lineEnd, at, end);
      if (bytes[at] === OPEN_ARRAY && skipSpace(bytes, at + 1, stop) === stop) {
        const cause = 'an array over several lines needs Content-Type: application/json';
        throw invalidJson(cause, bytes, start, at, stop);
      }
      at = skipSpace(bytes, addValue(bytes, start, at, stop, into, recordBytesMax), stop);
      if (at < stop) throw invalidJson('expected one value on a line', bytes, start, at, stop);
    }
  }
};

/** One record a line, without its line end. Lines of nothing but white space are left out. */
export const splitLines: Splitter = (bytes, start, end, into, recordBytesMax) => {
  if (!isUtf8(bytes.subarray(start, end))) {
    let at = start;
    while (at >= 0) at = bytes[at] < 0x80 ? at + 1 : scanCharacter(bytes, at, end);
    throw problemAt(400, lastFault(), bytes, start, ~at);
  }
  const lineEnd = lineEndOf(bytes, start, end);
  for (let at = start; at < end; ) {
    const next = find(bytes, lineEnd, at, end);
    if (hasByteOrderMark(bytes, at, next)) at += 3;
    let stop = next;
    while (stop > at && bytes[stop - 1] === CR) stop--;
    if (stop - at > recordBytesMax) throw problemAt(413, tooLarge(recordBytesMax), bytes, start, at);
    if (skipSpace(bytes, at, stop) < stop) into.add(bytes, at, stop);
    at = next + 1;
  }
};

/** The body is the record. */
export const keepWhole: Splitter = (bytes, start, end, into, recordBytesMax) => {
  if (end - start > recordBytesMax) throw new Problem(413, tooLarge(recordBytesMax));
  into.add(bytes, start, end);
};

export function hasByteOrderMark(bytes: Buffer, start: number, end: number): boolean {
  return end - start >= 3 && bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf;
}

/** Whether a value with this last byte shows its own end, as a number or a word does not. */
function isClosed(lastByte: number): boolean {
  return lastByte === CLOSE_OBJECT || lastByte === CLOSE_ARRAY || lastByte === QUOTE;
}

/** Adds the next value, or each element if it is an array, and returns where it ends. */
function addTopValue(
  bytes: Buffer,
  textStart: number,
  start: number,
  end: number,
  into: RecordSink,
  recordBytesMax: number,
): number {
  let at = skipSpace(bytes, start, end);
  if (at === end) throw new Problem(400, 'the body is empty: expected a JSON value', { line: 1 });
  if (bytes[at] !== OPEN_ARRAY) return addValue(bytes, textStart, at, end, into, recordBytesMax);
  at = skipSpace(bytes, at + 1, end);
  if (at < end && bytes[at] === CLOSE_ARRAY) return at + 1;
  for (;;) {
    at = skipSpace(bytes, addValue(bytes, textStart, at, end, into, recordBytesMax), end);
    if (at < end && bytes[at] === CLOSE_ARRAY) return at + 1;
    if (at === end || bytes[at] !== COMMA)
      throw invalidJson('expected "," or "]"', bytes, textStart, at, end);
    at = skipSpace(bytes, at + 1, end);
  }
}

function addValue(
  bytes: Buffer,
  textStart: number,
  start: number,
  end: number,
  into: RecordSink,
  recordBytesMax: number,
): number {
  const valueEnd = scanValue(bytes, start, end);
  if (valueEnd < 0) throw invalidJson(lastFault(), bytes, textStart, ~valueEnd, end);
  if (valueEnd - start > recordBytesMax)
    throw problemAt(413, tooLarge(recordBytesMax), bytes, textStart, start);
  into.add(bytes, start, valueEnd);
  return valueEnd;
}

/** A lone CR ends lines only in a text that has no LF, as old Mac programs save it. */
function lineEndOf(bytes: Buffer, start: number, end: number): number {
  return find(bytes, LF, start, end) < end ? LF : CR;
}

function find(bytes: Buffer, byte: number, start: number, end: number): number {
  const at = bytes.indexOf(byte, start);
  return at < 0 || at > end ? end : at;
}

function invalidJson(cause: string, bytes: Buffer, start: number, at: number, end: number): Problem {
  const near = bytes.toString('latin1', at, Math.min(end, at + NEAR_BYTES));
  const hint = HINTS.find(([pattern]) => pattern.test(near))?.[1];
  const message =
    at >= end
      ? `it is cut short: ${cause}`
      : hint && cause.startsWith('expected')
        ? `${cause}; ${hint}`
        : cause;
  return problemAt(400, `invalid JSON: ${message}`, bytes, start, at);
}

function tooLarge(recordBytesMax: number): string {
  return `the record is larger than limits.recordBytes (${formatBytes(recordBytesMax)})`;
}
