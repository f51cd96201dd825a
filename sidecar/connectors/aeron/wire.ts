// Aeron's control frames. Like a data frame, each begins: 0 i32 length, 4 u8 version, 5 u8 flags, 6 u16 type.
//
//   NAK     8 session  12 stream  16 term id  20 term offset  24 length
//   STATUS  8 session  12 stream  16 term id  20 term offset  24 window  28 i64 receiver id
//   ERROR   8 session  12 stream  16 i64 receiver id  24 i64 group tag  32 code  36 text length  40 text
//   SETUP   8 term offset  12 session  16 stream  20 initial term id  24 term id  28 term length  32 MTU  36 TTL
//   RTTM    8 session  12 stream  16 i64 timestamp  24 i64 delta  32 i64 receiver id
//
// A heartbeat is a data header whose length is 0.
import { readInt32, readUint16, writeInt32 } from '../../base/bytes.ts';
import {
  FLAGS_WHOLE,
  FRAME_ALIGNMENT,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_TYPE,
  FRAME_VERSION,
  isTermLength,
  TYPE_DATA,
  TYPE_PAD,
} from '../../log/terms/frame.ts';

export const TYPE_NAK = 2;
export const TYPE_STATUS = 3;
export const TYPE_ERROR = 4;
export const TYPE_SETUP = 5;
export const TYPE_RTTM = 6;
export const MALFORMED = -1;

export const CONTROL_SESSION_ID = 8;
export const CONTROL_STREAM_ID = 12;
export const CONTROL_TERM_ID = 16;
export const CONTROL_TERM_OFFSET = 20;
/** A NAK's length, or a status message's window. */
export const CONTROL_BYTES = 24;
export const STATUS_RECEIVER_ID = 28;
export const ERROR_CODE = 32;
const RTTM_DELTA = 24;

export const DATA_END_OF_STREAM = 0x20;
export const STATUS_SEND_SETUP = 0x80;
export const STATUS_END_OF_STREAM = 0x40;
export const RTTM_REPLY_WANTED = 0x80;

export const MTU_MAX = 65_504;
/** Leaves a position room to grow and stay exact in a double. */
const JOIN_POSITION_MAX = 2 ** 52;

const FRAME_BYTES: Record<number, number | undefined> = {
  [TYPE_PAD]: FRAME_HEADER_BYTES,
  [TYPE_DATA]: FRAME_HEADER_BYTES,
  [TYPE_NAK]: 28,
  [TYPE_STATUS]: 36,
  [TYPE_ERROR]: 40,
  [TYPE_SETUP]: 40,
  [TYPE_RTTM]: 40,
};
const COMMON_HEADER_BYTES = 8;

/** What is fixed for the life of a session, as its SETUP states it. */
export interface Shape {
  sessionId: number;
  streamId: number;
  initialTermId: number;
  termLength: number;
  mtu: number;
}

/** The type of a datagram that is long enough for it, or MALFORMED. */
export function datagramType(bytes: Buffer, start: number, end: number): number {
  if (end - start < COMMON_HEADER_BYTES || bytes[start + FRAME_VERSION] !== 0) return MALFORMED;
  const type = readUint16(bytes, start + FRAME_TYPE);
  return end - start >= (FRAME_BYTES[type] ?? 0) ? type : MALFORMED;
}

/** Negative when the offset lies off a frame boundary or outside a term. Term ids wrap as int32. */
export function positionOf({ initialTermId, termLength }: Shape, termId: number, termOffset: number): number {
  if (termOffset < 0 || termOffset > termLength || termOffset % FRAME_ALIGNMENT !== 0) return -1;
  const termCount = (termId - initialTermId) | 0;
  return termCount < 0 ? -1 : termCount * termLength + termOffset;
}

function termIdOf({ initialTermId, termLength }: Shape, position: number): number {
  return (initialTermId + Math.floor(position / termLength)) | 0;
}

function isMtu(bytes: number): boolean {
  return bytes > FRAME_HEADER_BYTES && bytes <= MTU_MAX && bytes % FRAME_ALIGNMENT === 0;
}

function frameOf(type: number, flags: number, fields: readonly number[]): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_BYTES[type] as number).fill(0);
  writeInt32(frame, 0, type === TYPE_DATA ? 0 : frame.length);
  frame[FRAME_FLAGS] = flags;
  frame[FRAME_TYPE] = type;
  for (const [index, field] of fields.entries()) writeInt32(frame, COMMON_HEADER_BYTES + 4 * index, field);
  return frame;
}

export function setupFrame(shape: Shape, position: number): Buffer {
  const { sessionId, streamId, initialTermId, termLength, mtu } = shape;
  const termId = termIdOf(shape, position);
  return frameOf(TYPE_SETUP, 0, [
    position % termLength,
    sessionId,
    streamId,
    initialTermId,
    termId,
    termLength,
    mtu,
  ]);
}

/** Undefined when a value is one that Aeron does not allow. */
export function readSetup(bytes: Buffer, start: number): { shape: Shape; position: number } | undefined {
  const [termOffset, sessionId, streamId, initialTermId, termId, termLength, mtu] = Array.from(
    { length: 7 },
    (_, index) => readInt32(bytes, start + COMMON_HEADER_BYTES + 4 * index),
  );
  if (!isTermLength(termLength) || !isMtu(mtu) || mtu > termLength / 2) return undefined;
  const shape = { sessionId, streamId, initialTermId, termLength, mtu };
  const position = positionOf(shape, termId, termOffset);
  return position >= 0 && position <= JOIN_POSITION_MAX ? { shape, position } : undefined;
}

export function heartbeatFrame(shape: Shape, position: number, endOfStream: boolean): Buffer {
  const flags = endOfStream ? FLAGS_WHOLE | DATA_END_OF_STREAM : FLAGS_WHOLE;
  const { sessionId, streamId, termLength } = shape;
  return frameOf(TYPE_DATA, flags, [position % termLength, sessionId, streamId, termIdOf(shape, position)]);
}

export function nakFrame(shape: Shape, position: number, bytes: number): Buffer {
  const { sessionId, streamId, termLength } = shape;
  return frameOf(TYPE_NAK, 0, [sessionId, streamId, termIdOf(shape, position), position % termLength, bytes]);
}

export function statusFrame(
  shape: Shape,
  position: number,
  window: number,
  flags: number,
  receiverId: bigint,
): Buffer {
  const { sessionId, streamId, termLength } = shape;
  const fields = [sessionId, streamId, termIdOf(shape, position), position % termLength, window];
  const frame = frameOf(TYPE_STATUS, flags, fields);
  frame.writeBigInt64LE(receiverId, STATUS_RECEIVER_ID);
  return frame;
}

export function setupRequestFrame(sessionId: number, streamId: number, receiverId: bigint): Buffer {
  const frame = frameOf(TYPE_STATUS, STATUS_SEND_SETUP, [sessionId, streamId]);
  frame.writeBigInt64LE(receiverId, STATUS_RECEIVER_ID);
  return frame;
}

export function roundTripReplyFrame(bytes: Buffer, start: number): Buffer {
  const frame = frameOf(TYPE_RTTM, 0, []);
  bytes.copy(frame, COMMON_HEADER_BYTES, start + COMMON_HEADER_BYTES, start + frame.length);
  frame.writeBigInt64LE(0n, RTTM_DELTA);
  return frame;
}
