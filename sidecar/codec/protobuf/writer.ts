import { returnBuffer } from '../../base/buffer-pool.ts';
import { resizeBuffer } from '../../base/byte-buffer.ts';
import { copyBytes, NO_BYTES } from '../../base/bytes.ts';
import { DELIMITED, VARINT } from './reader.ts';

/** Writes protobuf's wire format into a pooled buffer. End with `finish` or `release`. */
export class WireWriter {
  bytes: Buffer = NO_BYTES;
  length = 0;

  ensure(bytes: number): this {
    if (this.length + bytes <= this.bytes.length) return this;
    this.bytes = resizeBuffer(this.bytes, this.length, Math.max(this.length + bytes, 2 * this.length));
    return this;
  }

  /** An unsigned number, given as its two halves. */
  varint(low: number, high = 0): this {
    const bytes = this.ensure(10).bytes;
    while (high !== 0 || low >>> 7 !== 0) {
      bytes[this.length++] = low | 0x80;
      low = (low >>> 7) | (high << 25);
      high >>>= 7;
    }
    bytes[this.length++] = low;
    return this;
  }

  tag(field: number, wireType: number): this {
    return this.varint((field << 3) | wireType);
  }

  raw(source: Buffer, start = 0, end = source.length): this {
    copyBytes(source, start, end, this.ensure(end - start).bytes, this.length);
    this.length += end - start;
    return this;
  }

  /** A field of a number below 2^32. */
  unsigned(field: number, value: number): this {
    return this.tag(field, VARINT).varint(value);
  }

  delimited(field: number, source: Buffer, start = 0, end = source.length): this {
    return this.tag(field, DELIMITED)
      .varint(end - start)
      .raw(source, start, end);
  }

  text(field: number, text: string): this {
    const length = Buffer.byteLength(text);
    this.tag(field, DELIMITED).varint(length).ensure(length);
    this.length += this.bytes.write(text, this.length);
    return this;
  }

  /** Starts a nested message, and returns the mark that `end` takes. */
  begin(field: number): number {
    return this.tag(field, DELIMITED).varint(0).length;
  }

  end(mark: number): this {
    const length = this.length - mark;
    // `begin` left one byte for the length; a longer one moves the content along.
    const extra = Math.floor((31 - Math.clz32(length | 1)) / 7);
    if (extra > 0) this.ensure(extra).bytes.copyWithin(mark + extra, mark, this.length);
    for (let index = 0; index <= extra; index++) {
      this.bytes[mark - 1 + index] = ((length >>> (7 * index)) & 0x7f) | (index < extra ? 0x80 : 0);
    }
    this.length += extra;
    return this;
  }

  /** What has been written. It lasts until the next write or `release`. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** What has been written, in a buffer of its own. */
  finish(): Buffer {
    const copy = Buffer.from(this.view());
    this.release();
    return copy;
  }

  release(): void {
    returnBuffer(this.bytes);
    this.bytes = NO_BYTES;
    this.length = 0;
  }
}
