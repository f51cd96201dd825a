// The ways to cut a byte stream into records.
import type { RecordSink } from '../../codec/text/split.ts';

const NUL = 0x00;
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

/** `trim` gives the end of the record, given that of its frame. */
const endedBy = (terminator: number, trim: typeof withoutReturn): Framing => ({
  acknowledges: false,
  terminator: Buffer.of(terminator),
  hasFrame: (bytes, seen) => bytes.includes(terminator, seen),
  cut(bytes, into, recordBytesMax) {
    let start = 0;
    for (let next = bytes.indexOf(terminator); next >= 0; next = bytes.indexOf(terminator, start)) {
      const end = trim(bytes, start, next);
      if (end - start > recordBytesMax) break;
      if (end > start) into.add(bytes, start, end);
      start = next + 1;
    }
    return start;
  },
  isOversize(bytes, recordBytesMax) {
    if (bytes.length <= recordBytesMax) return false;
    const next = bytes.indexOf(terminator);
    return trim(bytes, 0, next < 0 ? bytes.length : next) > recordBytesMax;
  },
});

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

export const FRAMINGS = { lines: endedBy(LF, withoutReturn), nul: endedBy(NUL, (_, __, end) => end), length };
