import { returnBuffer } from '../../base/buffer-pool.ts';
import { resizeBuffer } from '../../base/byte-buffer.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { FLAG_BEGIN, FLAG_END, FLAGS_WHOLE } from './frame.ts';

/** Joins fragments into messages. A whole frame is passed through without a copy. */
export class Assembler {
  /** After `add` returns true, the message is `bytes[start, end)`, until the next call. */
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  #buffer: Buffer = NO_BYTES;
  /** -1 between messages. */
  #length = -1;

  /** Bytes held of a message that has not ended yet. */
  get pendingBytes(): number {
    return Math.max(this.#length, 0);
  }

  /** Takes one frame's payload. Fragments whose beginning was never seen are dropped. */
  add(flags: number, source: Buffer, start: number, end: number): boolean {
    if ((flags & FLAGS_WHOLE) === FLAGS_WHOLE) return this.#complete(source, start, end);
    if (flags & FLAG_BEGIN) this.#length = 0;
    if (this.#length < 0) return false;
    const length = this.#length + end - start;
    if (length > this.#buffer.length) {
      this.#buffer = resizeBuffer(this.#buffer, this.#length, 2 * length);
    }
    source.copy(this.#buffer, this.#length, start, end);
    this.#length = length;
    return (flags & FLAG_END) !== 0 && this.#complete(this.#buffer, 0, length);
  }

  /** Drops a message that has not ended, and gives up the buffer. */
  reset(): void {
    returnBuffer(this.#buffer);
    this.#buffer = this.bytes = NO_BYTES;
    this.#length = -1;
  }

  #complete(bytes: Buffer, start: number, end: number): true {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.#length = -1;
    return true;
  }
}
