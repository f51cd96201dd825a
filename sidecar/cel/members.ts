// Checks a JSON object and finds its members, in one pass that builds no value. On the way it notes
// which members are written just as `printJson` would write them, so that a `map` can copy their bytes.
import { scanCharacter, scanValue, skipSpace } from '../codec/text/json-scanner.ts';
import { CHARACTERS_PER_UNIT, CONTAINER_UNITS, SCALAR_UNITS } from './budget.ts';

/** An object with more members than this is read whole, into a Map. */
export const MEMBERS_INDEXED_MAX = 128;

/**
 * A member takes five numbers of the index. Its name is what lies between the quotes. Unpack these where
 * they are used: V8 folds a module's own constants into a loop, but loads an exported one each time.
 */
export const MEMBER_LAYOUT = {
  NAME_START: 0,
  NAME_END: 1,
  VALUE_START: 2,
  VALUE_END: 3,
  /** The units that reading it would cost, and above `PRINT_UNITS_SHIFT` those for printing. -1 if printing might give other bytes. */
  UNITS: 4,
  MEMBER_NUMBERS: 5,
  PRINT_UNITS_SHIFT: 15,
} as const;

const { MEMBER_NUMBERS, PRINT_UNITS_SHIFT } = MEMBER_LAYOUT;
const INDEX_NUMBERS_MAX = MEMBER_NUMBERS * MEMBERS_INDEXED_MAX;
/** `textUnits` as a shift, which spares each string a division. */
const TEXT_UNITS_SHIFT = Math.log2(CHARACTERS_PER_UNIT) | 0;

/** Beyond these a member is left to the general scanner. */
const DEPTH_MAX = 16;
const NAMES_MAX = 128;
const UNITS_MAX = 2 ** PRINT_UNITS_SHIFT - 1;
const INTEGER_CHARACTERS_MAX = 40;
/** A double gives back any decimal of this length, and JavaScript writes those below 1e-6 with an exponent. */
const DECIMAL_CHARACTERS_MAX = 15;
const LEADING_ZEROS_MAX = 5;

const SPACE = 0x20;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const OPEN_LIST = 0x5b;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
/** In ASCII, `]` and `}` come this far after `[` and `{`. */
const TO_CLOSING = 2;
const PRINTED_ESCAPES = new Set(Buffer.from('"\\bfnrt'));
/** Four bytes of each literal, as a word. Of `false`, the last four. */
const [TRUE, ALSE, NULL] = ['true', 'alse', 'null'].map((word) => Buffer.from(word).readInt32LE());

// One scan's state. Passing it around would cost more than the scan of a short value.
let bytes: Buffer = Buffer.alloc(0);
let words = new DataView(bytes.buffer);
let lastLength = 0;
const standingIndex: number[] = [];
let isStandingIndexFree = false;
let readUnits = 0;
let printUnits = 0;
/** The hashes of the names in the open objects. */
const hashes = new Int32Array(NAMES_MAX);

/** While it is lent, the next object is indexed in one standing array, which overwrites the last one's index. */
export function lendIndex(isLent: boolean): void {
  isStandingIndexFree = isLent;
}

/** A view of the same bytes, which is made anew only when the buffer is another. */
export function wordsOf(source: Buffer): DataView {
  if (source !== bytes) {
    bytes = source;
    words = new DataView(source.buffer, source.byteOffset, source.length);
  }
  return words;
}

/** Equal names have equal hashes, and other names seldom do. */
export function nameHashOf(source: Buffer, start: number, end: number): number {
  const length = end - start;
  if (length === 0) return 0;
  const sample = source[start] | (source[start + (length >> 1)] << 8) | (source[end - 1] << 16);
  return Math.imul(sample ^ (length << 24), 0x9e3779b1) >> 2;
}

// Each of these returns where the value ends, or -1 if it is not as it would be printed, or not JSON at all.

/** Small enough to be inlined. Nearly every string is plain ASCII, and ends here. */
function printedString(start: number, end: number): number {
  const view = words;
  for (let at = start + 1; at + 4 <= end; at += 4) {
    // Four bytes at a time, up to the first that is a quote, a backslash, a control or not ASCII.
    const word = view.getInt32(at, true);
    const special =
      (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101) | word) & 0x80808080;
    if (special === 0) continue;
    const shift = 31 - Math.clz32(special ^ (special - 1)) - 7;
    at += shift >> 3;
    if (((word >> shift) & 0xff) !== QUOTE) return printedRest(start, at, end);
    printUnits += 1 + ((at + 1 - start) >> TEXT_UNITS_SHIFT);
    return at + 1;
  }
  return printedRest(start, Math.max(start + 1, end - 3), end);
}

/** The string that begins at `start` is plain ASCII up to `from`. */
function printedRest(start: number, from: number, end: number): number {
  let extraBytes = 0;
  for (let at = from; ; ) {
    if (at >= end) return -1;
    const byte = bytes[at];
    if (byte === QUOTE) {
      printUnits += 1 + ((at + 1 - start - extraBytes) >> TEXT_UNITS_SHIFT);
      return at + 1;
    }
    if (byte === BACKSLASH) {
      if (!PRINTED_ESCAPES.has(bytes[at + 1])) return -1;
      at += 2;
    } else if (byte >= 0x80) {
      const next = scanCharacter(bytes, at, end);
      if (next < 0) return -1;
      extraBytes += Math.min(next - at - 1, 2);
      at = next;
    } else if (byte < 0x20) return -1;
    else at++;
  }
}

function digitsEnd(start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] >= ZERO && bytes[at] <= 0x39) at++;
  return at;
}

/** An exponent is not taken, and the caller then finds no comma. */
function printedNumber(start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let at = digitsEnd(first, end);
  const isZero = bytes[first] === ZERO;
  if (at === first || (isZero && at > first + 1) || at - start > INTEGER_CHARACTERS_MAX) return -1;
  if (at < end && bytes[at] === POINT) {
    const fraction = at + 1;
    at = digitsEnd(fraction, end);
    if (at === fraction || bytes[at - 1] === ZERO || at - start > DECIMAL_CHARACTERS_MAX) return -1;
    let zeros = 0;
    while (isZero && bytes[fraction + zeros] === ZERO) zeros++;
    if (zeros > LEADING_ZEROS_MAX) return -1;
  } else if (isZero && first > start) return -1;
  printUnits += 1 + ((at - start) >> TEXT_UNITS_SHIFT);
  return at;
}

function printedValue(start: number, end: number, depth: number, firstHash: number): number {
  if (start >= end) return -1;
  const first = bytes[start];
  if (first === OPEN_OBJECT || first === OPEN_LIST) return printedContainer(start, end, depth, firstHash);
  readUnits += SCALAR_UNITS;
  if (first === QUOTE) return printedString(start, end);
  if (first <= 0x39) return printedNumber(start, end);
  printUnits++;
  if (start + 5 > end) return -1;
  if (first === 0x66) return words.getInt32(start + 1, true) === ALSE ? start + 5 : -1;
  const word = words.getInt32(start, true);
  return word === TRUE || word === NULL ? start + 4 : -1;
}

function printedContainer(start: number, end: number, depth: number, firstHash: number): number {
  const closer = bytes[start] + TO_CLOSING;
  readUnits += CONTAINER_UNITS;
  printUnits++;
  if (depth === DEPTH_MAX || start + 1 >= end) return -1;
  if (bytes[start + 1] === closer) return start + 2;
  for (let at = start + 1, hashCount = firstHash; ; at++) {
    if (closer === CLOSE_OBJECT) {
      const nameEnd = bytes[at] === QUOTE ? printedString(at, end) : -1;
      if (nameEnd < 0 || bytes[nameEnd] !== COLON || hashCount === NAMES_MAX) return -1;
      // Of two members with one name, only one would be printed.
      const hash = nameHashOf(bytes, at + 1, nameEnd - 1);
      for (let index = firstHash; index < hashCount; index++) if (hashes[index] === hash) return -1;
      hashes[hashCount++] = hash;
      at = nameEnd + 1;
    }
    at = printedValue(at, end, depth + 1, hashCount);
    if (at < 0 || at >= end) return -1;
    if (bytes[at] === closer) return at + 1;
    if (bytes[at] !== COMMA) return -1;
  }
}

/** Undefined for an object that is empty, large or not JSON. `start` is at its brace. */
export function indexMembers(source: Buffer, start: number, end: number): number[] | undefined {
  wordsOf(source);
  // Growing an array costs more than filling it, and records are much like the one before.
  // oxlint-disable-next-line unicorn/no-new-array
  const members = isStandingIndexFree ? standingIndex : new Array<number>(lastLength);
  isStandingIndexFree = false;
  for (let at = start, slot = 0; slot < INDEX_NUMBERS_MAX; ) {
    const name = source[at + 1] === QUOTE ? at + 1 : skipSpace(source, at + 1, end);
    if (source[name] !== QUOTE) break;
    readUnits = printUnits = 0;
    let nameEnd = printedString(name, end);
    let isPrinted = nameEnd >= 0;
    if (!isPrinted) nameEnd = scanValue(source, name, end);
    if (nameEnd < 0) break;
    const colon = source[nameEnd] === COLON ? nameEnd : skipSpace(source, nameEnd, end);
    if (source[colon] !== COLON) break;
    const value = source[colon + 1] > SPACE ? colon + 1 : skipSpace(source, colon + 1, end);
    let valueEnd = isPrinted ? printedValue(value, end, 0, 0) : -1;
    isPrinted = valueEnd >= 0 && (source[valueEnd] | 0x20) !== 0x65 && (readUnits | printUnits) <= UNITS_MAX;
    if (!isPrinted) valueEnd = scanValue(source, value, end);
    if (valueEnd < 0) break;
    members[slot++] = name + 1;
    members[slot++] = nameEnd - 1;
    members[slot++] = value;
    members[slot++] = valueEnd;
    members[slot++] = isPrinted ? readUnits | (printUnits << PRINT_UNITS_SHIFT) : -1;
    at = source[valueEnd] === COMMA ? valueEnd : skipSpace(source, valueEnd, end);
    if (at >= end) break;
    if (source[at] === CLOSE_OBJECT && skipSpace(source, at + 1, end) === end) {
      if (slot < members.length) members.length = slot;
      lastLength = slot;
      return members;
    }
    if (source[at] !== COMMA) break;
  }
  return undefined;
}
