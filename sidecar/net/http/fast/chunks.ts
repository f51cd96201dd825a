// Reads a small chunked body that has all arrived, in its plainest form: sizes in hexadecimal, with no
// extension and no trailer. Any other is `foreign`, and goes untouched to node:http.

/** An unfinished body is read again from its start as more comes, so both are small. */
const BODY_BYTES_MAX = 32 * 1024;
const CHUNKS_MAX = 128;
const SIZE_DIGITS_MAX = 8;
const CR = 0x0d;
const LF = 0x0a;

/** The start and the end of each chunk's data, in turn, from the last call of `findChunks`. */
const bounds = new Int32Array(2 * CHUNKS_MAX);
let chunkCount = 0;

function digitOf(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lower = byte | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}

/** Returns where the body that begins at `start` ends. It changes nothing. */
export function findChunks(bytes: Buffer, start: number, end: number): number | 'incomplete' | 'foreign' {
  let at = start;
  for (chunkCount = 0; chunkCount < CHUNKS_MAX; chunkCount++) {
    const sizeStart = at;
    let size = 0;
    for (; at < end && at - sizeStart < SIZE_DIGITS_MAX && digitOf(bytes[at]) >= 0; at++) {
      size = size * 16 + digitOf(bytes[at]);
    }
    if (at === end) return 'incomplete';
    const dataEnd = at + 2 + size;
    if (at === sizeStart || bytes[at] !== CR || dataEnd - start > BODY_BYTES_MAX) return 'foreign';
    if (at + 1 < end && bytes[at + 1] !== LF) return 'foreign';
    if (dataEnd < end && bytes[dataEnd] !== CR) return 'foreign';
    if (dataEnd + 2 > end) return 'incomplete';
    if (bytes[dataEnd + 1] !== LF) return 'foreign';
    if (size === 0) return dataEnd + 2;
    bounds[2 * chunkCount] = at + 2;
    bounds[2 * chunkCount + 1] = dataEnd;
    at = dataEnd + 2;
  }
  return 'foreign';
}

/** Moves the data of the body that was just found together, to `start`, and returns its length. */
export function joinChunks(bytes: Buffer, start: number): number {
  let at = start;
  for (let chunk = 0; chunk < chunkCount; chunk++) {
    bytes.copyWithin(at, bounds[2 * chunk], bounds[2 * chunk + 1]);
    at += bounds[2 * chunk + 1] - bounds[2 * chunk];
  }
  return at - start;
}
