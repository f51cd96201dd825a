// Three terms and a metadata page, laid out as Aeron's log buffer, over any memory: a mapped file for
// the main log, plain memory for a UDP publication or image.
import { FRAME_ALIGNMENT, TERM_COUNT } from './frame.ts';

export const METADATA_BYTES = 4096;

// Offsets in the metadata page. Writers' and readers' words lie two cache lines apart.
const RAW_TAILS = 0;
const ACTIVE_TERM_COUNT = 24;
const INITIAL_TERM_ID = 264;
const HEADER_LENGTH = 268;
const MTU = 272;
const TERM_LENGTH = 276;
const PAGE_SIZE = 280;
const TEMPLATE_SESSION_ID = 332;
const TEMPLATE_STREAM_ID = 336;
// Aeron keeps these positions in a file of their own.
const LIMIT = 512;
const CLEANED = 640;
const DURABLE = 768;
/** From here to the page's end is for whoever owns the memory. */
export const METADATA_OWNER = 1024;

export interface TermsIdentity {
  initialTermId: number;
  sessionId: number;
  streamId: number;
  mtu: number;
}

/** A position as one word, which threads share without a BigInt. It wraps every 128 GiB. */
export function packPosition(position: number): number {
  return (position / FRAME_ALIGNMENT) | 0;
}

export function unpackPosition(packed: number, nearPosition: number): number {
  return nearPosition + ((packed - packPosition(nearPosition)) | 0) * FRAME_ALIGNMENT;
}

export function termsBytes(termLength: number): number {
  return TERM_COUNT * termLength + METADATA_BYTES;
}

export class Terms {
  readonly termLength: number;
  /** All of the memory. `offsetOf` gives a position's place in it. */
  readonly bytes: Buffer;
  readonly words: Int32Array;
  readonly metadata: Buffer;
  // Copies of what the metadata holds, since every frame needs them. Only `initialize` changes them.
  initialTermId = 0;
  sessionId = 0;
  streamId = 0;
  mtu = 0;
  readonly #termsPerByte: number;
  readonly #metadataWords: Int32Array;
  readonly #rawTails: BigInt64Array;

  constructor(memory: ArrayBufferLike) {
    const metadataStart = memory.byteLength - METADATA_BYTES;
    this.termLength = (metadataStart / TERM_COUNT) | 0;
    this.#termsPerByte = 1 / this.termLength;
    this.bytes = Buffer.from(memory);
    this.words = new Int32Array(memory);
    this.metadata = this.bytes.subarray(metadataStart);
    this.#metadataWords = new Int32Array(memory, metadataStart, METADATA_BYTES / 4);
    this.#rawTails = new BigInt64Array(memory, metadataStart + RAW_TAILS, TERM_COUNT);
    this.#readIdentity();
  }

  /** Readies zeroed terms to be written from `position`. The limit starts there: raise it. */
  initialize({ initialTermId, sessionId, streamId, mtu }: TermsIdentity, position: number): void {
    const words = this.#metadataWords;
    words[INITIAL_TERM_ID / 4] = initialTermId;
    words[HEADER_LENGTH / 4] = FRAME_ALIGNMENT;
    words[MTU / 4] = mtu;
    words[TERM_LENGTH / 4] = this.termLength;
    words[PAGE_SIZE / 4] = METADATA_BYTES;
    words[TEMPLATE_SESSION_ID / 4] = sessionId;
    words[TEMPLATE_STREAM_ID / 4] = streamId;
    words[LIMIT / 4] = words[CLEANED / 4] = words[DURABLE / 4] = packPosition(position);
    this.#readIdentity();
    this.resetTail(position);
  }

  /** Only while no one writes. */
  resetTail(position: number): void {
    const count = this.#termCountOf(position);
    for (let ahead = 0; ahead < TERM_COUNT; ahead++) {
      const termId = this.initialTermId + count + (ahead === 0 ? 0 : ahead - TERM_COUNT);
      this.#rawTails[(count + ahead) % TERM_COUNT] = rawTail(
        termId,
        ahead === 0 ? this.termOffsetOf(position) : 0,
      );
    }
    this.#metadataWords[ACTIVE_TERM_COUNT / 4] = count;
  }

  termOffsetOf(position: number): number {
    return position & (this.termLength - 1);
  }

  termIdOf(position: number): number {
    return (this.initialTermId + this.#termCountOf(position)) | 0;
  }

  positionOf(termId: number, termOffset: number): number {
    return ((termId - this.initialTermId) | 0) * this.termLength + termOffset;
  }

  offsetOf(position: number): number {
    return (this.#termCountOf(position) % TERM_COUNT) * this.termLength + this.termOffsetOf(position);
  }

  /** Positive once the frame at this offset is committed; its bytes may be read after that. */
  frameLengthAt(offset: number): number {
    return Atomics.load(this.words, offset >>> 2);
  }

  /**
   * For a claim, whose reads are plain: V8 makes a call of each atomic one. A stale count or limit is
   * one that was true a moment ago, and the atomic add that follows orders all that comes after it.
   */
  get claimTermCount(): number {
    return this.#metadataWords[ACTIVE_TERM_COUNT / 4];
  }

  /** The end of all claims, committed or not. */
  get tailPosition(): number {
    const count = Atomics.load(this.#metadataWords, ACTIVE_TERM_COUNT / 4);
    const offset = Atomics.load(this.#metadataWords, tailWord(count)) >>> 0;
    return count * this.termLength + Math.min(offset, this.termLength);
  }

  /**
   * The one atomic add of a claim; returns the old term offset. Adding to the low word alone spares a
   * BigInt. `tailTermId` then names the term, which cannot be reused while a claim in it is open.
   */
  addToTail(termCount: number, bytes: number): number {
    return Atomics.add(this.#metadataWords, tailWord(termCount), bytes) >>> 0;
  }

  tailTermId(termCount: number): number {
    return this.#metadataWords[tailWord(termCount) + 1];
  }

  /** Moves on from a full term. Any writer may try; a late one changes nothing. */
  rotate(termCount: number): void {
    const termId = this.initialTermId + termCount;
    const next = (termCount + 1) % TERM_COUNT;
    for (;;) {
      const seen = Atomics.load(this.#rawTails, next);
      if (Number(seen >> 32n) !== ((termId - 2) | 0)) break;
      if (Atomics.compareExchange(this.#rawTails, next, seen, rawTail(termId + 1, 0)) === seen) break;
    }
    Atomics.compareExchange(this.#metadataWords, ACTIVE_TERM_COUNT / 4, termCount, termCount + 1);
  }

  /** Whether a claim may be made in this term. The tail may be stale, as it could be a moment later anyway. */
  isBelowLimit(termCount: number): boolean {
    const offset = Math.min(this.#metadataWords[tailWord(termCount)] >>> 0, this.termLength);
    const packedTail = Math.imul(termCount, packPosition(this.termLength)) + packPosition(offset);
    return ((this.#metadataWords[LIMIT / 4] - packedTail) | 0) > 0;
  }

  /** No claim starts at or past the limit; each writer can pass it by one claim. Clean first. */
  setLimit(position: number): void {
    Atomics.store(this.#metadataWords, LIMIT / 4, packPosition(position));
  }

  /** Zeroes from the last cleaned position up to `position`, so that its memory can be reused. */
  cleanUpTo(position: number): void {
    const from = this.cleanedPosition(position);
    if (position <= from) return;
    // Announced first, so that a reader who checks after its copy never trusts zeroed bytes.
    Atomics.store(this.#metadataWords, CLEANED / 4, packPosition(position));
    this.zero(from, position);
  }

  cleanedPosition(nearPosition: number): number {
    return unpackPosition(Atomics.load(this.#metadataWords, CLEANED / 4), nearPosition);
  }

  zero(from: number, to: number): void {
    for (let position = from; position < to; ) {
      const offset = this.offsetOf(position);
      const bytes = Math.min(to - position, this.termLength - this.termOffsetOf(position));
      this.words.fill(0, offset / 4, (offset + bytes) / 4);
      position += bytes;
    }
  }

  get packedDurable(): number {
    return Atomics.load(this.#metadataWords, DURABLE / 4);
  }

  setDurable(position: number): void {
    Atomics.store(this.#metadataWords, DURABLE / 4, packPosition(position));
  }

  #readIdentity(): void {
    const words = this.#metadataWords;
    this.initialTermId = words[INITIAL_TERM_ID / 4];
    this.sessionId = words[TEMPLATE_SESSION_ID / 4];
    this.streamId = words[TEMPLATE_STREAM_ID / 4];
    this.mtu = words[MTU / 4];
  }

  /** Exact, since the length is a power of two, and quicker than dividing. */
  #termCountOf(position: number): number {
    return (position * this.#termsPerByte) | 0;
  }
}

function tailWord(termCount: number): number {
  return RAW_TAILS / 4 + 2 * (termCount % TERM_COUNT);
}

function rawTail(termId: number, termOffset: number): bigint {
  return (BigInt(termId | 0) << 32n) | BigInt(termOffset);
}
