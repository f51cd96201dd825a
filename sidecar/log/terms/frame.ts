// The frame layout and position arithmetic of Aeron, which the main log and the UDP transport share.
//
//   0 i32 frame length (header + payload, not aligned)   4 u8 version   5 u8 flags   6 u16 type
//   8 i32 term offset   12 i32 session id   16 i32 stream id   20 i32 term id   24 i64 reserved

export const FRAME_HEADER_BYTES = 32;
export const FRAME_ALIGNMENT = 32;

export const FRAME_VERSION = 4;
export const FRAME_FLAGS = 5;
export const FRAME_TYPE = 6;
export const FRAME_TERM_OFFSET = 8;
export const FRAME_SESSION_ID = 12;
export const FRAME_STREAM_ID = 16;
export const FRAME_TERM_ID = 20;
export const FRAME_RESERVED = 24;

export const TYPE_PAD = 0;
export const TYPE_DATA = 1;

export const FLAG_BEGIN = 0x80;
export const FLAG_END = 0x40;
export const FLAGS_WHOLE = FLAG_BEGIN | FLAG_END;

export const TERM_COUNT = 3;
export const TERM_LENGTH_MIN = 64 * 1024;
export const TERM_LENGTH_MAX = 1024 * 1024 * 1024;

export function align(bytes: number): number {
  return (bytes + FRAME_ALIGNMENT - 1) & -FRAME_ALIGNMENT;
}

export function isTermLength(bytes: number): boolean {
  return bytes >= TERM_LENGTH_MIN && bytes <= TERM_LENGTH_MAX && (bytes & (bytes - 1)) === 0;
}

/** The room that a message takes in a term, as whole frames of at most `mtu` bytes. */
export function framedBytes(payloadBytes: number, mtu: number): number {
  const payloadMax = mtu - FRAME_HEADER_BYTES;
  if (payloadBytes <= payloadMax) return align(FRAME_HEADER_BYTES + payloadBytes);
  const rest = payloadBytes % payloadMax;
  return Math.floor(payloadBytes / payloadMax) * mtu + (rest > 0 ? align(FRAME_HEADER_BYTES + rest) : 0);
}

export function messageBytesMax(termLength: number): number {
  return Math.min(termLength / 8, 16 * 1024 * 1024);
}
