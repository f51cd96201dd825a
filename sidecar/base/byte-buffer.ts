import { returnBuffer, takeBuffer } from './buffer-pool.ts';
import { copyBytes, NO_BYTES } from './bytes.ts';

const KEPT_BYTES_MAX = 256 * 1024;

/** Trades a pooled buffer for one of at least `capacityBytes` that starts with the same `usedBytes`. */
export function resizeBuffer(buffer: Buffer, usedBytes: number, capacityBytes: number): Buffer {
  const resized = takeBuffer(capacityBytes);
  if (usedBytes > 0) buffer.copy(resized, 0, 0, usedBytes);
  returnBuffer(buffer);
  return resized;
}

/** Bytes that come in pieces, in one pooled buffer that grows. */
export class ByteBuffer {
  bytes: Buffer = NO_BYTES;
  length = 0;

  /** `capacityBytes` is at least `length`. */
  resize(capacityBytes: number): void {
    this.bytes = resizeBuffer(this.bytes, this.length, capacityBytes);
  }

  ensure(bytes: number): void {
    const length = this.length + bytes;
    if (length > this.bytes.length) this.resize(Math.max(length, Math.ceil(this.length * 1.5)));
  }

  append(source: Buffer, start: number, end: number): void {
    this.ensure(end - start);
    copyBytes(source, start, end, this.bytes, this.length);
    this.length += end - start;
  }

  addByte(byte: number): void {
    this.ensure(1);
    this.bytes[this.length++] = byte;
  }

  /** As Latin-1. */
  addText(text: string): void {
    this.ensure(text.length);
    this.length += this.bytes.write(text, this.length, 'latin1');
  }

  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  clear(): void {
    this.length = 0;
  }

  release(): void {
    returnBuffer(this.bytes);
    this.bytes = NO_BYTES;
    this.length = 0;
  }

  /** Empties it, and gives up a buffer that one large record has grown. */
  shrink(): void {
    if (this.bytes.length > KEPT_BYTES_MAX) this.release();
    else this.clear();
  }
}
