// The receiver's mirror of a publication's terms. Frames lie as the publisher laid them, at their position,
// but only the span that the window can reach is kept, in a ring. Three whole terms would let one SETUP
// claim 3 GiB, and two publishers at Java's defaults would fill a small container.
import { readInt32, readUint16 } from '../../base/bytes.ts';
import {
  align,
  FLAG_END,
  FRAME_ALIGNMENT,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_SESSION_ID,
  FRAME_STREAM_ID,
  FRAME_TERM_ID,
  FRAME_TERM_OFFSET,
  FRAME_TYPE,
  FRAME_VERSION,
  TYPE_DATA,
  TYPE_PAD,
} from '../../log/terms/frame.ts';
import { positionOf, type Shape } from './wire.ts';

export const IMAGE_BYTES_MAX = 1024 * 1024;

// What each 32 bytes of the ring hold. Kept apart from the bytes, so that a payload can never pass for
// a header and no frame can overwrite another.
const EMPTY = 0;
const FRAME_START = 1;
const FRAME_REST = 2;
const SLOT_SHIFT = Math.log2(FRAME_ALIGNMENT);

function isPad(bytes: Buffer, frame: number): boolean {
  return readUint16(bytes, frame + FRAME_TYPE) === TYPE_PAD;
}

export class Image {
  /** The most that `limit` may lie ahead of `position`. */
  readonly capacity: number;
  /** The next frame to read. */
  position: number;
  /** The end of the last whole message that was read: a place at which reading could begin again. */
  messagePosition: number;
  /** Every frame before it has arrived. */
  rebuiltPosition: number;
  /** The publisher is known to have sent up to here. */
  highWaterPosition: number;
  /** Nothing beyond it is stored. */
  limit: number;

  readonly #shape: Shape;
  /** A frame that begins near the end runs on into spare room, so that none is ever in two pieces. */
  readonly #ring: Buffer;
  readonly #slots: Uint8Array;

  constructor(shape: Shape, joinPosition: number) {
    this.#shape = shape;
    this.capacity = Math.min(IMAGE_BYTES_MAX, shape.termLength / 2);
    this.#ring = Buffer.alloc(this.capacity + shape.mtu);
    this.#slots = new Uint8Array(this.capacity / FRAME_ALIGNMENT);
    this.position = this.messagePosition = this.rebuiltPosition = joinPosition;
    this.highWaterPosition = this.limit = joinPosition;
  }

  /** Stores the frames that are new and within the limit. False, with nothing stored, if any is malformed. */
  insert(bytes: Buffer, start: number, end: number): boolean {
    const first = this.#check(bytes, start, end);
    if (first < 0) return false;
    const mask = this.capacity - 1;
    const storableStart = start + (this.rebuiltPosition - first);
    const storableEnd = start + (this.limit - first);
    let index = first % this.capacity;
    // Neighbouring frames are copied together.
    let runStart = start;
    let runIndex = index;
    for (let frame = start; frame < end; ) {
      const length = isPad(bytes, frame) ? FRAME_HEADER_BYTES : align(readInt32(bytes, frame));
      const next = frame + length;
      const stored = frame >= storableStart && next <= storableEnd && this.#occupy(index, length);
      const wraps = index + length > mask;
      index = (index + length) & mask;
      if (!stored || wraps || next === end) {
        bytes.copy(this.#ring, runIndex, runStart, stored ? next : frame);
        runStart = next;
        runIndex = index;
      }
      frame = next;
    }
    this.noteSent(first + (end - start));
    this.#rebuild();
    return true;
  }

  noteSent(position: number): void {
    if (position > this.highWaterPosition) this.highWaterPosition = position;
  }

  /** The length of the gap at `rebuiltPosition`, as far as it may be filled now and within its term; or 0. */
  gapBytes(): number {
    const { rebuiltPosition, capacity } = this;
    const { termLength } = this.#shape;
    const end = Math.min(this.highWaterPosition, this.limit);
    if (end <= rebuiltPosition) return 0;
    const bytesMax = Math.min(end - rebuiltPosition, termLength - (rebuiltPosition % termLength));
    const index = rebuiltPosition % capacity;
    let bytes = 0;
    while (bytes < bytesMax && this.#slots[((index + bytes) & (capacity - 1)) >> SLOT_SHIFT] === EMPTY) {
      bytes += FRAME_ALIGNMENT;
    }
    return bytes;
  }

  /** Hands over data frames in order, until `bytesMax` have been passed. The view is valid during the call. */
  read(bytesMax: number, onFrame: (bytes: Buffer, frame: number) => void): void {
    const ring = this.#ring;
    const mask = this.capacity - 1;
    const start = this.position;
    const firstIndex = start % this.capacity;
    const wanted = Math.min(bytesMax, this.rebuiltPosition - start);
    let passed = 0;
    let passedWhole = 0;
    while (passed < wanted) {
      const frame = (firstIndex + passed) & mask;
      passed += align(readInt32(ring, frame));
      if (isPad(ring, frame)) continue;
      onFrame(ring, frame);
      if (ring[frame + FRAME_FLAGS] & FLAG_END) passedWhole = passed;
    }
    this.position = start + passed;
    if (passedWhole > 0) this.messagePosition = start + passedWhole;
    const firstSlot = firstIndex >> SLOT_SHIFT;
    const endSlot = firstSlot + (Math.min(passed, this.capacity) >> SLOT_SHIFT);
    this.#slots.fill(EMPTY, firstSlot, endSlot);
    if (endSlot > this.#slots.length) this.#slots.fill(EMPTY, 0, endSlot - this.#slots.length);
  }

  /** The position of a datagram whose frames tile it and follow each other in one term; else -1. */
  #check(bytes: Buffer, start: number, end: number): number {
    const { sessionId, streamId, termLength, mtu } = this.#shape;
    if (end - start > mtu || (end - start) % FRAME_ALIGNMENT !== 0) return -1;
    const termId = readInt32(bytes, start + FRAME_TERM_ID);
    const firstOffset = readInt32(bytes, start + FRAME_TERM_OFFSET);
    for (let frame = start; frame < end; ) {
      const termOffset = firstOffset + (frame - start);
      const length = readInt32(bytes, frame);
      const type = readUint16(bytes, frame + FRAME_TYPE);
      const sound =
        length >= FRAME_HEADER_BYTES &&
        length <= termLength - termOffset &&
        length <= termLength &&
        bytes[frame + FRAME_VERSION] === 0 &&
        readInt32(bytes, frame + FRAME_TERM_OFFSET) === termOffset &&
        readInt32(bytes, frame + FRAME_SESSION_ID) === sessionId &&
        readInt32(bytes, frame + FRAME_STREAM_ID) === streamId &&
        readInt32(bytes, frame + FRAME_TERM_ID) === termId;
      if (!sound) return -1;
      // Padding travels as its header alone, and ends its datagram.
      frame += type === TYPE_PAD ? FRAME_HEADER_BYTES : align(length);
      if (type === TYPE_PAD ? frame !== end : type !== TYPE_DATA || frame > end) return -1;
    }
    const position = positionOf(this.#shape, termId, firstOffset);
    return this.isPlausible(position) ? position : -1;
  }

  /** No publisher that honours a window gets further ahead than this, even one whose window we have forgotten. */
  isPlausible(position: number): boolean {
    return position >= 0 && position <= this.rebuiltPosition + 2 * this.#shape.termLength;
  }

  #occupy(index: number, length: number): boolean {
    const slots = this.#slots;
    const mask = slots.length - 1;
    const first = index >> SLOT_SHIFT;
    const end = first + (length >> SLOT_SHIFT);
    for (let slot = first; slot < end; slot++) if (slots[slot & mask] !== EMPTY) return false;
    slots[first] = FRAME_START;
    for (let slot = first + 1; slot < end; slot++) slots[slot & mask] = FRAME_REST;
    return true;
  }

  #rebuild(): void {
    const mask = this.capacity - 1;
    const firstIndex = this.rebuiltPosition % this.capacity;
    const room = this.limit - this.rebuiltPosition;
    let passed = 0;
    while (passed < room) {
      const frame = (firstIndex + passed) & mask;
      if (this.#slots[frame >> SLOT_SHIFT] !== FRAME_START) break;
      passed += align(readInt32(this.#ring, frame));
    }
    this.rebuiltPosition += passed;
  }
}
