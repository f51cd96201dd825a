// A record as the two lines of a bulk request. Nothing of its content reaches the first.
import type { ByteBuffer } from '../../base/byte-buffer.ts';
import { scanValue, skipSpace } from '../../codec/text/json-scanner.ts';
import { envelopeOf, jsonOf } from '../../codec/text/lines.ts';
import type { LogRecord } from '../../record/entry.ts';

const QUOTE = 0x22;
const OPEN_OBJECT = 0x7b;
const LF = 0x0a;
const TIMESTAMP_NAME = Buffer.from('"@timestamp"');
const INDEX_CHARACTERS_MAX = 255;

/** The day is that of receipt, never the clock's, so that a retry goes to the index that has the id. */
export function indexOf(template: string, { label, receivedAtMs }: LogRecord): string {
  if (!template.includes('{')) return template;
  const dated = template.replaceAll('{date}', () =>
    new Date(receivedAtMs).toISOString().slice(0, 10).replaceAll('-', '.'),
  );
  const topic = label.name.toLowerCase().replaceAll(/[^a-z0-9._-]/g, '_');
  return dated.replaceAll('{topic}', topic).slice(0, INDEX_CHARACTERS_MAX);
}

/** A line of text becomes a `message`. Any other value that is no object is left for the store to refuse. */
export function documentOf(record: LogRecord, envelope: boolean): Buffer {
  if (envelope) return envelopeOf(record);
  const json = jsonOf(record);
  if (json[skipSpace(json, 0, json.length)] === OPEN_OBJECT || !record.value) return json;
  return record.contentType.includes('json')
    ? json
    : Buffer.from(JSON.stringify({ message: record.value.toString() }));
}

/** `json` is valid. A document that has its own time keeps it. */
export function withTimestamp(json: Buffer, timeMs: number): Buffer {
  const start = skipSpace(json, 0, json.length);
  if (json[start] !== OPEN_OBJECT || (json.includes(TIMESTAMP_NAME) && hasTimestamp(json, start)))
    return json;
  const isEmpty = json[skipSpace(json, start + 1, json.length)] !== QUOTE;
  const opening = `{"@timestamp":"${new Date(timeMs).toISOString()}"${isEmpty ? '' : ','}`;
  return Buffer.concat([Buffer.from(opening), json.subarray(start + 1)]);
}

function hasTimestamp(json: Buffer, start: number): boolean {
  const end = json.length;
  for (let name = skipSpace(json, start + 1, end); name < end && json[name] === QUOTE; ) {
    const nameEnd = scanValue(json, name, end);
    if (json.subarray(name, nameEnd).equals(TIMESTAMP_NAME)) return true;
    const valueEnd = scanValue(json, skipSpace(json, nameEnd, end) + 1, end);
    if (valueEnd < 0) break;
    name = skipSpace(json, skipSpace(json, valueEnd, end) + 1, end);
  }
  return false;
}

export function addCreate(body: ByteBuffer, index: string, id: string, document: Buffer): void {
  body.addText(`{"create":{"_index":"${index}","_id":${JSON.stringify(id)}}}\n`);
  body.append(document, 0, document.length);
  body.addByte(LF);
}
