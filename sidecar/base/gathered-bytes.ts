import { returnBuffer, takeBuffer } from './buffer-pool.ts';
import { copyBytes, NO_BYTES } from './bytes.ts';

/** Bytes that arrive in pieces, in one pooled buffer. */
export class GatheredBytes {
  bytes: Buffer = NO_BYTES;
  length = 0;

  append(source: Buffer, start: number, end: number): void {
    const length = this.length + end - start;
    if (length > this.bytes.length) this.resize(Math.max(length, Math.ceil(this.length * 1.5)));
    copyBytes(source, start, end, this.bytes, this.length);
    this.length = length;
  }

  /** `capacityBytes` is at least `length`. */
  resize(capacityBytes: number): void {
    const resized = takeBuffer(capacityBytes);
    this.bytes.copy(resized, 0, 0, this.length);
    returnBuffer(this.bytes);
    this.bytes = resized;
  }

  release(): void {
    returnBuffer(this.bytes);
    this.bytes = NO_BYTES;
    this.length = 0;
  }
}
