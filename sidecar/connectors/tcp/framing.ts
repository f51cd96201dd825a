// The two ways to cut a byte stream into records.
import type { RecordSink } from '../../codec/text/split.ts';

const LF = 0x0a;
const CR = 0x0d;
const LENGTH_BYTES = 4;

export interface Framing {
  /** Whether each record is answered. */
  readonly acknowledges: boolean;
  /** Whether `bytes` begins with a whole frame. Its first `seen` bytes were not enough before. */
  hasFrame(bytes: Buffer, seen: number): boolean;
  /** Adds the whole frames, up to the first that is too large, and returns where it stopped. */
  cut(bytes: Buffer, into: RecordSink, recordBytesMax: number): number;
  /** Whether the frame at the start of `bytes`, whole or not, is too large. */
  isOversize(bytes: Buffer, recordBytesMax: number): boolean;
  /** What completes a frame that the sender's end of stream has left open, if anything can. */
  readonly terminator?: Buffer;
}

function withoutReturn(bytes: Buffer, start: number, end: number): number {
  return end > start && bytes[end - 1] === CR ? end - 1 : end;
}

const lines: Framing = {
  acknowledges: false,
  terminator: Buffer.of(LF),
  hasFrame: (bytes, seen) => bytes.includes(LF, seen),
  cut(bytes, into, recordBytesMax) {
    let start = 0;
    for (let next = bytes.indexOf(LF); next >= 0; next = bytes.indexOf(LF, start)) {
      const end = withoutReturn(bytes, start, next);
      if (end - start > recordBytesMax) break;
      if (end > start) into.add(bytes, start, end);
      start = next + 1;
    }
    return start;
  },
  isOversize(bytes, recordBytesMax) {
    if (bytes.length <= recordBytesMax) return false;
    const next = bytes.indexOf(LF);
    return withoutReturn(bytes, 0, next < 0 ? bytes.length : next) > recordBytesMax;
  },
};

const length: Framing = {
  acknowledges: true,
  hasFrame: (bytes) => bytes.length >= LENGTH_BYTES && bytes.length >= LENGTH_BYTES + bytes.readUInt32BE(0),
  cut(bytes, into, recordBytesMax) {
    let start = 0;
    while (start + LENGTH_BYTES <= bytes.length) {
      const recordBytes = bytes.readUInt32BE(start);
      const end = start + LENGTH_BYTES + recordBytes;
      if (recordBytes > recordBytesMax || end > bytes.length) break;
      into.add(bytes, start + LENGTH_BYTES, end);
      start = end;
    }
    return start;
  },
  isOversize: (bytes, recordBytesMax) =>
    bytes.length >= LENGTH_BYTES && bytes.readUInt32BE(0) > recordBytesMax,
};

export const FRAMINGS = { lines, length };
