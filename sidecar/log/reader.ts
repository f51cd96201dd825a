import { Assembler } from './terms/assembler.ts';
import { returnBuffer, takeBuffer } from '../base/buffer-pool.ts';
import { NO_BYTES, readInt32 } from '../base/bytes.ts';
import type { LogReader } from './contracts.ts';
import { EntryReader } from '../record/entry-reader.ts';
import {
  align,
  FLAG_BEGIN,
  FRAME_ALIGNMENT,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_STREAM_ID,
} from './terms/frame.ts';
import { type FrameSource, FrameWindow, type Ownership } from './frame-window.ts';
import { CHUNK_HEADER_BYTES, HOLDS_CHUNK, HOLDS_COMMIT, isPadding, MTU } from './stored-frame.ts';

const SCAN_AHEAD_BYTES = 256 * 1024;
const LOOKUP_AHEAD_BYTES = 1024;
const NO_CHUNKS: readonly [number, number][] = [];

/** Whether a read that threw is worth trying again. Only a new start finds out which segments there are. */
export function isPassingReadFault(error: unknown): error is NodeJS.ErrnoException {
  const { syscall, code } = error as NodeJS.ErrnoException;
  return syscall !== undefined && code !== 'ENOENT';
}

/** Turns frames back into entries. After a throw it is where it was. */
export class Reader implements LogReader {
  position: number;
  skippedFreed = false;
  /** Where each chunk of the last entry starts and ends, last chunk first. */
  chunks: readonly [number, number][] = NO_CHUNKS;
  readonly #source: FrameSource;
  readonly #ownership: Ownership;
  readonly #window: FrameWindow;
  readonly #entry = new EntryReader();
  readonly #assembler = new Assembler();
  #chunkWindow: FrameWindow | undefined;
  /** The pooled buffer that holds the last entry that came in chunks. */
  #joined: Buffer = NO_BYTES;
  /** Where `#readMessage` stopped, and whether it stopped at something that is not a frame. */
  #stoppedAt = 0;
  #broken = false;

  constructor(source: FrameSource, position: number, ownership: Ownership) {
    this.#source = source;
    this.position = position;
    this.#ownership = ownership;
    this.#window = new FrameWindow(source, ownership);
  }

  seek(position: number): void {
    this.position = position;
  }

  next(): EntryReader | undefined {
    const source = this.#source;
    this.skippedFreed = false;
    this.chunks = NO_CHUNKS;
    if (this.position < source.startPosition) this.position = source.startPosition;
    while (this.position < source.endPosition) {
      const entry = this.#readMessage(this.position, SCAN_AHEAD_BYTES);
      this.position = this.#broken ? this.#skipFreedOrDamaged(this.#stoppedAt) : this.#stoppedAt;
      if (entry) return entry;
    }
    this.release();
    return undefined;
  }

  /** Gives its buffers back. It can still be used. */
  release(): void {
    this.#window.drop();
    this.#releaseBuffers();
  }

  readAt(position: number): EntryReader | undefined {
    const { startPosition, endPosition } = this.#source;
    if (!(position >= startPosition && position < endPosition) || position % FRAME_ALIGNMENT !== 0)
      return undefined;
    return this.#readMessage(position, LOOKUP_AHEAD_BYTES);
  }

  #skipFreedOrDamaged(position: number): number {
    const keptPosition = this.#source.segments.keptFrom(position);
    this.skippedFreed ||= keptPosition > position;
    if (keptPosition > position) return keptPosition;
    const next = this.#window.nextIntact(position, SCAN_AHEAD_BYTES);
    this.#source.reportDamage(position, next);
    return next;
  }

  /** Reads one message, or steps over one frame that begins none. */
  #readMessage(position: number, aheadBytes: number): EntryReader | undefined {
    const window = this.#window;
    const assembler = this.#assembler;
    this.#stoppedAt = position;
    for (;;) {
      const first = this.#stoppedAt === position;
      const offset = window.frameAt(this.#stoppedAt, aheadBytes);
      this.#broken = offset < 0;
      if (this.#broken) return undefined;
      const bytes = window.bytes;
      const flags = bytes[offset + FRAME_FLAGS];
      const begins = (flags & FLAG_BEGIN) !== 0;
      if (begins && !first) return undefined;
      const frameLength = readInt32(bytes, offset);
      const holds = readInt32(bytes, offset + FRAME_STREAM_ID);
      this.#stoppedAt += align(frameLength);
      if ((first && !begins) || holds === HOLDS_CHUNK || isPadding(bytes, offset)) return undefined;
      if (holds === HOLDS_COMMIT) return this.#joinChunks(bytes, offset + FRAME_HEADER_BYTES, position);
      if (!assembler.add(flags, bytes, offset + FRAME_HEADER_BYTES, offset + frameLength)) continue;
      if (first || this.#ownership !== 'keep') {
        return this.#entry.wrap(assembler.bytes, assembler.start, assembler.end, position, this.#stoppedAt);
      }
      const own = Buffer.from(assembler.bytes.subarray(0, assembler.end));
      assembler.reset();
      return this.#entry.wrap(own, 0, own.length, position, this.#stoppedAt);
    }
  }

  /** Follows the chunks backwards from a commit. One that is damaged, trimmed or freed costs the entry. */
  #joinChunks(commit: Buffer, payload: number, position: number): EntryReader | undefined {
    let chunkPosition = commit.readDoubleLE(payload + 8);
    const length = commit.readDoubleLE(payload + 16);
    if (length === 0) return undefined;
    this.#releaseBuffers();
    if (this.#ownership !== 'keep') this.#joined = takeBuffer(length);
    const joined = this.#ownership === 'keep' ? Buffer.allocUnsafe(length) : this.#joined;
    this.#chunkWindow ??= new FrameWindow(this.#source, 'lend');
    const window = this.#chunkWindow;
    const chunks: [number, number][] = [];
    for (let end = length; end > 0; ) {
      if (chunkPosition < this.#source.startPosition) return undefined;
      window.drop();
      const offset = window.frameAt(chunkPosition, MTU);
      if (offset < 0) {
        if (this.#source.segments.keptFrom(chunkPosition) > chunkPosition) this.skippedFreed = true;
        else this.#source.reportDamage(chunkPosition, window.nextIntact(chunkPosition, MTU));
        return undefined;
      }
      // In the bucket, padding stands for what compaction had freed.
      this.skippedFreed ||= isPadding(window.bytes, offset);
      if (isPadding(window.bytes, offset)) return undefined;
      const start = offset + FRAME_HEADER_BYTES + CHUNK_HEADER_BYTES;
      const chunkEnd = offset + readInt32(window.bytes, offset);
      chunks.push([chunkPosition, chunkPosition + align(chunkEnd - offset)]);
      end -= chunkEnd - start;
      window.bytes.copy(joined, end, start, chunkEnd);
      chunkPosition = window.bytes.readDoubleLE(start - 8);
    }
    this.chunks = chunks;
    return this.#entry.wrap(joined, 0, length, position, this.#stoppedAt);
  }

  #releaseBuffers(): void {
    this.#assembler.reset();
    returnBuffer(this.#joined);
    this.#joined = NO_BYTES;
  }
}
