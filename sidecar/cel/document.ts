import { isUtf8 } from 'node:buffer';
import { matchesBytes } from '../base/bytes.ts';
import { lastFault, scanValue, skipSpace } from '../codec/text/json-scanner.ts';
import { spendOnText } from './budget.ts';
import { readJson } from './json.ts';

/** An object with more members than this is read whole, into a Map. */
const MEMBERS_INDEXED_MAX = 128;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** Checks an object, and gives for each member the start and end of its name and the start of its value. */
function indexMembers(bytes: Buffer, start: number, end: number): number[] | undefined {
  const members: number[] = [];
  for (let at = start; members.length < 3 * MEMBERS_INDEXED_MAX; ) {
    const name = skipSpace(bytes, at + 1, end);
    const nameEnd = bytes[name] === QUOTE ? scanValue(bytes, name, end) : -1;
    if (nameEnd < 0) break;
    const colon = skipSpace(bytes, nameEnd, end);
    const valueEnd = bytes[colon] === 0x3a ? scanValue(bytes, colon + 1, end) : -1;
    if (valueEnd < 0) break;
    members.push(name + 1, nameEnd - 1, colon + 1);
    at = skipSpace(bytes, valueEnd, end);
    if (bytes[at] === CLOSE_OBJECT && skipSpace(bytes, at + 1, end) === end) return members;
    if (bytes[at] !== 0x2c) break;
  }
  return undefined;
}

/**
 * Bytes as a CEL value, read only as far as an expression looks: a filter on one field builds that
 * field alone. Bytes that are declared to be JSON must be. Any others are JSON if they are an object
 * or a list, else a string, else bytes.
 */
export class Document {
  readonly #bytes: Buffer;
  readonly #start: number;
  readonly #end: number;
  readonly #declaredJson: boolean;
  /** Why the bytes are not JSON: empty if they are, and undefined until they have been checked. */
  #fault: string | undefined;
  #members: number[] | undefined;
  #memberValues: unknown[] | undefined;
  #value: unknown;
  #text: string | undefined;

  constructor(bytes: Buffer, start: number, end: number, declaredJson: boolean) {
    const marked = end - start >= BYTE_ORDER_MARK.length && matchesBytes(bytes, start, BYTE_ORDER_MARK);
    this.#bytes = bytes;
    this.#start = marked ? start + BYTE_ORDER_MARK.length : start;
    this.#end = end;
    this.#declaredJson = declaredJson;
  }

  get isJson(): boolean {
    this.#fault ??= this.#check();
    return this.#fault === '';
  }

  value(): unknown {
    if (this.#value !== undefined) return this.#value;
    if (this.isJson) {
      this.#value = readJson(this.#bytes, this.#start, this.#end);
    } else if (this.#declaredJson) {
      throw new Error(`the value is not JSON: ${this.#fault}`);
    } else {
      const bytes = this.#bytes.subarray(this.#start, this.#end);
      this.#value = isUtf8(bytes) ? this.text() : bytes;
    }
    return this.#value;
  }

  /** What a string function sees: a JSON string's content, or else all the bytes as text. */
  text(): string {
    if (this.#text !== undefined) return this.#text;
    spendOnText(this.#end - this.#start);
    const quoted =
      this.#declaredJson && this.#bytes[skipSpace(this.#bytes, this.#start, this.#end)] === QUOTE;
    this.#text = quoted ? (this.value() as string) : this.#bytes.toString('utf8', this.#start, this.#end);
    return this.#text;
  }

  /** All the bytes, as they came, but for a byte-order mark. */
  bytes(): Uint8Array {
    return this.#bytes.subarray(this.#start, this.#end);
  }

  /** A member of the outermost object, or undefined. `name` is ASCII that JSON need not escape. */
  member(name: string): unknown {
    const members = this.#value === undefined && this.isJson ? this.#members : undefined;
    if (!members) return memberOf(this.value(), name);
    const bytes = this.#bytes;
    // From the end: of two members with one name, the last counts.
    for (let slot = members.length - 3; slot >= 0; slot -= 3) {
      const start = members[slot];
      const length = members[slot + 1] - start;
      if (length < name.length) continue;
      let same = 0;
      while (same < name.length && bytes[start + same] === name.charCodeAt(same)) same++;
      if (same === length) {
        this.#memberValues ??= [];
        this.#memberValues[slot / 3] ??= readJson(bytes, members[slot + 2], this.#end);
        return this.#memberValues[slot / 3];
      }
      // An escape may spell the same name.
      if (bytes[start + same] === BACKSLASH) return memberOf(this.value(), name);
    }
    return undefined;
  }

  /** Says why `member` found nothing. */
  missing(name: string): Error {
    return new Error(`No such key: ${name}${this.isJson ? '' : `; the value is not JSON: ${this.#fault}`}`);
  }

  #check(): string {
    const bytes = this.#bytes;
    const start = skipSpace(bytes, this.#start, this.#end);
    const first = start < this.#end ? bytes[start] : 0;
    if (first === OPEN_OBJECT) this.#members = indexMembers(bytes, start, this.#end);
    else if (first !== OPEN_LIST && !this.#declaredJson) return 'it is not an object or a list';
    if (this.#members) return '';
    const after = scanValue(bytes, start, this.#end);
    if (after < 0) return `${lastFault()} (byte ${~after - this.#start + 1})`;
    return skipSpace(bytes, after, this.#end) === this.#end ? '' : 'more follows the first value';
  }
}

export function memberOf(value: unknown, name: string): unknown {
  if (value instanceof Document) return value.member(name);
  return value instanceof Map ? value.get(name) : undefined;
}
