import { NO_BYTES, readInt32, readUint16, writeInt32 } from '../base/bytes.ts';
import {
  HAS_ATTRIBUTES,
  RECORD_HEADER_BYTES,
  RUN_ATTRIBUTE_BYTES,
  RUN_HEADER_BYTES,
  RUN_LABEL_BYTES,
  RUN_META_BYTES,
  RUN_RECORD_COUNT,
  VALUE_BYTES_MASK,
} from './entry.ts';
import type { EntryWriter } from './entry-writer.ts';

/** Cuts a large entry into smaller ones between records, repeating a run's header where it is cut. */
export class EntrySplitter {
  #bytes: Buffer = NO_BYTES;
  #end = 0;
  #runStart = 0;
  /** The next record; 0 at the start of a run. */
  #recordStart = 0;

  wrap(bytes: Buffer, end: number): void {
    this.#bytes = bytes;
    this.#end = end;
    this.#runStart = this.#recordStart = 0;
  }

  get done(): boolean {
    return this.#runStart >= this.#end;
  }

  /** Adds records to `output` while they fit in `bytesMax`, and one at least. */
  take(output: EntryWriter, bytesMax: number): void {
    const bytes = this.#bytes;
    for (let taken = 0; !this.done; ) {
      const runStart = this.#runStart;
      const runEnd = runStart + readInt32(bytes, runStart);
      const headerBytes =
        RUN_HEADER_BYTES +
        readUint16(bytes, runStart + RUN_LABEL_BYTES) +
        readUint16(bytes, runStart + RUN_META_BYTES) +
        readInt32(bytes, runStart + RUN_ATTRIBUTE_BYTES);
      const start = this.#recordStart || runStart + headerBytes;
      let end = start;
      let count = 0;
      for (; end < runEnd; count++, taken++) {
        const next = recordEnd(bytes, end);
        if (taken > 0 && output.length + headerBytes + next - start > bytesMax) break;
        end = next;
      }
      if (count > 0) {
        const runBytes = headerBytes + end - start;
        output.ensure(runBytes);
        bytes.copy(output.bytes, output.length, runStart, runStart + headerBytes);
        bytes.copy(output.bytes, output.length + headerBytes, start, end);
        writeInt32(output.bytes, output.length, runBytes);
        writeInt32(output.bytes, output.length + RUN_RECORD_COUNT, count);
        output.length += runBytes;
        output.recordCount += count;
      }
      this.#recordStart = end < runEnd ? end : 0;
      if (end < runEnd) return;
      this.#runStart = runEnd;
    }
  }
}

function recordEnd(bytes: Buffer, start: number): number {
  const word = readInt32(bytes, start);
  const valueStart = start + RECORD_HEADER_BYTES;
  const attributeBytes = word & HAS_ATTRIBUTES ? 4 + readInt32(bytes, valueStart) : 0;
  return valueStart + attributeBytes + (word & VALUE_BYTES_MASK);
}
