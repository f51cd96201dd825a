// Puts entries into the terms: small ones as messages, large ones as chunks and a commit.
import { align, FLAGS_WHOLE, FRAME_HEADER_BYTES, framedBytes } from './terms/frame.ts';
import {
  CHUNK_HEADER_BYTES,
  COMMIT_BYTES,
  FLAG_MORE,
  HOLDS_CHUNK,
  HOLDS_COMMIT,
  MTU,
  stampFrame,
} from './stored-frame.ts';
import { BACK_PRESSURED, TermWriter } from './terms/term-writer.ts';
import type { Terms } from './terms/terms.ts';

const CLAIM_BYTES_MAX = 2 * 1024 * 1024;
const COMMIT_FRAME_BYTES = align(FRAME_HEADER_BYTES + COMMIT_BYTES);

export class Appender extends TermWriter {
  readonly claimBytesMax: number;

  constructor(terms: Terms) {
    super(terms, stampFrame);
    this.claimBytesMax = Math.min(terms.termLength / 8, CLAIM_BYTES_MAX);
  }

  /** The room that an entry takes as a message. Over `claimBytesMax`, it needs a `LargeRequest`. */
  roomFor(entryBytes: number): number {
    return entryBytes === 0 ? 0 : framedBytes(entryBytes, MTU);
  }
}

/** A request that is written bit by bit and stays invisible until `commit`. */
export class LargeRequest {
  /** The most entries that one commit can hold. */
  readonly entriesMax: number;
  writtenBytes = 0;
  /** Once committed: where the first entry lies, and where the last ends. -1 if there was none. */
  position = -1;
  endPosition = -1;
  readonly #appender: Appender;
  #entries: { lastChunk: number; length: number }[] = [];
  #id = -1;
  #lastChunk = -1;
  #entryBytesDone = 0;

  constructor(appender: Appender) {
    this.#appender = appender;
    this.entriesMax = appender.claimBytesMax / COMMIT_FRAME_BYTES;
  }

  /** Adds an entry. False when the terms are full: call again later with the same bytes. */
  add(source: Buffer, length: number): boolean {
    const appender = this.#appender;
    const bytes = appender.terms.bytes;
    const chunkBytesMax = Math.min(MTU, appender.claimBytesMax) - FRAME_HEADER_BYTES - CHUNK_HEADER_BYTES;
    while (this.#entryBytesDone < length) {
      const end = Math.min(length, this.#entryBytesDone + chunkBytesMax);
      const frameLength = FRAME_HEADER_BYTES + CHUNK_HEADER_BYTES + end - this.#entryBytesDone;
      const position = appender.claim(align(frameLength));
      if (position === BACK_PRESSURED) return false;
      if (this.#id < 0) this.#id = position;
      const offset = appender.beginFrame(position, frameLength, FLAGS_WHOLE, HOLDS_CHUNK);
      bytes.writeDoubleLE(this.#id, offset);
      bytes.writeDoubleLE(this.#lastChunk, offset + 8);
      source.copy(bytes, offset + CHUNK_HEADER_BYTES, this.#entryBytesDone, end);
      appender.commitFrame(position, frameLength);
      this.#lastChunk = position;
      this.#entryBytesDone = end;
    }
    if (length > 0) this.#entries.push({ lastChunk: this.#lastChunk, length });
    this.writtenBytes += length;
    this.#lastChunk = -1;
    this.#entryBytesDone = 0;
    return true;
  }

  /** Forgets its entries. The commit that follows is empty, and only lets retention pass. */
  abort(): void {
    this.#entries = [{ lastChunk: -1, length: 0 }];
  }

  /** False when the terms are full: call again later. */
  commit(): boolean {
    if (this.#id < 0) return true;
    const appender = this.#appender;
    const bytes = appender.terms.bytes;
    let position = appender.claim(this.#entries.length * COMMIT_FRAME_BYTES);
    if (position === BACK_PRESSURED) return false;
    this.position = position;
    for (const [index, { lastChunk, length }] of this.#entries.entries()) {
      const flags = FLAGS_WHOLE | (index < this.#entries.length - 1 ? FLAG_MORE : 0);
      const offset = appender.beginFrame(position, FRAME_HEADER_BYTES + COMMIT_BYTES, flags, HOLDS_COMMIT);
      bytes.writeDoubleLE(this.#id, offset);
      bytes.writeDoubleLE(lastChunk, offset + 8);
      bytes.writeDoubleLE(length, offset + 16);
      appender.commitFrame(position, FRAME_HEADER_BYTES + COMMIT_BYTES);
      position += COMMIT_FRAME_BYTES;
    }
    this.endPosition = position;
    return true;
  }
}
