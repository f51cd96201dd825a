import { GatheredBytes } from './gathered-bytes.ts';

const KEPT_BYTES_MAX = 256 * 1024;

/** A response that is put together from records and the text between them. */
export class ByteBuilder extends GatheredBytes {
  ensure(bytes: number): void {
    const length = this.length + bytes;
    if (length > this.bytes.length) this.resize(Math.max(length, Math.ceil(this.length * 1.5)));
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

  /** Empties it, and gives up a buffer that one large record has grown. */
  shrink(): void {
    if (this.bytes.length > KEPT_BYTES_MAX) this.release();
    else this.clear();
  }
}
