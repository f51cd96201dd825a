// The schema, compiled on first use into the form that the hot loops read.
import { DELIMITED, FIXED32, FIXED64, VARINT } from '../protobuf/reader.ts';
import { type FieldRow, ITEM_PATTERN, jsonNameOf, PACKAGES } from './schema.ts';
import type { Signal } from './signal.ts';

/** As protobuf's own libraries. One level of a map inside an attribute costs three. */
export const NESTING_MAX = 100;
/** The `bit` that the members of a choice share. */
export const CHOICE_BIT = 1;

const WIRE_TYPES = {
  message: DELIMITED,
  string: DELIMITED,
  bytes: DELIMITED,
  id: DELIMITED,
  bool: VARINT,
  enum: VARINT,
  uint32: VARINT,
  sint32: VARINT,
  int64: VARINT,
  uint64: VARINT,
  fixed32: FIXED32,
  fixed64: FIXED64,
  sfixed64: FIXED64,
  double: FIXED64,
};
export type Kind = keyof typeof WIRE_TYPES;

const ID_BYTES: Record<string, number> = { traceId: 16, spanId: 8 };

export interface Field {
  number: number;
  jsonName: string;
  kind: Kind;
  wireType: number;
  repeated: boolean;
  /** Absence differs from its default: a member of a choice, or an optional field. */
  hasPresence: boolean;
  /** Numbers that repeat may come one a field, or packed into one. */
  packable: boolean;
  /** Tells the fields of a message apart; the members of a choice share theirs. */
  bit: number;
  message: MessageType | undefined;
  enumNames: string[] | undefined;
  /** The one length that an id may have besides 0, if there is one. */
  idBytes: number;
  /** `"name":` or `"name":[`, as words, to be written four bytes at a time. */
  keyWords: Int32Array;
  keyBytes: number;
}

export interface MessageType {
  name: string;
  /** By field number. */
  fields: (Field | undefined)[];
  /** By both spellings of the name. */
  named: Map<string, Field>;
  /** An item is what an export is split by; a group holds items, at any depth. */
  role: 'item' | 'group' | 'detail';
}

const compiled = new Map<string, MessageType>();

export function requestType(signal: Signal): MessageType {
  return messageType(`Export${signal.word}ServiceRequest`) as MessageType;
}

export function messageType(name: string): MessageType | undefined {
  if (compiled.has(name)) return compiled.get(name);
  const rows = Object.values(PACKAGES).find(({ messages }) => name in messages)?.messages[name];
  if (!rows) return undefined;
  const type: MessageType = {
    name,
    fields: Array.from({ length: Math.max(...rows.map(([number]) => number)) + 1 }, () => undefined),
    named: new Map(),
    role: ITEM_PATTERN.test(name) ? 'item' : 'detail',
  };
  compiled.set(name, type);
  for (const row of rows) {
    const field = compileField(row);
    type.fields[field.number] = field;
    type.named.set(field.jsonName, field).set(row[1], field);
    if (field.message && field.message.role !== 'detail') type.role = 'group';
  }
  return type;
}

function compileField([number, name, typeName, rule]: FieldRow): Field {
  const message = messageType(typeName);
  const enumNames = Object.values(PACKAGES).find(({ enums }) => enums?.[typeName])?.enums?.[typeName];
  const idBytes = ID_BYTES[typeName] ?? 0;
  let kind = typeName;
  if (message) kind = 'message';
  else if (enumNames) kind = 'enum';
  else if (idBytes) kind = 'id';
  // The literal from the table, so that a `switch` on it compares pointers.
  const known = Object.keys(WIRE_TYPES).find((each) => each === kind) as Kind;
  const jsonName = jsonNameOf(name);
  const repeated = rule === 'repeated';
  const key = `"${jsonName}":${repeated ? '[' : ''}`;
  const keyWords = new Int32Array(Math.ceil(key.length / 4));
  Buffer.from(keyWords.buffer).write(key);
  return {
    number,
    jsonName,
    kind: known,
    wireType: WIRE_TYPES[known],
    repeated,
    hasPresence: rule === 'oneof' || rule === 'optional',
    packable: repeated && WIRE_TYPES[known] !== DELIMITED,
    bit: rule === 'oneof' ? CHOICE_BIT : 1 << number,
    message,
    enumNames,
    idBytes,
    keyWords,
    keyBytes: key.length,
  };
}
