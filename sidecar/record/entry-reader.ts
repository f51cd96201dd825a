import { hashBytes, matchesBytes, NO_BYTES, readInt32, readUint16 } from '../base/bytes.ts';
import {
  type Attributes,
  HAS_ATTRIBUTES,
  type Header,
  Label,
  type LogRecord,
  RECORD_HEADER_BYTES,
  RUN_ATTRIBUTE_BYTES,
  RUN_HEADER_BYTES,
  RUN_LABEL_BYTES,
  RUN_META_BYTES,
  RUN_RECEIVED_AT,
  RUN_RECORD_COUNT,
  readAttributes,
  TOMBSTONE,
  VALUE_BYTES_MASK,
} from './entry.ts';

const NO_LABEL = new Label({ space: 'internal', name: '', contentType: '' });
const NO_HEADERS: readonly Header[] = [];
const NO_ATTRIBUTES: Attributes = {};

/** Two slots for each hash, so that a label that repeats is decoded, and allocated, once. */
const LABEL_SLOTS = 16384;
const INTERNED_BYTES_MAX = 400;
const labels: Label[] = Array.from({ length: LABEL_SLOTS }, () => NO_LABEL);
/** Short labels fill every slot within this. Long ones are forgotten sooner. */
const ALL_INTERNED_BYTES_MAX = 1024 * 1024;
let internedBytes = 0;

function internLabel(bytes: Buffer, start: number, end: number): Label {
  if (end - start > INTERNED_BYTES_MAX) return Label.decode(bytes, start);
  const slot = hashBytes(bytes, start, end) & (LABEL_SLOTS - 2);
  for (let way = slot; way < slot + 2; way++) {
    const known = labels[way];
    if (known.bytes.length === end - start && matchesBytes(bytes, start, known.bytes)) return known;
  }
  if (internedBytes > ALL_INTERNED_BYTES_MAX) {
    labels.fill(NO_LABEL);
    internedBytes = 0;
  }
  internedBytes += end - start - (labels[slot + 1] === NO_LABEL ? 0 : labels[slot + 1].bytes.length);
  labels[slot + 1] = labels[slot];
  labels[slot] = Label.decode(bytes, start);
  return labels[slot];
}

/**
 * A reusable view that walks one entry: `while (nextRun()) while (nextRecord()) ...`.
 * Only `record()` allocates.
 */
export class EntryReader {
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  /** Where the entry lies in the log, and where the next may begin. */
  position = 0;
  endPosition = 0;

  label: Label = NO_LABEL;
  runBytes = 0;
  runRecordCount = 0;
  metaStart = 0;
  metaEnd = 0;

  /** The current record's place among all the records of the entry. */
  index = -1;
  valueStart = 0;
  valueEnd = 0;
  tombstone = false;

  #runStart = 0;
  #runEnd = 0;
  #runFirstIndex = 0;
  #runAttributes: Attributes | undefined;
  #ownAttributesStart = 0;

  wrap(bytes: Buffer, start: number, end: number, position = 0, endPosition = 0): this {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.position = position;
    this.endPosition = endPosition;
    return this.rewind();
  }

  /** What the entry takes in the log. One that came in chunks takes more than lies between its positions. */
  get storedBytes(): number {
    const framedBytes = this.endPosition - this.position;
    return framedBytes > this.end - this.start ? framedBytes : framedBytes + this.end - this.start;
  }

  rewind(): this {
    this.#runEnd = this.valueEnd = this.start;
    this.#runFirstIndex = this.runRecordCount = 0;
    return this;
  }

  nextRun(): boolean {
    const bytes = this.bytes;
    const start = this.#runEnd;
    if (start >= this.end) return false;
    this.#runFirstIndex += this.runRecordCount;
    this.index = this.#runFirstIndex - 1;
    this.runBytes = readInt32(bytes, start);
    if (this.runBytes < RUN_HEADER_BYTES || start + this.runBytes > this.end) {
      throw new Error(`the entry at position ${this.position} holds a malformed run`);
    }
    this.runRecordCount = readInt32(bytes, start + RUN_RECORD_COUNT);
    this.metaStart = start + RUN_HEADER_BYTES + readUint16(bytes, start + RUN_LABEL_BYTES);
    this.metaEnd = this.metaStart + readUint16(bytes, start + RUN_META_BYTES);
    const labelStart = start + RUN_HEADER_BYTES;
    const last = this.label.bytes;
    if (last.length !== this.metaStart - labelStart || !matchesBytes(bytes, labelStart, last)) {
      this.label = internLabel(bytes, labelStart, this.metaStart);
    }
    this.valueEnd = this.metaEnd + readInt32(bytes, start + RUN_ATTRIBUTE_BYTES);
    this.#runAttributes = this.valueEnd === this.metaEnd ? NO_ATTRIBUTES : undefined;
    this.#runStart = start;
    this.#runEnd = start + this.runBytes;
    return true;
  }

  nextRecord(): boolean {
    let offset = this.valueEnd;
    if (offset >= this.#runEnd) return false;
    const word = readInt32(this.bytes, offset);
    offset += RECORD_HEADER_BYTES;
    this.#ownAttributesStart = 0;
    if (word & HAS_ATTRIBUTES) {
      this.#ownAttributesStart = offset + 4;
      offset += 4 + readInt32(this.bytes, offset);
    }
    this.index++;
    this.tombstone = (word & TOMBSTONE) !== 0;
    this.valueStart = offset;
    this.valueEnd = offset + (word & VALUE_BYTES_MASK);
    return true;
  }

  get receivedAtMs(): number {
    return this.bytes.readDoubleLE(this.#runStart + RUN_RECEIVED_AT);
  }

  /** The current record's own attributes, or else its run's. */
  attributes(): Attributes {
    if (this.#ownAttributesStart) return readAttributes(this.bytes, this.#ownAttributesStart);
    this.#runAttributes ??= readAttributes(this.bytes, this.metaEnd);
    return this.#runAttributes;
  }

  /** The current record as an object. Its buffers are views of `bytes`, and last only as long. */
  record(): LogRecord {
    const { key, headers = NO_HEADERS, contentType = this.label.contentType, carriedId } = this.attributes();
    return {
      label: this.label,
      value: this.tombstone ? null : this.bytes.subarray(this.valueStart, this.valueEnd),
      contentType,
      key,
      headers,
      receivedAtMs: this.receivedAtMs,
      id: carriedId,
      position: this.position,
      index: this.index,
    };
  }
}
