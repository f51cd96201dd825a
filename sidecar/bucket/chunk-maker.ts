// Reads the durable log from its segments into chunks.
import { readInt32 } from '../base/bytes.ts';
import { checkedBytes, endsRequest, writePadding } from '../log/stored-frame.ts';
import type { TermLog } from '../log/term-log.ts';
import { align, FRAME_ALIGNMENT, FRAME_HEADER_BYTES, TERM_LENGTH_MAX } from '../log/terms/frame.ts';
import { CHUNK_HEADER_BYTES, writeChunkHeader } from './chunks.ts';

export interface MadeChunk {
  /** They may end with the header of a padding frame, short of `end`. */
  bytes: Buffer;
  end: number;
  /** The size of its buffer, without the header. */
  bufferBytes: number;
}

export class ChunkMaker {
  readonly #log: TermLog;
  readonly #chunkBytes: number;
  /** Only for large chunks, which would otherwise pile up until a garbage collection. */
  #spareBuffers: Buffer[] = [];

  constructor(log: TermLog, chunkBytes: number) {
    this.#log = log;
    this.#chunkBytes = chunkBytes;
  }

  /** A chunk ends with a request, so that the log may end after any chunk. */
  make(start: number, bytesMax = this.#chunkBytes): MadeChunk {
    const log = this.#log;
    const length = Math.min(bytesMax, log.durablePosition - start);
    const buffer =
      length >= this.#chunkBytes / 4 && length <= this.#chunkBytes
        ? (this.#spareBuffers.pop() ?? Buffer.allocUnsafeSlow(CHUNK_HEADER_BYTES + this.#chunkBytes))
        : Buffer.allocUnsafe(CHUNK_HEADER_BYTES + length);
    const frames = buffer.subarray(CHUNK_HEADER_BYTES, CHUNK_HEADER_BYTES + length);
    const made = (frameBytes: number, end = start + frameBytes): MadeChunk => {
      writeChunkHeader(buffer, log.id, start);
      const bytes = buffer.subarray(0, CHUNK_HEADER_BYTES + frameBytes);
      return { bytes, end, bufferBytes: buffer.length - CHUNK_HEADER_BYTES };
    };
    for (let done = 0; done < length; ) {
      const position = start + done;
      // A log that ran without a bucket may have been compacted. What was freed then becomes padding.
      const freedBytes = Math.min(log.segments.keptFrom(position) - position, TERM_LENGTH_MAX / 2);
      const count = Math.min(length - done, freedBytes || log.segments.keptUntil(position) - position);
      const readBytes = freedBytes > 0 ? 0 : log.segments.read(position, frames.subarray(done), count);
      // A damaged segment may end early. Zeroes keep the positions, and readers report them as damage.
      frames.fill(0, done + readBytes, done + count);
      if (freedBytes > 0) writePadding(frames, done, freedBytes, position, log.sessionId);
      if (freedBytes > count) return made(done + FRAME_HEADER_BYTES, position + freedBytes);
      done += count;
    }
    if (start + length === log.durablePosition) return made(length);
    const wholeBytes = wholeRequestBytes(frames, log.sessionId);
    return wholeBytes > 0 ? made(wholeBytes) : this.make(start, 2 * bytesMax);
  }

  /** Once nothing reads the chunk any more. */
  recycle({ bytes, bufferBytes }: MadeChunk): void {
    if (bufferBytes === this.#chunkBytes) this.#spareBuffers.push(Buffer.from(bytes.buffer));
  }

  trim(): void {
    this.#spareBuffers = [];
  }
}

function wholeRequestBytes(frames: Buffer, sessionId: number): number {
  let end = 0;
  for (let offset = 0; offset + FRAME_HEADER_BYTES <= frames.length; ) {
    const isFrame = checkedBytes(frames, offset, sessionId) > 0;
    const next = offset + (isFrame ? align(readInt32(frames, offset)) : FRAME_ALIGNMENT);
    if (next <= frames.length && (!isFrame || endsRequest(frames, offset))) end = next;
    offset = next;
  }
  return end;
}
