import { isUtf8 } from 'node:buffer';
import { lastFault, scanValue, skipSpace } from '../codec/text/json-scanner.ts';
import { hasByteOrderMark } from '../codec/text/split.ts';
import { spendOnText } from './budget.ts';
import { readJson } from './json.ts';
import { indexMembers, MEMBER_LAYOUT } from './members.ts';

const { MEMBER_NUMBERS, NAME_END, NAME_START, VALUE_START } = MEMBER_LAYOUT;
const BYTE_ORDER_MARK_BYTES = 3;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const OPEN_OBJECT = 0x7b;

/**
 * Bytes as a CEL value, read only as far as an expression looks: a filter on one field builds that
 * field alone. Bytes that are declared to be JSON must be. Any others are JSON if they are an object
 * or a list, else a string, else bytes.
 */
export class Document {
  /** The buffer that holds it, among other things. */
  readonly source: Buffer;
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
    this.source = bytes;
    this.#start = hasByteOrderMark(bytes, start, end) ? start + BYTE_ORDER_MARK_BYTES : start;
    this.#end = end;
    this.#declaredJson = declaredJson;
  }

  get isJson(): boolean {
    this.#fault ??= this.#check();
    return this.#fault === '';
  }

  /** Whether `value` has been built, and paid for. */
  get isRead(): boolean {
    return this.#value !== undefined;
  }

  /** The index of a JSON object, as members.ts describes it. Other documents have none. */
  get members(): number[] | undefined {
    return this.isJson ? this.#members : undefined;
  }

  value(): unknown {
    if (this.#value !== undefined) return this.#value;
    if (this.isJson) {
      this.#value = readJson(this.source, this.#start, this.#end);
    } else if (this.#declaredJson) {
      throw new Error(`the value is not JSON: ${this.#fault}`);
    } else {
      const bytes = this.source.subarray(this.#start, this.#end);
      this.#value = isUtf8(bytes) ? this.text() : bytes;
    }
    return this.#value;
  }

  /** What a string function sees: a JSON string's content, or else all the bytes as text. */
  text(): string {
    if (this.#text !== undefined) return this.#text;
    spendOnText(this.#end - this.#start);
    const quoted =
      this.#declaredJson && this.source[skipSpace(this.source, this.#start, this.#end)] === QUOTE;
    this.#text = quoted ? (this.value() as string) : this.source.toString('utf8', this.#start, this.#end);
    return this.#text;
  }

  /** All the bytes, as they came, but for a byte-order mark. */
  bytes(): Uint8Array {
    return this.source.subarray(this.#start, this.#end);
  }

  /** A member of the outermost object, or undefined. `name` is ASCII that JSON need not escape. */
  member(name: string): unknown {
    const members = this.#value === undefined && this.isJson ? this.#members : undefined;
    if (!members) return memberOf(this.value(), name);
    const bytes = this.source;
    const first = name.charCodeAt(0);
    // From the end: of two members with one name, the last counts.
    for (let slot = members.length - MEMBER_NUMBERS; slot >= 0; slot -= MEMBER_NUMBERS) {
      const start = members[slot + NAME_START];
      const length = members[slot + NAME_END] - start;
      if (length < name.length || (bytes[start] !== first && bytes[start] !== BACKSLASH)) continue;
      let same = 0;
      while (same < name.length && bytes[start + same] === name.charCodeAt(same)) same++;
      if (same === length) {
        // Sized at once: an array that grows from empty takes room for 17.
        // oxlint-disable-next-line unicorn/no-new-array
        const values = (this.#memberValues ??= new Array<unknown>(members.length / MEMBER_NUMBERS));
        return (values[slot / MEMBER_NUMBERS] ??= readJson(bytes, members[slot + VALUE_START], this.#end));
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
    const bytes = this.source;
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
