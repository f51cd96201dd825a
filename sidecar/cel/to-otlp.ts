// CEL values as OTLP's messages: the reverse of from-otlp.ts.
import { Optional } from '@marcbachmann/cel-js';
import { UnsignedInt } from '@marcbachmann/cel-js/evaluator';
import { CHOICE_BIT, type Field, type MessageType, NESTING_MAX } from '../codec/otlp/types.ts';
import { describeId, isHexId } from '../codec/otlp/ids.ts';
import { fitsField, writeInteger } from '../codec/otlp/integers.ts';
import { DELIMITED, FIXED64, WireReader } from '../codec/protobuf/reader.ts';
import type { WireWriter } from '../codec/protobuf/writer.ts';
import { SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { holdsAttributes, type Message } from './from-otlp.ts';
import { printJson, readText, typeName } from './json.ts';

/** An item lies up to five messages deep in its export. */
const DEPTH_MAX = NESTING_MAX - 6;
const NANOS_PER_MS = 1_000_000n;

function mismatch(field: Field, expected: string, value: unknown): Error {
  return new Error(`${field.jsonName} must be ${expected}, not ${typeName(value)}`);
}

function anyValueField(type: MessageType, value: unknown): Field | undefined {
  if (typeof value === 'string') return type.fields[1];
  if (typeof value === 'boolean') return type.fields[2];
  if (typeof value === 'bigint' || value instanceof UnsignedInt) return type.fields[3];
  if (typeof value === 'number') return type.fields[4];
  if (Array.isArray(value)) return type.fields[5];
  if (value instanceof Map) return type.fields[6];
  return value instanceof Uint8Array ? type.fields[7] : undefined;
}

function writeAnyValue(output: WireWriter, type: MessageType, given: unknown, depth: number): void {
  const value: unknown = given instanceof Optional ? given.orValue(null) : given;
  if (value === null) return;
  const field = anyValueField(type, value);
  // A time or a duration is the text that it is in JSON, and an integer too long for OTLP its digits.
  if (!field) output.text(1, JSON.parse(printJson(value).toString()) as string);
  else if (field.kind === 'int64' && !fitsField(field, value?.valueOf() as bigint))
    output.text(1, printJson(value).toString());
  else writeValue(output, field, field.message ? new Map([['values', value]]) : value, depth);
}

function integerOf(field: Field, value: unknown): bigint {
  if (typeof value === 'bigint') return value;
  if (value instanceof UnsignedInt) return value.value;
  if (Number.isSafeInteger(value)) return BigInt(value as number);
  if (value instanceof Date && field.jsonName.endsWith('UnixNano'))
    return BigInt(value.getTime()) * NANOS_PER_MS;
  throw mismatch(field, 'an int', value);
}

function writeDelimited(output: WireWriter, field: Field, value: unknown): void {
  if (field.kind === 'bytes') {
    spendOnText((value as Uint8Array).length);
    output.delimited(field.number, Buffer.from(value as Uint8Array));
    return;
  }
  if (typeof value !== 'string') throw mismatch(field, 'a string', value);
  spendOnText(value.length);
  if (field.kind === 'string') return void output.text(field.number, value);
  if (!isHexId(field, value)) throw new Error(`${field.jsonName} must be ${describeId(field)}`);
  output.delimited(field.number, Buffer.from(value, 'hex'));
}

function writeValue(output: WireWriter, field: Field, value: unknown, depth: number): void {
  spend(SCALAR_UNITS);
  if (field.message) {
    if (depth > DEPTH_MAX) throw new Error('the value is nested too deeply for OTLP');
    const mark = output.begin(field.number);
    if (field.message.name === 'AnyValue') writeAnyValue(output, field.message, value, depth + 1);
    else if (value instanceof Map) writeMessage(output, field.message, value, undefined, depth + 1);
    else throw mismatch(field, 'a map', value);
    output.end(mark);
  } else if (field.wireType === DELIMITED) {
    writeDelimited(output, field, value);
  } else if (field.kind === 'bool') {
    if (typeof value !== 'boolean') throw mismatch(field, 'a bool', value);
    output.unsigned(field.number, Number(value));
  } else if (field.kind === 'double') {
    if (typeof value !== 'number' && typeof value !== 'bigint') throw mismatch(field, 'a number', value);
    output.tag(field.number, FIXED64).ensure(8);
    output.length = output.bytes.writeDoubleLE(Number(value), output.length);
  } else {
    const integer = integerOf(field, value);
    if (!fitsField(field, integer)) throw new Error(`${field.jsonName} cannot be ${integer}`);
    writeInteger(output.tag(field.number, field.wireType), field, integer);
  }
}

function writeField(output: WireWriter, field: Field, value: unknown, old: unknown, depth: number): void {
  if (!field.repeated) return writeValue(output, field, value, depth);
  if (!holdsAttributes(field)) {
    if (!Array.isArray(value)) throw mismatch(field, 'a list', value);
    for (const element of value) writeValue(output, field, element, depth);
    return;
  }
  if (!(value instanceof Map)) throw mismatch(field, 'a map', value);
  const valueField = field.message?.fields[2] as Field;
  for (const [key, member] of value as Map<unknown, unknown>) {
    if (old instanceof Map && Object.is(old.get(key), member)) continue;
    const name = String(key);
    spendOnText(name.length);
    const mark = output.begin(field.number);
    writeValue(output.text(1, name), valueField, member, depth + 1);
    output.end(mark);
  }
}

/** Appends the fields of `message` that differ from those of `old`. Throws for what the type cannot hold. */
export function writeMessage(
  output: WireWriter,
  type: MessageType,
  message: Message,
  old?: Message,
  depth = 0,
): void {
  let choice: string | undefined;
  for (const [name, value] of message) {
    const field = type.named.get(name);
    if (field?.jsonName !== name) {
      const hint = type.named.has('attributes') ? '; your own fields go under attributes' : '';
      throw new Error(`a ${type.name} has no field ${JSON.stringify(String(name).slice(0, 64))}${hint}`);
    }
    if (value === null) continue;
    if (field.bit === CHOICE_BIT && choice)
      throw new Error(`a ${type.name} cannot have both ${choice} and ${name}`);
    if (field.bit === CHOICE_BIT) choice = name;
    const oldValue = old?.get(name);
    if (!Object.is(oldValue, value)) writeField(output, field, value, oldValue, depth);
  }
}

function keyOf(reader: WireReader): string {
  let key = '';
  for (const end = reader.enter(); reader.next(end); )
    if (reader.field === 1) key = readText(reader.bytes, reader.start, reader.offset);
  return key;
}

/**
 * Appends `message`, which was made from `old`, which was read from `source`. What did not change is copied,
 * so that unknown fields, and text that is not UTF-8, stay as they were.
 */
export function rewriteMessage(
  output: WireWriter,
  type: MessageType,
  message: Message,
  old: Message,
  source: { bytes: Buffer; start: number; end: number },
): void {
  const { bytes, start, end } = source;
  const reader = new WireReader(bytes, start);
  let from = start;
  for (let at = start; reader.next(end); at = reader.offset) {
    const field = reader.field < type.fields.length ? type.fields[reader.field] : undefined;
    if (!field) continue;
    const [value, oldValue] = [message.get(field.jsonName), old.get(field.jsonName)];
    if (Object.is(value, oldValue)) continue;
    if (value instanceof Map && holdsAttributes(field)) {
      const key = keyOf(reader);
      if (Object.is(value.get(key), (oldValue as Message).get(key))) continue;
    }
    output.raw(bytes, from, at);
    from = reader.offset;
  }
  output.raw(bytes, from, end);
  writeMessage(output, type, message, old);
}
