// A batch keeps copies of its records in two pooled buffers. Copying lets the reader move on, and keeps a
// sink that selects little from pinning much. Objects that outlived a collection would grow the heap.
//
//   values = (value, one byte: a space, or the line feed that `lines` puts there)*
//   rows   = (i32 valueEnd, i32 index (its complement for a tombstone), i32 originBytes, origin?)*
//   origin = f64 receivedAtMs, f64 position, i32 place in the labels, attributes
//
// A record without an origin shares that of the record before it.
import { returnBuffer } from '../base/buffer-pool.ts';
import { resizeBuffer } from '../base/byte-buffer.ts';
import { copyBytes, NO_BYTES, readInt32, writeInt32 } from '../base/bytes.ts';
import {
  type Attributes,
  attributesBytes,
  type Label,
  type LogRecord,
  readAttributes,
  writeAttributes,
} from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { isLine } from '../codec/text/lines.ts';
import { mayBeExport } from '../sdk/text-form.ts';

const ROW_BYTES = 12;
const ORIGIN_BYTES = 20;
const NO_ATTRIBUTES_BYTES = attributesBytes({});
/** For the objects that a send makes of a record, so that tiny records are bounded too. */
const RECORD_OVERHEAD_BYTES = 64;
/** For a label's objects, so that many topics are bounded too. */
const LABEL_OVERHEAD_BYTES = 768;
const LF = 0x0a;
const SPACE = 0x20;

/** Some records that are sent together. */
export interface SubBatch {
  readonly length: number;
  /** As a sink would count them: values, keys and headers, and one byte between records. */
  readonly bytes: number;
  records(): readonly LogRecord[];
  /** The values, each with a line feed, if each is a line as it stands. */
  lines?(): Buffer | undefined;
  /** Whether it has a record from these entries of the log; with `index`, that very one. */
  holds(position: number, endPosition: number, index?: number): boolean;
}

function weightOf({ key, headers, carriedId }: Attributes): number {
  return key || headers?.length || carriedId ? attributesBytes({ key, headers, carriedId }) : 0;
}

export function subBatchOf(records: readonly LogRecord[]): SubBatch {
  let bytes = 0;
  for (const record of records) bytes += 1 + (record.value?.length ?? 0) + weightOf(record);
  return new RecordList(records, bytes);
}

class RecordList implements SubBatch {
  readonly length: number;
  readonly bytes: number;
  readonly #records: readonly LogRecord[];

  constructor(records: readonly LogRecord[], bytes: number) {
    this.length = records.length;
    this.bytes = bytes;
    this.#records = records;
  }

  records(): readonly LogRecord[] {
    return this.#records;
  }

  holds(position: number, endPosition: number, index?: number): boolean {
    return this.#records.some(
      (each) =>
        each.position >= position && each.position < endPosition && (index ?? each.index) === each.index,
    );
  }
}

/** A record that outlasts the bytes that it was read from. */
export function copyOf(record: LogRecord): LogRecord {
  const { value, key, headers } = record;
  return {
    ...record,
    value: value && Buffer.from(value),
    key: key && Buffer.from(key),
    headers: headers.map(([name, bytes]) => [name, bytes && Buffer.from(bytes)]),
  };
}

export class SendBatch implements SubBatch {
  /** Batches of one lane are sent one at a time, in order. Undefined: in any order. */
  readonly lane: number | undefined;
  length = 0;
  bytes = 0;
  full = false;
  begunAtMs = 0;
  /** The entries of the log that its records are from. */
  firstPosition = 0;
  lastPosition = 0;
  #values: Buffer = NO_BYTES;
  #valuesEnd = 0;
  #rows: Buffer = NO_BYTES;
  #rowsEnd = 0;
  readonly #labels: Label[] = [];
  #labelPlaces: Map<Label, number> | undefined;
  #labelPlace = 0;
  /** What the labels after the first keep alive. */
  #labelBytes = 0;
  #areLines: boolean | undefined;
  // Of the last record.
  #run = -1;
  #attributes: Attributes | undefined;
  #weight = 0;

  constructor(lane: number | undefined) {
    this.lane = lane;
  }

  get memoryBytes(): number {
    return this.#valuesEnd + this.#rowsEnd + this.#labelBytes + this.length * RECORD_OVERHEAD_BYTES;
  }

  /** Adds the entry's current record, unless that would pass `bytesMax`. `run` differs for each run. */
  add(entry: EntryReader, attributes: Attributes, run: number, bytesMax: number): boolean {
    const sameOrigin = run === this.#run && attributes === this.#attributes;
    const weight = sameOrigin ? this.#weight : weightOf(attributes);
    const valueBytes = entry.valueEnd - entry.valueStart;
    const bytes = this.bytes + 1 + valueBytes + weight;
    if (bytes > bytesMax && this.length > 0) return false;

    const end = this.#valuesEnd + valueBytes;
    if (end >= this.#values.length) this.#values = grown(this.#values, this.#valuesEnd, end + 1, bytesMax);
    copyBytes(entry.bytes, entry.valueStart, entry.valueEnd, this.#values, this.#valuesEnd);
    this.#values[end] = SPACE;
    this.#valuesEnd = end + 1;
    if (valueBytes === 0) this.#areLines = false;

    const typeBytes = sameOrigin || !attributes.contentType ? 0 : Buffer.byteLength(attributes.contentType);
    const originBytes = sameOrigin ? 0 : ORIGIN_BYTES + (weight || NO_ATTRIBUTES_BYTES) + typeBytes;
    const row = this.#rowsEnd;
    this.#rowsEnd += ROW_BYTES + originBytes;
    if (this.#rowsEnd > this.#rows.length) this.#rows = grown(this.#rows, row, this.#rowsEnd, bytesMax);
    writeInt32(this.#rows, row, end);
    writeInt32(this.#rows, row + 4, entry.tombstone ? ~entry.index : entry.index);
    writeInt32(this.#rows, row + 8, originBytes);
    if (!sameOrigin) this.#writeOrigin(entry, attributes, row + ROW_BYTES);

    this.#run = run;
    this.#attributes = attributes;
    this.#weight = weight;
    this.bytes = bytes;
    this.length++;
    return true;
  }

  records(): LogRecord[] {
    const rows = this.#rows;
    const records: LogRecord[] = [];
    let origin = 0;
    let attributes: Attributes = {};
    for (let row = 0, start = 0; row < this.#rowsEnd; row += ROW_BYTES + readInt32(rows, row + 8)) {
      if (readInt32(rows, row + 8) > 0) {
        origin = row + ROW_BYTES;
        attributes = readAttributes(rows, origin + ORIGIN_BYTES);
      }
      const end = readInt32(rows, row);
      const index = readInt32(rows, row + 4);
      const label = this.#labels[readInt32(rows, origin + 16)];
      records.push({
        label,
        value: index < 0 ? null : this.#values.subarray(start, end),
        contentType: attributes.contentType ?? label.contentType,
        key: attributes.key,
        headers: attributes.headers ?? [],
        receivedAtMs: rows.readDoubleLE(origin),
        id: attributes.carriedId,
        position: rows.readDoubleLE(origin + 8),
        index: index < 0 ? ~index : index,
      });
      start = end + 1;
    }
    return records;
  }

  holds(position: number, endPosition: number, index?: number): boolean {
    if (position > this.lastPosition || endPosition <= this.firstPosition) return false;
    const rows = this.#rows;
    let within = false;
    for (let row = 0; row < this.#rowsEnd; row += ROW_BYTES + readInt32(rows, row + 8)) {
      if (readInt32(rows, row + 8) > 0) {
        const own = rows.readDoubleLE(row + ROW_BYTES + 8);
        within = own >= position && own < endPosition;
      }
      const stored = readInt32(rows, row + 4);
      if (within && (index === undefined || index === (stored < 0 ? ~stored : stored))) return true;
    }
    return false;
  }

  lines(): Buffer | undefined {
    const rows = this.#rows;
    const lines = this.#values.subarray(0, this.#valuesEnd);
    // One check of the whole costs far less than one of each.
    this.#areLines ??= isLine(lines);
    if (!this.#areLines) return undefined;
    for (let row = 0; row < this.#rowsEnd; row += ROW_BYTES + readInt32(rows, row + 8)) {
      lines[readInt32(rows, row)] = LF;
    }
    return lines;
  }

  /** Only when no sink can still be reading the records. */
  recycle(): void {
    returnBuffer(this.#values);
    returnBuffer(this.#rows);
    this.#values = this.#rows = NO_BYTES;
  }

  #placeOf(label: Label): number {
    if (this.#labels.length === 0) return this.#labels.push(label) - 1;
    this.#labelPlaces ??= new Map([[this.#labels[0], 0]]);
    const known = this.#labelPlaces.get(label);
    if (known !== undefined) return known;
    this.#labelBytes += LABEL_OVERHEAD_BYTES + 2 * label.bytes.length;
    this.#labelPlaces.set(label, this.#labels.length);
    return this.#labels.push(label) - 1;
  }

  #writeOrigin(entry: EntryReader, attributes: Attributes, at: number): void {
    const { label } = entry;
    if (this.length === 0) this.firstPosition = entry.position;
    this.lastPosition = entry.position;
    if (this.#labels[this.#labelPlace] !== label) this.#labelPlace = this.#placeOf(label);
    if (mayBeExport({ label, contentType: attributes.contentType ?? label.contentType }))
      this.#areLines = false;
    this.#rows.writeDoubleLE(entry.receivedAtMs, at);
    this.#rows.writeDoubleLE(entry.position, at + 8);
    writeInt32(this.#rows, at + 16, this.#labelPlace);
    writeAttributes(this.#rows, at + ORIGIN_BYTES, attributes);
  }
}

/** Grows by steps of a few sizes, so that the pool nearly always has one. */
function grown(buffer: Buffer, usedBytes: number, neededBytes: number, usualBytesMax: number): Buffer {
  const stepBytes = Math.min(Math.max(buffer.length * 4, 2048), usualBytesMax);
  return resizeBuffer(buffer, usedBytes, Math.max(neededBytes, stepBytes, Math.ceil(usedBytes * 1.25)));
}
