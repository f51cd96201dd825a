import { NO_BYTES } from '../base/bytes.ts';
import { FRAME_ALIGNMENT, FRAME_HEADER_BYTES } from './terms/frame.ts';
import type { Segments } from './segments.ts';
import { checkedBytes, isIntact } from './stored-frame.ts';
import type { Terms } from './terms/terms.ts';

/** Where frames are read from. */
export interface FrameSource {
  readonly sessionId: number;
  readonly segments: Segments;
  readonly terms: Terms | undefined;
  readonly startPosition: number;
  /** Nothing at or past this is read. */
  readonly endPosition: number;
  reportDamage(position: number, endPosition: number): void;
}

/**
 * How long the bytes must last. `lend`: within this turn of the event loop, which allows reading the
 * terms in place. `reuse`: until the next call. `keep`: for as long as they are referenced.
 */
export type Ownership = 'lend' | 'reuse' | 'keep';

/** A range of the log in memory: from the terms near the tail, and else from a segment, checked. */
export class FrameWindow {
  bytes: Buffer = NO_BYTES;
  readonly #source: FrameSource;
  readonly #ownership: Ownership;
  #buffer: Buffer = NO_BYTES;
  #position = 0;
  #endPosition = 0;
  #offset = 0;
  #fromTerms = false;

  constructor(source: FrameSource, ownership: Ownership) {
    this.#source = source;
    this.#ownership = ownership;
  }

  /** The offset in `bytes` of the intact frame at `position`, or -1 if there is none. */
  frameAt(position: number, aheadBytes: number): number {
    if (!this.#cover(position, FRAME_HEADER_BYTES, aheadBytes)) return -1;
    const length = checkedBytes(this.bytes, this.#offsetOf(position), this.#source.sessionId);
    if (length === 0 || !this.#cover(position, length, aheadBytes)) return -1;
    const offset = this.#offsetOf(position);
    return this.#fromTerms || isIntact(this.bytes, offset, position) ? offset : -1;
  }

  /** The position of the first intact frame after `position`, or else where the frames that lie with it end. */
  nextIntact(position: number, aheadBytes: number): number {
    const end = Math.min(this.#source.segments.keptUntil(position), this.#source.endPosition);
    for (let next = position + FRAME_ALIGNMENT; next < end; next += FRAME_ALIGNMENT) {
      if (!this.#cover(next, FRAME_HEADER_BYTES, aheadBytes)) break;
      if (this.frameAt(next, aheadBytes) >= 0) return next;
    }
    return end;
  }

  /** Forgets what it holds: terms that are read in place may be reused after this turn. */
  drop(): void {
    this.#position = this.#endPosition = 0;
    this.bytes = NO_BYTES;
  }

  #offsetOf(position: number): number {
    return this.#offset + position - this.#position;
  }

  #cover(position: number, bytes: number, aheadBytes: number): boolean {
    if (position >= this.#position && position + bytes <= this.#endPosition) return true;
    const wantedBytes = Math.min(Math.max(bytes, aheadBytes), this.#source.endPosition - position);
    if (wantedBytes < bytes) return false;
    this.#fromTerms = this.#loadFromTerms(position, wantedBytes);
    if (!this.#fromTerms) {
      const length = Math.min(wantedBytes, this.#source.segments.keptUntil(position) - position);
      const buffer = this.#bufferOf(length);
      this.drop();
      this.#hold(buffer, 0, position, this.#source.segments.read(position, buffer, length));
    }
    return position + bytes <= this.#endPosition;
  }

  #loadFromTerms(position: number, wantedBytes: number): boolean {
    const terms = this.#source.terms;
    if (!terms || position < terms.cleanedPosition(this.#source.endPosition)) return false;
    const length = Math.min(wantedBytes, terms.termLength - terms.termOffsetOf(position));
    const offset = terms.offsetOf(position);
    if (this.#ownership === 'lend') {
      this.#hold(terms.bytes, offset, position, length);
      return true;
    }
    const buffer = this.#bufferOf(length);
    terms.bytes.copy(buffer, 0, offset, offset + length);
    this.#hold(buffer, 0, position, length);
    return position >= terms.cleanedPosition(this.#source.endPosition);
  }

  #hold(bytes: Buffer, offset: number, position: number, length: number): void {
    this.bytes = bytes;
    this.#offset = offset;
    this.#position = position;
    this.#endPosition = position + length;
  }

  #bufferOf(length: number): Buffer {
    if (this.#ownership === 'keep') return Buffer.allocUnsafe(length);
    if (this.#buffer.length < length)
      this.#buffer = Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(length)));
    return this.#buffer;
  }
}
