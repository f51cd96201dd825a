// OTLP/JSON to protobuf, from bytes to bytes. It is also what checks a JSON export against the schema.
// Like the Collector, it takes a little more than the specification: snake_case names and enums by name.
import { DELIMITED, MalformedError } from '../protobuf/reader.ts';
import type { WireWriter } from '../protobuf/writer.ts';
import { lastFault, scanValue, skipSpace } from '../text/json-scanner.ts';
import { problemAt } from '../problem.ts';
import { describeId, isHexId } from './ids.ts';
import { describeInteger, fitsField, writeInteger } from './integers.ts';
import type { Signal } from './signal.ts';
import { type Field, type MessageType, NESTING_MAX, requestType } from './types.ts';

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const OPEN_BRACKET = 0x5b;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const NULL_START = 0x6e;

const INTEGER = /^-?\d{1,20}$/;
const DECIMAL = /^(-?\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const NOT_FINITE = /^(NaN|-?Infinity)$/;
/** Far more than 64 bits need. It bounds the work that one number can cause. */
const INTEGER_DIGITS_MAX = 400;
const BASE64 = /^[\w+/-]*={0,2}$/;

/** Appends the export in `bytes[start, end)` to `output`. Throws MalformedError, naming line and column. */
export function jsonToProtobuf(
  signal: Signal,
  bytes: Buffer,
  start: number,
  end: number,
  output: WireWriter,
): void {
  new JsonExport(bytes, start, end, output).read(requestType(signal));
}

/** Of a number with a fraction or an exponent, exactly: a double would round a time in nanoseconds. */
function wholeValueOf(text: string): bigint | undefined {
  const match = text.length <= INTEGER_DIGITS_MAX && DECIMAL.exec(text);
  if (!match) return undefined;
  const [, whole, fraction = '', exponent = '0'] = match;
  const shift = Number(exponent) - fraction.length;
  if (Math.abs(shift) > INTEGER_DIGITS_MAX) return undefined;
  const digits = BigInt(whole + fraction);
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * scale;
  return digits % scale === 0n ? digits / scale : undefined;
}

class JsonExport {
  readonly #bytes: Buffer;
  readonly #start: number;
  readonly #end: number;
  readonly #output: WireWriter;
  #at: number;
  /** A stack of the fields written in the open messages: each one's bit, and where its output begins. */
  readonly #writtenBits: number[] = [];
  readonly #writtenStarts: number[] = [];
  #writtenCount = 0;

  constructor(bytes: Buffer, start: number, end: number, output: WireWriter) {
    this.#bytes = bytes;
    this.#start = this.#at = start;
    this.#end = end;
    this.#output = output;
  }

  read(type: MessageType): void {
    // The syntax is checked first, so that the walk below need look only at the shape.
    const valueEnd = scanValue(this.#bytes, this.#start, this.#end);
    if (valueEnd < 0) this.#fail(lastFault(), ~valueEnd);
    const rest = skipSpace(this.#bytes, valueEnd, this.#end);
    if (rest < this.#end) this.#fail('expected nothing after the export', rest);
    if (this.#peek() !== OPEN_BRACE) this.#fail('expected an object', this.#at);
    this.#message(type, 0);
  }

  #message(type: MessageType, depth: number): void {
    if (depth > NESTING_MAX) this.#fail(`messages nest deeper than ${NESTING_MAX}`, this.#at);
    this.#at++;
    const first = this.#writtenCount;
    let seenBits = 0;
    while (this.#hasMore(CLOSE_BRACE)) {
      const field = type.named.get(this.#text(this.#skipValue()));
      this.#peek();
      this.#at++;
      if (this.#peek() === NULL_START || !field) {
        this.#skipValue();
        continue;
      }
      if (seenBits & field.bit) this.#unwrite(this.#writtenBits.indexOf(field.bit, first));
      seenBits |= field.bit;
      this.#writtenBits[this.#writtenCount] = field.bit;
      this.#writtenStarts[this.#writtenCount++] = this.#output.length;
      if (field.repeated) this.#list(field, depth);
      else this.#value(field, depth);
    }
    this.#writtenCount = first;
  }

  /** Of two members with one name the last counts, whereas protobuf would merge them. */
  #unwrite(index: number): void {
    const output = this.#output;
    const starts = this.#writtenStarts;
    const last = --this.#writtenCount;
    const end = index === last ? output.length : starts[index + 1];
    const bytes = end - starts[index];
    output.bytes.copyWithin(starts[index], end, output.length);
    output.length -= bytes;
    for (let at = index; at < last; at++) {
      this.#writtenBits[at] = this.#writtenBits[at + 1];
      starts[at] = starts[at + 1] - bytes;
    }
  }

  #list(field: Field, depth: number): void {
    if (this.#peek() !== OPEN_BRACKET) this.#expected(field, 'an array', this.#at);
    this.#at++;
    const mark = field.packable ? this.#output.begin(field.number) : 0;
    while (this.#hasMore(CLOSE_BRACKET)) this.#value(field, depth);
    if (field.packable) this.#output.end(mark);
  }

  #value(field: Field, depth: number): void {
    const output = this.#output;
    if (field.message) {
      if (this.#peek() !== OPEN_BRACE) this.#expected(field, 'an object', this.#at);
      const mark = output.begin(field.number);
      this.#message(field.message, depth + 1);
      output.end(mark);
      return;
    }
    const start = this.#skipValue();
    if (field.wireType === DELIMITED) return this.#delimited(field, start);
    if (!field.packable) output.tag(field.number, field.wireType);
    const text = this.#text(start);
    if (field.kind === 'bool') {
      const literal = this.#bytes[start] !== QUOTE && (text === 'true' || text === 'false');
      output.varint(literal ? Number(text === 'true') : this.#expected(field, 'true or false', start));
    } else if (field.kind === 'double') {
      const inRange = DECIMAL.test(text) && Number.isFinite(Number(text));
      if (!inRange && !NOT_FINITE.test(text)) this.#expected(field, 'a number that fits a double', start);
      output.length = output.ensure(8).bytes.writeDoubleLE(Number(text), output.length);
    } else this.#integer(field, text, start);
  }

  #delimited(field: Field, start: number): void {
    if (this.#bytes[start] !== QUOTE) this.#expected(field, 'a string', start);
    if (field.kind === 'string') {
      if (this.#hasEscape(start)) this.#output.text(field.number, this.#text(start));
      else this.#output.delimited(field.number, this.#bytes, start + 1, this.#at - 1);
      return;
    }
    const text = this.#text(start);
    if (field.kind === 'bytes') {
      if (!BASE64.test(text) || text.length % 4 === 1) this.#expected(field, 'base64', start);
      this.#output.delimited(field.number, Buffer.from(text, 'base64'));
    } else if (text !== '') {
      if (!isHexId(field, text)) this.#expected(field, describeId(field), start);
      this.#output.delimited(field.number, Buffer.from(text, 'hex'));
    }
  }

  #integer(field: Field, text: string, start: number): void {
    let value: bigint;
    if (INTEGER.test(text)) value = BigInt(text);
    else if (field.enumNames?.includes(text)) value = BigInt(field.enumNames.indexOf(text));
    else value = wholeValueOf(text) ?? this.#expected(field, 'an integer', start);

    if (!fitsField(field, value)) this.#expected(field, describeInteger(field), start);
    writeInteger(this.#output, field, value);
  }

  #peek(): number {
    this.#at = skipSpace(this.#bytes, this.#at, this.#end);
    return this.#bytes[this.#at];
  }

  /** Steps over a comma, or over the bracket that ends the object or array. */
  #hasMore(closer: number): boolean {
    const next = this.#peek();
    if (next === COMMA || next === closer) this.#at++;
    return next !== closer;
  }

  /** Returns where the value began. */
  #skipValue(): number {
    this.#peek();
    const start = this.#at;
    this.#at = scanValue(this.#bytes, start, this.#end);
    return start;
  }

  #hasEscape(start: number): boolean {
    for (let at = start; at < this.#at; at++) if (this.#bytes[at] === BACKSLASH) return true;
    return false;
  }

  /** The value just skipped: a string's content, or else its source. */
  #text(start: number): string {
    if (this.#bytes[start] !== QUOTE) return this.#bytes.toString('latin1', start, this.#at);
    if (this.#hasEscape(start)) return JSON.parse(this.#bytes.toString('utf8', start, this.#at)) as string;
    return this.#bytes.toString('utf8', start + 1, this.#at - 1);
  }

  #expected(field: Field, what: string, at: number): never {
    this.#fail(`expected ${what} for ${field.jsonName}`, at);
  }

  #fail(cause: string, at: number): never {
    throw new MalformedError(
      `malformed OTLP/JSON: ${problemAt(400, cause, this.#bytes, this.#start, at).message}`,
    );
  }
}
