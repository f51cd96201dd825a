import { copyBytes } from '../../base/bytes.ts';
import {
  align,
  FLAG_BEGIN,
  FLAG_END,
  FLAGS_WHOLE,
  FRAME_HEADER_BYTES,
  FRAME_RESERVED,
  FRAME_SESSION_ID,
  FRAME_STREAM_ID,
  FRAME_TERM_ID,
  FRAME_TERM_OFFSET,
  FRAME_VERSION,
  framedBytes,
  TYPE_DATA,
  TYPE_PAD,
} from './frame.ts';
import type { Terms } from './terms.ts';

export const BACK_PRESSURED = -1;

/** Fills in a frame's reserved value just before it is committed. */
export type Stamp = (terms: Terms, offset: number, frameLength: number, position: number) => void;

/** Appends to terms, beside any number of writers on other threads, without a lock or an allocation. */
export class TermWriter {
  readonly terms: Terms;
  readonly #stamp: Stamp | undefined;

  constructor(terms: Terms, stamp?: Stamp) {
    this.terms = terms;
    this.#stamp = stamp;
  }

  /** Appends one message, and returns the position after it, or `BACK_PRESSURED`. */
  offer(source: Buffer, start: number, end: number): number {
    const position = this.claim(framedBytes(end - start, this.terms.mtu));
    return position === BACK_PRESSURED ? position : this.writeMessage(position, source, start, end);
  }

  /** Claims aligned `bytes`, about an eighth of a term at most. Every byte must then be framed. */
  claim(bytes: number): number {
    const terms = this.terms;
    for (;;) {
      const count = terms.claimTermCount;
      if (!terms.isBelowLimit(count)) return BACK_PRESSURED;
      const termOffset = terms.addToTail(count, bytes);
      if (termOffset + bytes <= terms.termLength)
        return terms.positionOf(terms.tailTermId(count), termOffset);
      this.#endTerm(count, termOffset);
    }
  }

  /** Writes a message into claimed space, in fragments if need be. Returns the position after it. */
  writeMessage(position: number, source: Buffer, start: number, end: number): number {
    const payloadBytesMax = this.terms.mtu - FRAME_HEADER_BYTES;
    if (end - start <= payloadBytesMax) return this.#writeFrame(position, FLAGS_WHOLE, source, start, end);
    let next = position;
    for (let from = start; from < end; from += payloadBytesMax) {
      const to = Math.min(end, from + payloadBytesMax);
      const flags = (from === start ? FLAG_BEGIN : 0) | (to === end ? FLAG_END : 0);
      next = this.#writeFrame(next, flags, source, from, to);
    }
    return next;
  }

  /** Writes a header whose length is still negative, and returns the payload's offset in `terms.bytes`. */
  beginFrame(
    position: number,
    frameLength: number,
    flags: number,
    streamId: number,
    type = TYPE_DATA,
  ): number {
    const terms = this.terms;
    const words = terms.words;
    const offset = terms.offsetOf(position);
    const word = offset >>> 2;
    words[word] = -frameLength;
    words[word + FRAME_VERSION / 4] = (flags << 8) | (type << 16);
    words[word + FRAME_TERM_OFFSET / 4] = terms.termOffsetOf(position);
    words[word + FRAME_SESSION_ID / 4] = terms.sessionId;
    words[word + FRAME_STREAM_ID / 4] = streamId;
    words[word + FRAME_TERM_ID / 4] = terms.termIdOf(position);
    words[word + FRAME_RESERVED / 4] = words[word + FRAME_RESERVED / 4 + 1] = 0;
    return offset + FRAME_HEADER_BYTES;
  }

  commitFrame(position: number, frameLength: number): void {
    this.#commit(position, this.terms.offsetOf(position), frameLength);
  }

  /** The one claim that crosses the term's end pads it. Kept apart, so that V8 inlines all of `claim`. */
  #endTerm(termCount: number, termOffset: number): void {
    const terms = this.terms;
    const restBytes = terms.termLength - termOffset;
    if (restBytes > 0) {
      const position = terms.positionOf(terms.tailTermId(termCount), termOffset);
      this.beginFrame(position, restBytes, FLAGS_WHOLE, terms.streamId, TYPE_PAD);
      this.commitFrame(position, restBytes);
    }
    terms.rotate(termCount);
  }

  #writeFrame(position: number, flags: number, source: Buffer, start: number, end: number): number {
    const frameLength = FRAME_HEADER_BYTES + end - start;
    const payload = this.beginFrame(position, frameLength, flags, this.terms.streamId);
    copyBytes(source, start, end, this.terms.bytes, payload);
    this.#commit(position, payload - FRAME_HEADER_BYTES, frameLength);
    return position + align(frameLength);
  }

  #commit(position: number, offset: number, frameLength: number): void {
    this.#stamp?.(this.terms, offset, frameLength, position);
    Atomics.store(this.terms.words, offset >>> 2, frameLength);
  }
}
