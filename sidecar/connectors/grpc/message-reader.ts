import { NO_BYTES } from '../../base/bytes.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem } from '../../codec/problem.ts';

const PREFIX_BYTES = 5;

/**
 * Cuts a call's bytes into messages, and stops after each prefix until it is asked for the body.
 *
 *   message = u8 compressed, u32 big-endian length, that many bytes
 */
export class MessageReader {
  /** `chunk[offset..]` has arrived and is not yet read. */
  chunk: Buffer = NO_BYTES;
  offset = 0;
  /** Of the current message, once its prefix is whole. */
  compressed = 0;
  length = 0;
  #prefixBytes = 0;
  readonly #gathered = new ByteBuffer();

  get betweenMessages(): boolean {
    return this.#prefixBytes === 0;
  }

  /** How much of the current body has arrived, read or not. */
  get arrivedBytes(): number {
    return Math.min(this.#gathered.length + this.chunk.length - this.offset, this.length);
  }

  /** Only once the last chunk has been read to its end. */
  feed(chunk: Buffer): void {
    this.chunk = chunk;
    this.offset = 0;
  }

  /** Returns whether the prefix is whole. */
  readPrefix(): boolean {
    for (; this.#prefixBytes < PREFIX_BYTES; this.#prefixBytes++) {
      if (this.offset === this.chunk.length) {
        this.feed(NO_BYTES);
        return false;
      }
      const byte = this.chunk[this.offset++];
      if (this.#prefixBytes === 0) this.compressed = byte;
      else this.length = 256 * this.length + byte;
    }
    return true;
  }

  /** The body once it is whole; it lasts until `endMessage`. `reservedBytes` may be allocated ahead. */
  readBody(reservedBytes: number): Buffer | undefined {
    const gathered = this.#gathered;
    const start = this.offset;
    this.offset += this.arrivedBytes - gathered.length;
    if (this.offset - start === this.length) return this.chunk.subarray(start, this.offset);
    if (gathered.bytes.length === 0) gathered.resize(reservedBytes);
    gathered.append(this.chunk, start, this.offset);
    if (gathered.length === this.length) return gathered.bytes.subarray(0, this.length);
    this.feed(NO_BYTES);
    return undefined;
  }

  /** Gives up the room for the part of the body that has not come. */
  shrink(): void {
    this.#gathered.resize(this.#gathered.length);
  }

  endMessage(): void {
    this.#gathered.release();
    this.#prefixBytes = this.length = 0;
  }
}

/** The status of a message that breaks the framing, which gRPC gives as INTERNAL. */
const BROKEN = 500;

/** Throws unless a message with this flag can be read under the call's grpc-encoding. */
export function checkCompression(compressed: number, encoding: string): void {
  if (compressed > 1 || (compressed && encoding === 'identity')) {
    throw new Problem(BROKEN, 'a message has a bad compression flag');
  }
  if (compressed && encoding !== 'gzip' && encoding !== 'deflate') {
    throw new Problem(415, 'expected the grpc-encoding gzip, deflate or identity', {
      headers: { 'grpc-accept-encoding': 'identity,deflate,gzip' },
    });
  }
}
