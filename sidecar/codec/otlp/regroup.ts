// Protobuf lets a field come again anywhere in a message: a list goes on, a message is merged, and of
// a scalar or a choice the last wins. Encoders seldom do so, and this slow path rewrites those that do.
import { WireReader } from '../protobuf/reader.ts';
import { WireWriter } from '../protobuf/writer.ts';
import type { Field, MessageType } from './types.ts';
import { currentField } from './validate.ts';

/** Writes the same message with each list in one run, every other field once, and no unknown field. */
export function regroup(type: MessageType, message: Buffer, output: WireWriter, depth: number): void {
  // For each field, or choice, where the occurrences that count begin.
  const kept = new Map<number, { field: Field; from: number }>();
  const reader = new WireReader(message);
  for (let from = 0; reader.next(message.length); from = reader.offset) {
    const field = currentField(reader, type, depth);
    if (!field) continue;
    const accumulates = kept.get(field.bit)?.field === field && (field.repeated || field.message);
    if (!accumulates) kept.set(field.bit, { field, from });
  }
  for (const { field, from } of kept.values()) {
    const merged = new WireWriter();
    reader.offset = from;
    for (let start = from; reader.next(message.length); start = reader.offset) {
      if (reader.field !== field.number) continue;
      if (!field.message) output.raw(message, start, reader.offset);
      else if (field.repeated) regroupField(field, reader.payload(), output, depth);
      else merged.raw(message, reader.start, reader.offset);
    }
    if (field.message && !field.repeated) regroupField(field, merged.view(), output, depth);
    merged.release();
  }
}

function regroupField(field: Field, message: Buffer, output: WireWriter, depth: number): void {
  const mark = output.begin(field.number);
  regroup(field.message as MessageType, message, output, depth + 1);
  output.end(mark);
}
