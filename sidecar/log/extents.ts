// A compacted segment holds only some of its frames, one after another. Its table says which:
//
//   file  = header page, table, frames, table again
//   table = sealed (u32 start from the segment's base, u32 length)*, both in units of 32 bytes
//
// Whatever the table leaves out was freed on purpose, and is no damage.
import type { DiskFile } from '../disk/disk.ts';
import { type Format, seal, unseal } from '../disk/state-file.ts';
import { FRAME_ALIGNMENT } from './terms/frame.ts';

/** Read as a frame's length, the magic number is too large, so a table is never taken for a frame. */
const FORMAT: Format = { magic: 'WEXT', version: 1 };
const SEAL_BYTES = 16;
const ROW_BYTES = 8;

export const COMPACTED_SPAN_BYTES_MAX: number = 2 ** 31 * FRAME_ALIGNMENT;

/** Ranges of the log, in order, as a start and an end for each. */
export type Ranges = number[];

/** Adds a range that begins at or after the end of the last. */
export function addRange(ranges: Ranges, start: number, end: number): void {
  if (ranges.at(-1) === start) ranges[ranges.length - 1] = end;
  else ranges.push(start, end);
}

export function tableBytesFor(ranges: Ranges): number {
  return SEAL_BYTES + (ranges.length / 2) * ROW_BYTES;
}

export function encodeTable(basePosition: number, ranges: Ranges): Buffer {
  const rows = Buffer.alloc(tableBytesFor(ranges) - SEAL_BYTES);
  for (let index = 0; index < ranges.length; index += 2) {
    rows.writeUInt32LE((ranges[index] - basePosition) / FRAME_ALIGNMENT, index * 4);
    rows.writeUInt32LE((ranges[index + 1] - ranges[index]) / FRAME_ALIGNMENT, index * 4 + 4);
  }
  return seal(FORMAT, rows);
}

/** The length of the table that begins at `offset`, by its own word; undefined if none begins there. */
export function tableBytesAt(file: DiskFile, offset: number): number | undefined {
  const start = Buffer.alloc(SEAL_BYTES);
  file.read(start, 0, start.length, offset);
  if (start.toString('latin1', 0, 4) !== FORMAT.magic) return undefined;
  return Math.min(SEAL_BYTES + start.readUInt32LE(8), file.size());
}

/** Where a position lies in a segment's file. */
export interface Extent {
  /** After the position that was asked for, if that was freed. Infinity if nothing is kept from there on. */
  position: number;
  endPosition: number;
  offset: number;
}

const NOTHING_KEPT: Extent = { position: Infinity, endPosition: Infinity, offset: 0 };

export class ExtentTable {
  readonly #basePosition: number;
  readonly #framesOffset: number;
  readonly #starts: Uint32Array;
  /** The units that are kept before each extent, and in all. */
  readonly #keptBefore: Uint32Array;

  private constructor(basePosition: number, framesOffset: number, rows: Buffer) {
    const count = rows.length / ROW_BYTES;
    this.#basePosition = basePosition;
    this.#framesOffset = framesOffset;
    this.#starts = new Uint32Array(count);
    this.#keptBefore = new Uint32Array(count + 1);
    for (let index = 0; index < count; index++) {
      this.#starts[index] = rows.readUInt32LE(index * ROW_BYTES);
      this.#keptBefore[index + 1] = this.#keptBefore[index] + rows.readUInt32LE(index * ROW_BYTES + 4);
    }
  }

  /** Reads the table at `offset`, or else its copy. Undefined if both are damaged. */
  static read(
    file: DiskFile,
    path: string,
    basePosition: number,
    offset: number,
    tableBytes: number,
  ): ExtentTable | undefined {
    for (const from of [offset, Math.max(0, file.size() - tableBytes)]) {
      const bytes = Buffer.alloc(tableBytes);
      file.read(bytes, 0, tableBytes, from);
      const table = unseal(FORMAT, bytes, path);
      if (table.state === 'whole') return new ExtentTable(basePosition, offset + tableBytes, table.payload);
    }
    return undefined;
  }

  /** The kept bytes from `position` on, up to the next that were freed. */
  from(position: number): Extent {
    let low = 0;
    for (let high = this.#starts.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#endOf(middle) <= position) low = middle + 1;
      else high = middle;
    }
    if (low === this.#starts.length) return NOTHING_KEPT;
    const start = this.#basePosition + this.#starts[low] * FRAME_ALIGNMENT;
    const skippedBytes = Math.max(0, position - start);
    return {
      position: start + skippedBytes,
      endPosition: this.#endOf(low),
      offset: this.#framesOffset + this.#keptBefore[low] * FRAME_ALIGNMENT + skippedBytes,
    };
  }

  #endOf(index: number): number {
    const units = this.#starts[index] + this.#keptBefore[index + 1] - this.#keptBefore[index];
    return this.#basePosition + units * FRAME_ALIGNMENT;
  }
}
