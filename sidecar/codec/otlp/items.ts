// An export as a list of its items, and any selection of them as an export again.
import { MalformedError, WireReader } from '../protobuf/reader.ts';
import type { WireWriter } from '../protobuf/writer.ts';
import type { Signal } from './signal.ts';
import { type Field, type MessageType, requestType } from './types.ts';
import { currentField } from './validate.ts';

const ITEMS_MAX = 200_000;

/** A message that holds items: the export, a resource's or a scope's share, a metric, or its data. */
export interface Group {
  type: MessageType;
  /** The field of its parent that holds it. The export has neither. */
  field: Field | undefined;
  parent: Group | undefined;
  /** Its fields that hold no items, as they were written. */
  details: Buffer;
}

/** A log record, a span or a data point. Its message is `bytes[start, end)`. */
export interface Item {
  group: Group;
  field: Field;
  bytes: Buffer;
  start: number;
  end: number;
}

/** Checks the groups, and does not look into the items. Throws MalformedError. */
export function listItems(signal: Signal, bytes: Buffer, start: number, end: number): Item[] {
  const reader = new WireReader(bytes, start);
  const items: Item[] = [];
  const walk = (type: MessageType, groupEnd: number, from?: Field, parent?: Group): void => {
    const group: Group = { type, field: from, parent, details: bytes };
    const details: number[] = [];
    let detailBytes = 0;
    for (let at = reader.offset; reader.next(groupEnd); at = reader.offset) {
      const field = currentField(reader, type, 0);
      if (field?.message?.role === 'group') walk(field.message, reader.enter(), field, group);
      else if (field?.message?.role === 'item') {
        if (items.length === ITEMS_MAX)
          throw new MalformedError(`it has more than ${ITEMS_MAX} ${signal.items}`);
        items.push({ group, field, bytes, start: reader.start, end: reader.offset });
      } else {
        if (details.at(-1) === at) details[details.length - 1] = reader.offset;
        else details.push(at, reader.offset);
        detailBytes += reader.offset - at;
      }
    }
    group.details = Buffer.allocUnsafe(detailBytes);
    for (let index = 0, at = 0; index < details.length; index += 2)
      at += bytes.copy(group.details, at, details[index], details[index + 1]);
  };
  walk(requestType(signal), end);
  return items;
}

function lineageOf(group: Group): Group[] {
  return group.parent ? [...lineageOf(group.parent), group] : [group];
}

/** Appends an export of these items, which are in their first order. Groups that have none of them go. */
export function writeItems(items: readonly Item[], output: WireWriter): void {
  const open: { group: Group; mark: number }[] = [];
  const closeFrom = (depth: number): void => {
    for (const { group, mark } of open.splice(depth).reverse()) if (group.field) output.end(mark);
  };
  let current: Group | undefined;
  for (const { group, field, bytes, start, end } of items) {
    if (group !== current) {
      current = group;
      for (const [depth, each] of lineageOf(group).entries()) {
        if (open[depth]?.group === each) continue;
        closeFrom(depth);
        open.push({ group: each, mark: each.field ? output.begin(each.field.number) : 0 });
        output.raw(each.details);
      }
    }
    output.delimited(field.number, bytes, start, end);
  }
  closeFrom(0);
}
