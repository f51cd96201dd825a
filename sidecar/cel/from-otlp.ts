// OTLP's messages as CEL values, in the form that is easiest to write expressions for: attributes are a
// map, a body is its plain value, numbers are numbers, and a field that was not sent has its default.
import type { Field, MessageType } from '../codec/otlp/types.ts';
import { currentField } from '../codec/otlp/validate.ts';
import { DELIMITED, FIXED64, VARINT, type WireReader } from '../codec/protobuf/reader.ts';
import { CONTAINER_UNITS, SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { readText } from './json.ts';

export type Message = Map<string, unknown>;

// Shared, since no expression changes a value in place.
const NO_ELEMENTS: unknown[] = [];
const NO_ATTRIBUTES: Message = new Map();
const defaults = new Map<MessageType, [name: string, value: unknown][]>();

export function holdsAttributes(field: Field): boolean {
  return field.message?.name === 'KeyValue';
}

function defaultOf(field: Field): unknown {
  if (field.repeated) return holdsAttributes(field) ? NO_ATTRIBUTES : NO_ELEMENTS;
  if (field.message) return field.message.name === 'AnyValue' ? null : new Map(defaultsOf(field.message));
  if (field.wireType === DELIMITED) return '';
  return field.kind === 'bool' ? false : field.kind === 'double' ? 0 : 0n;
}

function defaultsOf(type: MessageType): [name: string, value: unknown][] {
  let known = defaults.get(type);
  if (!known) {
    known = type.fields.flatMap((field): [string, unknown][] =>
      field && !field.hasPresence && (field.message?.role ?? 'detail') === 'detail'
        ? [[field.jsonName, defaultOf(field)]]
        : [],
    );
    defaults.set(type, known);
  }
  return known;
}

function readNumber(reader: WireReader, field: Field, at: number): unknown {
  const { bytes } = reader;
  if (field.wireType === VARINT) reader.readVarint(at, reader.offset);
  const { low, high } = reader;
  switch (field.kind) {
    case 'double':
      return bytes.readDoubleLE(at);
    case 'fixed64':
      return bytes.readBigUInt64LE(at);
    case 'sfixed64':
      return bytes.readBigInt64LE(at);
    case 'fixed32':
      return BigInt(bytes.readUInt32LE(at));
    case 'bool':
      return low !== 0 || high !== 0;
    case 'enum':
      return BigInt(low | 0);
    case 'sint32':
      return BigInt((low >>> 1) ^ -(low & 1));
    default:
      if (high === 0 || field.kind === 'uint32') return BigInt(low);
      return (BigInt(field.kind === 'int64' ? high | 0 : high) << 32n) | BigInt(low);
  }
}

function readField(reader: WireReader, field: Field, depth: number): unknown {
  const { bytes, start, offset: end } = reader;
  if (field.message?.name === 'AnyValue') return readAnyValue(reader, field.message, depth + 1);
  if (field.message) return readMessage(reader, field.message, reader.enter(), depth + 1);
  spend(SCALAR_UNITS);
  if (field.wireType !== DELIMITED) return readNumber(reader, field, start);
  spendOnText(end - start);
  if (field.kind === 'string') return readText(bytes, start, end);
  return field.kind === 'id' ? bytes.toString('hex', start, end) : bytes.subarray(start, end);
}

function readAnyValue(reader: WireReader, type: MessageType, depth: number): unknown {
  let value: unknown = null;
  spend(1);
  for (const end = reader.enter(); reader.next(end); ) {
    const field = currentField(reader, type, depth);
    if (!field) continue;
    value = readField(reader, field, depth);
    if (field.message) value = (value as Message).get('values');
  }
  return value;
}

function readAttribute(reader: WireReader, type: MessageType, depth: number, attributes: Message): void {
  let key = '';
  let value: unknown = null;
  for (const end = reader.enter(); reader.next(end); ) {
    const field = currentField(reader, type, depth);
    if (field?.message) value = readField(reader, field, depth);
    else if (field) key = readField(reader, field, depth) as string;
  }
  attributes.set(key, value);
}

/** Reads up to `end`. Throws MalformedError, or LimitError. */
export function readMessage(reader: WireReader, type: MessageType, end: number, depth = 0): Message {
  const message: Message = new Map();
  const initial = defaultsOf(type);
  spend(CONTAINER_UNITS + SCALAR_UNITS * initial.length);
  for (let index = 0; index < initial.length; index++) message.set(initial[index][0], initial[index][1]);
  while (reader.next(end)) {
    const field = currentField(reader, type, depth);
    if (!field) continue;
    if (!field.repeated) {
      message.set(field.jsonName, readField(reader, field, depth));
      continue;
    }
    let all = message.get(field.jsonName) as Message | unknown[];
    if (all === NO_ATTRIBUTES || all === NO_ELEMENTS) {
      spend(CONTAINER_UNITS);
      all = all === NO_ELEMENTS ? [] : new Map();
      message.set(field.jsonName, all);
    }
    if (all instanceof Map) readAttribute(reader, field.message as MessageType, depth + 1, all);
    else if (!field.packable || reader.wireType !== DELIMITED) all.push(readField(reader, field, depth));
    else {
      for (let at = reader.start; at < reader.offset; spend(SCALAR_UNITS)) {
        all.push(readNumber(reader, field, at));
        at = field.wireType === FIXED64 ? at + 8 : reader.readVarint(at, reader.offset);
      }
    }
  }
  return message;
}
