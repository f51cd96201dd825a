// What the main log adds to Aeron's frame. Terms and segments hold the same bytes.
//
// The stream id says what a frame holds:
//   ENTRY  an entry, or a fragment of one
//   CHUNK  f64 request id, f64 position of the previous chunk of its entry (-1: none), entry bytes
//   COMMIT f64 request id, f64 position of an entry's last chunk, f64 the entry's length
// A request's id is the position of its first chunk. It has one COMMIT for each of its entries, all in
// one claim, and each but the last has FLAG_MORE: so they are durable together or not at all.
//
// The reserved value holds the durable position when the frame was written (packed), then a CRC-32 of
// the header and payload that is seeded with the frame's length and position. A frame in the wrong
// place, or from another log, therefore fails its check.
import { crc32 } from 'node:zlib';
import { readInt32, readUint16 } from '../base/bytes.ts';
import {
  FLAG_END,
  FLAGS_WHOLE,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_RESERVED,
  FRAME_SESSION_ID,
  FRAME_TYPE,
  FRAME_VERSION,
  TERM_LENGTH_MAX,
  TYPE_PAD,
} from './terms/frame.ts';
import type { Stamp } from './terms/term-writer.ts';
import { packPosition } from './terms/terms.ts';

export const MTU = 65504;

export const HOLDS_ENTRY = 1;
export const HOLDS_CHUNK = 2;
export const HOLDS_COMMIT = 3;
export const FLAG_MORE = 0x01;

export const CHUNK_HEADER_BYTES = 16;
export const COMMIT_BYTES = 24;

export const FRAME_DURABLE_HINT = FRAME_RESERVED;
const FRAME_CHECKSUM = FRAME_RESERVED + 4;

/** Below this, tables beat zlib, which needs a view to be allocated for each call. */
const NATIVE_CHECKSUM_BYTES_MIN = 512;

const TABLES = new Int32Array(8 * 256);
for (let index = 0; index < TABLES.length; index++) {
  let value = index < 256 ? index : TABLES[index - 256];
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
  TABLES[index] = value;
}

/** zlib's CRC-32 of `bytes[start, end)`, as a signed word, eight bytes at a step. */
export function checksum(bytes: Buffer, start: number, end: number, seed: number): number {
  if (end - start >= NATIVE_CHECKSUM_BYTES_MIN) return crc32(bytes.subarray(start, end), seed >>> 0) | 0;
  let value = ~seed;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    value =
      TABLES[1792 + ((value ^ bytes[at]) & 255)] ^
      TABLES[1536 + (((value >>> 8) ^ bytes[at + 1]) & 255)] ^
      TABLES[1280 + (((value >>> 16) ^ bytes[at + 2]) & 255)] ^
      TABLES[1024 + ((value >>> 24) ^ bytes[at + 3])] ^
      TABLES[768 + bytes[at + 4]] ^
      TABLES[512 + bytes[at + 5]] ^
      TABLES[256 + bytes[at + 6]] ^
      TABLES[bytes[at + 7]];
  }
  for (; at < end; at++) value = (value >>> 8) ^ TABLES[(value ^ bytes[at]) & 255];
  return ~value;
}

export function isPadding(bytes: Buffer, offset: number): boolean {
  return readUint16(bytes, offset + FRAME_TYPE) === TYPE_PAD;
}

/** Whether the log may end after this frame. */
export function endsRequest(bytes: Buffer, offset: number): boolean {
  return (bytes[offset + FRAME_FLAGS] & (FLAG_END | FLAG_MORE)) === FLAG_END;
}

function frameChecksum(bytes: Buffer, offset: number, frameLength: number, position: number): number {
  const seed = Math.imul(packPosition(position), 0x9e3779b1) ^ frameLength;
  const header = checksum(bytes, offset + FRAME_VERSION, offset + FRAME_CHECKSUM, seed);
  if (isPadding(bytes, offset)) return header;
  return checksum(bytes, offset + FRAME_HEADER_BYTES, offset + frameLength, header);
}

export const stampFrame: Stamp = (terms, offset, frameLength, position) => {
  terms.words[(offset + FRAME_DURABLE_HINT) >>> 2] = terms.packedDurable;
  terms.words[(offset + FRAME_CHECKSUM) >>> 2] = frameChecksum(terms.bytes, offset, frameLength, position);
};

/** Writes the header of a frame that readers step over. */
export function writePadding(
  bytes: Buffer,
  offset: number,
  length: number,
  position: number,
  sessionId: number,
): void {
  bytes.fill(0, offset, offset + FRAME_HEADER_BYTES).writeInt32LE(length, offset);
  bytes[offset + FRAME_FLAGS] = FLAGS_WHOLE;
  bytes.writeInt32LE(sessionId, offset + FRAME_SESSION_ID);
  bytes.writeInt32LE(frameChecksum(bytes, offset, length, position), offset + FRAME_CHECKSUM);
}

/** How many bytes `isIntact` needs, judged by the header alone; 0 if this is no frame of that log. */
export function checkedBytes(bytes: Buffer, offset: number, sessionId: number): number {
  const frameLength = readInt32(bytes, offset);
  if (frameLength < FRAME_HEADER_BYTES || readInt32(bytes, offset + FRAME_SESSION_ID) !== sessionId) return 0;
  if (isPadding(bytes, offset)) return frameLength < TERM_LENGTH_MAX ? FRAME_HEADER_BYTES : 0;
  return frameLength <= MTU ? frameLength : 0;
}

export function isIntact(bytes: Buffer, offset: number, position: number): boolean {
  const expected = frameChecksum(bytes, offset, readInt32(bytes, offset), position);
  return readInt32(bytes, offset + FRAME_CHECKSUM) === expected;
}
