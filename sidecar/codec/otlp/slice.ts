import { WireReader } from '../protobuf/reader.ts';
import type { WireWriter } from '../protobuf/writer.ts';
import type { Signal } from './signal.ts';
import { type MessageType, requestType } from './types.ts';

/**
 * Appends to `output` an export of the items `[first, last)` of a valid protobuf export. Each keeps its
 * resource, its scope and, for a data point, its metric; groups that are left empty go.
 */
export function sliceExport(
  signal: Signal,
  bytes: Buffer,
  first: number,
  last: number,
  output: WireWriter,
): void {
  const reader = new WireReader(bytes);
  let index = 0;

  function copyGroup(type: MessageType, end: number): boolean {
    let kept = false;
    for (let start = reader.offset; reader.next(end); start = reader.offset) {
      const inner = type.fields.at(reader.field)?.message;
      if (inner?.role === 'group') {
        const lengthBefore = output.length;
        const mark = output.begin(reader.field);
        if (index < last && copyGroup(inner, reader.enter())) {
          output.end(mark);
          kept = true;
        } else output.length = lengthBefore;
      } else if (inner?.role !== 'item') output.raw(bytes, start, reader.offset);
      else if (index++ >= first && index <= last) {
        output.raw(bytes, start, reader.offset);
        kept = true;
      }
    }
    return kept;
  }

  copyGroup(requestType(signal), bytes.length);
}
