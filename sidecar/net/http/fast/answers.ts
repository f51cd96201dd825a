// Encodes answers for the fast lane, into one buffer that all of a thread's connections use in turn.
import { returnBuffer, takeBuffer } from '../../../base/buffer-pool.ts';
import type { LaneExchange } from '../exchange.ts';
import type { Reply } from '../reply.ts';

const STANDING_BYTES = 64 * 1024;
/** The line ends, the date and `connection: close`. */
const ENDING_BYTES_MAX = 64;

const standing = Buffer.allocUnsafeSlow(STANDING_BYTES);

export class Answers {
  bytes: Buffer = standing;
  length = 0;
  #ending = Buffer.alloc(0);
  #lastEnding = Buffer.alloc(0);

  constructor() {
    this.refreshDate();
  }

  refreshDate(): void {
    const date = `date: ${new Date().toUTCString()}\r\n`;
    this.#ending = Buffer.from(`${date}\r\n`);
    this.#lastEnding = Buffer.from(`${date}connection: close\r\n\r\n`);
  }

  add(exchange: LaneExchange, reply: Reply): void {
    const { plan, varyingValue } = exchange;
    const { head, body } = reply;
    const shared = plan.sharedHeaders.bytes;
    this.#ensure(head.length + varyingValue.length + shared.length + ENDING_BYTES_MAX + body.length);
    this.#append(head);
    if (reply.varyingHeader !== undefined) {
      const bytes = this.bytes;
      for (let index = 0; index < varyingValue.length; index++)
        bytes[this.length++] = varyingValue.charCodeAt(index);
      bytes[this.length++] = 0x0d;
      bytes[this.length++] = 0x0a;
    }
    this.#append(shared);
    this.#append(exchange.last ? this.#lastEnding : this.#ending);
    if (plan.head.method !== 'HEAD' && reply.status !== 204 && reply.status !== 304) this.#append(body);
    reply.release?.();
  }

  clear(): void {
    if (this.bytes !== standing) returnBuffer(this.bytes);
    this.bytes = standing;
    this.length = 0;
  }

  #append(part: Buffer): void {
    this.bytes.set(part, this.length);
    this.length += part.length;
  }

  #ensure(bytes: number): void {
    if (this.length + bytes <= this.bytes.length) return;
    const larger = takeBuffer(2 * this.length + bytes);
    this.bytes.copy(larger, 0, 0, this.length);
    if (this.bytes !== standing) returnBuffer(this.bytes);
    this.bytes = larger;
  }
}
