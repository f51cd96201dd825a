import { isUtf8 } from 'node:buffer';
import type { IncomingRecord } from '../../sdk/topic-writer.ts';

/** An id, and names and values in turn. Null in place of them: the entry has been trimmed. */
export type Entry = [id: Buffer, fields: Buffer[] | null];

export interface EntryRecord extends IncomingRecord {
  id: string;
}

/** The bytes of `field`, or else a JSON object of all the fields. */
export function toRecord(id: Buffer, fields: Buffer[], field: Buffer | undefined): EntryRecord {
  const origin = { id: id.toString(), headers: [['redis-id', id] as const] };
  for (let index = 0; field && index < fields.length; index += 2) {
    if (fields[index].equals(field)) return { ...origin, value: fields[index + 1] };
  }
  const isText = fields.every((bytes) => isUtf8(bytes));
  const faults = [
    ...(field ? [`the entry has no field ${field.toString()}`] : []),
    ...(isText ? [] : ['the entry is not all UTF-8, so its names and values are kept in base64']),
  ];
  return {
    ...origin,
    value: toJson(fields, isText ? 'utf8' : 'base64'),
    fault: faults.join('; ') || undefined,
  };
}

/** Built by hand, so that order and repeated names are kept. */
function toJson(fields: Buffer[], encoding: BufferEncoding): Buffer {
  let text = '';
  fields.forEach((bytes, index) => {
    text += (index === 0 ? '' : index % 2 === 0 ? ',' : ':') + JSON.stringify(bytes.toString(encoding));
  });
  return Buffer.from(`{${text}}`);
}
