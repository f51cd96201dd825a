// Finds where a JSON value (RFC 8259, in UTF-8) ends, checking every byte and building nothing.
// A scan returns the offset after the value or, on a fault, the complement (`~`) of the fault's offset.

export const JSON_DEPTH_MAX = 1000;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const MINUS = 0x2d;
const ZERO = 0x30;
const OPEN_ARRAY = 0x5b;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
/** A closing bracket's code is its opening one's plus this. */
const TO_CLOSING = 2;

const PLAIN_IN_STRING = new Uint8Array(256).fill(1, 0x20, 0x80);
PLAIN_IN_STRING[QUOTE] = 0;
PLAIN_IN_STRING[BACKSLASH] = 0;
const SHORT_ESCAPES = Buffer.from('"\\/bfnrt');
const HEX_DIGITS = Buffer.from('0123456789abcdefABCDEF');
const TRUE = Buffer.from('true');
const FALSE = Buffer.from('false');
const NULL = Buffer.from('null');

const closers = new Uint8Array(JSON_DEPTH_MAX);
let cause = '';

/** What was wrong in the last scan that failed. */
export function lastFault(): string {
  return cause;
}

function fault(at: number, what: string): number {
  cause = what;
  return ~at;
}

export function skipSpace(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end) {
    const byte = bytes[at];
    if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) break;
    at++;
  }
  return at;
}

export function scanValue(bytes: Buffer, start: number, end: number): number {
  let at = start;
  let depth = 0;
  for (;;) {
    at = skipSpace(bytes, at, end);
    if (at >= end) return fault(end, 'expected a value');
    const first = bytes[at];
    if (first === QUOTE) at = scanString(bytes, at + 1, end);
    else if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      if (depth === JSON_DEPTH_MAX) return fault(at, `nested more than ${JSON_DEPTH_MAX} deep`);
      at = skipSpace(bytes, at + 1, end);
      if (at < end && bytes[at] === first + TO_CLOSING) at++;
      else {
        closers[depth++] = first + TO_CLOSING;
        if (first === OPEN_OBJECT) at = scanName(bytes, at, end);
        if (at < 0) return at;
        continue;
      }
    } else if (first === MINUS || isDigit(first)) at = scanNumber(bytes, at, end);
    else at = scanWord(bytes, at, end, first === 0x74 ? TRUE : first === 0x66 ? FALSE : NULL);
    if (at < 0) return at;

    for (;;) {
      if (depth === 0) return at;
      const closer = closers[depth - 1];
      at = skipSpace(bytes, at, end);
      const next = at < end ? bytes[at] : 0;
      if (next === COMMA) {
        at = closer === CLOSE_OBJECT ? scanName(bytes, skipSpace(bytes, at + 1, end), end) : at + 1;
        if (at < 0) return at;
        break;
      }
      if (next !== closer)
        return fault(at, closer === CLOSE_OBJECT ? 'expected "," or "}"' : 'expected "," or "]"');
      at++;
      depth--;
    }
  }
}

/** A member's name and its colon. */
function scanName(bytes: Buffer, start: number, end: number): number {
  if (start >= end || bytes[start] !== QUOTE) return fault(start, 'expected a name in double quotes');
  const nameEnd = scanString(bytes, start + 1, end);
  if (nameEnd < 0) return nameEnd;
  const at = skipSpace(bytes, nameEnd, end);
  return at < end && bytes[at] === COLON ? at + 1 : fault(at, 'expected ":"');
}

function scanString(bytes: Buffer, start: number, end: number): number {
  const plain = PLAIN_IN_STRING;
  let at = start;
  for (;;) {
    while (
      at + 4 <= end &&
      (plain[bytes[at]] & plain[bytes[at + 1]] & plain[bytes[at + 2]] & plain[bytes[at + 3]]) !== 0
    ) {
      at += 4;
    }
    while (at < end && plain[bytes[at]] !== 0) at++;
    if (at >= end) return fault(end, 'expected the closing quote of a string');
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte < 0x20) return fault(at, 'a line end, tab or control character in a string must be escaped');
    at = byte === BACKSLASH ? scanEscape(bytes, at + 1, end) : scanCharacter(bytes, at, end);
    if (at < 0) return at;
  }
}

function scanEscape(bytes: Buffer, start: number, end: number): number {
  if (start < end && isOneOf(SHORT_ESCAPES, bytes[start])) return start + 1;
  if (start >= end || bytes[start] !== 0x75)
    return fault(start, 'expected an escape such as \\n, \\\\ or \\u00e9');
  for (let at = start + 1; at < start + 5; at++) {
    if (at >= end || !isOneOf(HEX_DIGITS, bytes[at])) return fault(at, 'expected four hex digits after \\u');
  }
  return start + 5;
}

/** One character of two to four bytes, by the table of well-formed sequences in Unicode, section 3.9. */
export function scanCharacter(bytes: Buffer, start: number, end: number): number {
  const lead = bytes[start];
  const next = start + (lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4);
  let valid = lead >= 0xc2 && lead <= 0xf4 && next <= end;
  let low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  let high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  for (let at = start + 1; valid && at < next; at++, low = 0x80, high = 0xbf) {
    valid = bytes[at] >= low && bytes[at] <= high;
  }
  return valid
    ? next
    : fault(start, 'the text is not UTF-8; convert it, or declare its charset in Content-Type');
}

function scanNumber(bytes: Buffer, start: number, end: number): number {
  let at = bytes[start] === MINUS ? start + 1 : start;
  if (at + 1 < end && bytes[at] === ZERO && isDigit(bytes[at + 1])) {
    return fault(at, 'a number cannot start with 0');
  }
  at = scanDigits(bytes, at, end);
  if (at >= 0 && at < end && bytes[at] === 0x2e) at = scanDigits(bytes, at + 1, end);
  if (at >= 0 && at < end && (bytes[at] | 0x20) === 0x65) {
    const signed = at + 1 < end && (bytes[at + 1] === 0x2b || bytes[at + 1] === MINUS);
    at = scanDigits(bytes, at + (signed ? 2 : 1), end);
  }
  return at;
}

function scanDigits(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && isDigit(bytes[at])) at++;
  return at > start ? at : fault(at, 'expected a digit');
}

function scanWord(bytes: Buffer, start: number, end: number, word: Buffer): number {
  for (let index = 0; index < word.length; index++) {
    if (start + index >= end) return fault(end, 'expected a value');
    if (bytes[start + index] !== word[index]) return fault(start, 'expected a value');
  }
  return start + word.length;
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= 0x39;
}

function isOneOf(set: Buffer, byte: number): boolean {
  for (let index = 0; index < set.length; index++) if (set[index] === byte) return true;
  return false;
}
