import { DELIMITED, FIXED64, WireReader } from '../protobuf/reader.ts';
import type { Signal } from './signal.ts';
import { type Field, type MessageType, NESTING_MAX, requestType } from './types.ts';

/**
 * Checks every field of a protobuf export, in place, and returns how many items it holds. Unknown fields
 * pass. So does a string that is not UTF-8: the Collector sends such log lines, and accepts them.
 */
export function validateExport(signal: Signal, bytes: Buffer, start = 0, end = bytes.length): number {
  return validateMessage(new WireReader(bytes, start), requestType(signal), end, 0);
}

function validateMessage(reader: WireReader, type: MessageType, end: number, depth: number): number {
  let items = type.role === 'item' ? 1 : 0;
  while (reader.next(end)) {
    const field = currentField(reader, type, depth);
    if (field?.message) items += validateMessage(reader, field.message, reader.enter(), depth + 1);
  }
  return items;
}

/** The field that `reader` is at, checked against its type. Undefined if the schema does not know it. */
export function currentField(reader: WireReader, type: MessageType, depth: number): Field | undefined {
  const field = reader.field < type.fields.length ? type.fields[reader.field] : undefined;
  if (field === undefined) return undefined;
  if (reader.wireType !== field.wireType || field.idBytes !== 0) checkShape(reader, type, field);
  if (depth >= NESTING_MAX && field.message) reader.fail(`messages nest deeper than ${NESTING_MAX}`);
  return field;
}

function checkShape(reader: WireReader, type: MessageType, field: Field): void {
  const length = reader.offset - reader.start;
  let problem: string | undefined;
  if (reader.wireType !== DELIMITED || !(field.packable || field.idBytes)) {
    problem = 'has the wrong wire type';
  } else if (field.idBytes) {
    if (length !== 0 && length !== field.idBytes) problem = `has ${length} bytes, not ${field.idBytes}`;
  } else if (field.wireType === FIXED64) {
    if (length % 8 !== 0) problem = 'is cut short';
  } else {
    for (let at = reader.start; at < reader.offset; ) at = reader.readVarint(at, reader.offset);
  }
  if (problem) reader.fail(`${type.name}.${field.jsonName} ${problem}`);
}
