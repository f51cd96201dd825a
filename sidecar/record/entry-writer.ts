import { returnBuffer } from '../base/buffer-pool.ts';
import { resizeBuffer } from '../base/byte-buffer.ts';
import { copyBytes, NO_BYTES, writeInt32, writeUint16 } from '../base/bytes.ts';
import { receiptTimeMs } from './receipt-time.ts';
import {
  type Attributes,
  attributesBytes,
  HAS_ATTRIBUTES,
  type Label,
  RECORD_HEADER_BYTES,
  RUN_ATTRIBUTE_BYTES,
  RUN_HEADER_BYTES,
  RUN_LABEL_BYTES,
  RUN_META_BYTES,
  RUN_RECEIVED_AT,
  RUN_RECORD_COUNT,
  TOMBSTONE,
  writeAttributes,
} from './entry.ts';

/** Builds an entry in a pooled buffer that grows on demand. The entry is whole after every call. */
export class EntryWriter {
  bytes: Buffer = NO_BYTES;
  length = 0;
  recordCount = 0;
  /** The label of the current run. */
  label: Label | undefined;
  /** Where the current run's `meta` lies in `bytes`, for a caller that fills it in place. */
  metaStart = 0;
  #runStart = 0;
  #runRecordCount = 0;

  /** Starts a run. `meta` is room for bytes that only the run's owner reads, such as a stream's offset. */
  beginRun(label: Label, attributes?: Attributes, metaBytes = 0, receivedAtMs = receiptTimeMs()): void {
    const attributeBytes = attributes ? attributesBytes(attributes) : 0;
    const start = this.length;
    const runBytes = RUN_HEADER_BYTES + label.bytes.length + metaBytes + attributeBytes;
    this.ensure(runBytes);
    const bytes = this.bytes;
    writeInt32(bytes, start, runBytes);
    writeInt32(bytes, start + RUN_RECORD_COUNT, 0);
    bytes.writeDoubleLE(receivedAtMs, start + RUN_RECEIVED_AT);
    writeUint16(bytes, start + RUN_LABEL_BYTES, label.bytes.length);
    writeUint16(bytes, start + RUN_META_BYTES, metaBytes);
    writeInt32(bytes, start + RUN_ATTRIBUTE_BYTES, attributeBytes);
    bytes.set(label.bytes, start + RUN_HEADER_BYTES);
    this.metaStart = start + RUN_HEADER_BYTES + label.bytes.length;
    if (attributes) writeAttributes(bytes, this.metaStart + metaBytes, attributes);
    this.label = label;
    this.length = start + runBytes;
    this.#runStart = start;
    this.#runRecordCount = 0;
  }

  /** Adds `source[start, end)` as a record of the current run, allocating nothing. */
  add(source: Buffer, start: number, end: number): void {
    this.ensure(RECORD_HEADER_BYTES + end - start);
    writeInt32(this.bytes, this.length, end - start);
    copyBytes(source, start, end, this.bytes, this.length + RECORD_HEADER_BYTES);
    this.#endRecord(this.length + RECORD_HEADER_BYTES + end - start);
  }

  /** Adds a record that may be a tombstone, or have attributes in place of its run's. */
  addRecord(value: Buffer | null, attributes?: Attributes): void {
    const valueBytes = value?.length ?? 0;
    const attributeBytes = attributes ? attributesBytes(attributes) : 0;
    this.ensure(2 * RECORD_HEADER_BYTES + attributeBytes + valueBytes);
    const flags = (attributes ? HAS_ATTRIBUTES : 0) | (value ? 0 : TOMBSTONE);
    let offset = this.bytes.writeInt32LE(valueBytes | flags, this.length);
    if (attributes) {
      offset = writeAttributes(this.bytes, this.bytes.writeInt32LE(attributeBytes, offset), attributes);
    }
    value?.copy(this.bytes, offset);
    this.#endRecord(offset + valueBytes);
  }

  /** Makes room for `bytes` more. Call it first when the size is known, to grow only once. */
  ensure(bytes: number): void {
    if (this.length + bytes <= this.bytes.length) return;
    this.bytes = resizeBuffer(
      this.bytes,
      this.length,
      Math.max(this.length + bytes, Math.ceil(this.length * 1.5)),
    );
  }

  /** Trades entries, and buffers, with another writer. Begin a new run before adding to either. */
  swap(other: EntryWriter): void {
    const { bytes, length, recordCount } = this;
    this.bytes = other.bytes;
    this.length = other.length;
    this.recordCount = other.recordCount;
    other.bytes = bytes;
    other.length = length;
    other.recordCount = recordCount;
  }

  /** Empties the entry and keeps the buffer. */
  clear(): void {
    this.length = 0;
    this.recordCount = 0;
    this.label = undefined;
  }

  /** Empties the entry and gives up the buffer. */
  release(): void {
    this.clear();
    returnBuffer(this.bytes);
    this.bytes = NO_BYTES;
  }

  #endRecord(end: number): void {
    this.length = end;
    this.recordCount++;
    writeInt32(this.bytes, this.#runStart, end - this.#runStart);
    writeInt32(this.bytes, this.#runStart + RUN_RECORD_COUNT, ++this.#runRecordCount);
  }
}
