// One publisher's session, as the receiver sees it: its image, what to tell the publisher, and when to end.
import type { Peer } from '../../linux/datagram.ts';
import { Assembler } from '../../log/terms/assembler.ts';
import { readInt32 } from '../../base/bytes.ts';
import {
  align,
  FLAG_BEGIN,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_TERM_ID,
  FRAME_TERM_OFFSET,
  FRAME_TYPE,
  messageBytesMax,
  TYPE_DATA,
} from '../../log/terms/frame.ts';
import { Image } from './image.ts';
import * as wire from './wire.ts';

const STATUS_INTERVAL_MS = 200;
const NAK_INTERVAL_MS = 10;
const PUBLISHER_TIMEOUT_MS = 10_000;
/** How long the end of the stream is confirmed, in case a confirmation is lost. */
const LINGER_MS = 1000;
/** How long a publisher has to send more of what lies before its SETUP. */
const REWIND_TIMEOUT_MS = 3000;

export interface ReceiverCounts {
  naks: number;
  gaps: number;
  badDatagrams: number;
  refusedSetups: number;
}

export interface SessionHost {
  readonly receiverId: bigint;
  readonly counts: ReceiverCounts;
  /** This session's share of what the socket's buffer can hold. */
  readonly burstBytes: number;
  send(bytes: Buffer, peer: Peer): void;
}

/** A place in the stream that `read` has reached. */
export interface Mark {
  position: number;
  messagePosition: number;
}

/** `position` is the stream's after the message, which is what the publisher's `offer` returned. */
export type OnMessage = (bytes: Buffer, start: number, end: number, position: number) => void;

export class Session {
  readonly shape: wire.Shape;
  readonly peer: Peer;
  /** `closing`: nothing more is read. `lingering`: all that was read is acknowledged too. */
  state: 'open' | 'closing' | 'lingering' | 'gone' = 'open';
  /** Everything before it has met its ack level. This is the position that the publisher is told. */
  acknowledged: Mark;
  /** Bytes before the SETUP's position that were asked for, and that the publisher no longer had. */
  unrecoveredBytes = 0;

  readonly #host: SessionHost;
  readonly #image: Image;
  readonly #assembler = new Assembler();
  readonly #setupPosition: number;
  /** When the reported position last moved. */
  #progressMs: number;
  #heardMs: number;
  #endPosition = Number.POSITIVE_INFINITY;
  #goneDueMs = 0;
  #reportedPosition = -1;
  #statusDueMs = 0;
  #gapPosition = -1;
  #nakDueMs = 0;

  /** What lies between the two positions is asked for as if it had been lost. */
  constructor(
    host: SessionHost,
    shape: wire.Shape,
    peer: Peer,
    positions: { join: number; setup: number },
    nowMs: number,
  ) {
    this.#host = host;
    this.shape = shape;
    this.peer = peer;
    this.#setupPosition = positions.setup;
    this.#image = new Image(shape, positions.join);
    this.#image.noteSent(positions.setup);
    this.acknowledged = { position: positions.join, messagePosition: positions.join };
    this.#progressMs = this.#heardMs = nowMs;
  }

  /** Bytes that have arrived in order and are still to be read, padding and headers included. */
  get readableBytes(): number {
    return this.state === 'open' ? this.#image.rebuiltPosition - this.#image.position : 0;
  }

  /** Bytes held of a message whose last fragment has not been read. */
  get assemblingBytes(): number {
    return this.#assembler.pendingBytes;
  }

  /** What the publisher may still send. */
  get windowBytes(): number {
    return this.state === 'open' ? Math.max(0, this.#image.limit - this.#image.highWaterPosition) : 0;
  }

  /** Hands over whole messages, until about `bytesMax` have been passed. Acknowledge the mark afterwards. */
  read(bytesMax: number, onMessage: OnMessage): Mark {
    const assembler = this.#assembler;
    const messageMax = messageBytesMax(this.shape.termLength);
    this.#image.read(bytesMax, (bytes, frame) => {
      const flags = bytes[frame + FRAME_FLAGS];
      const start = frame + FRAME_HEADER_BYTES;
      const end = frame + readInt32(bytes, frame);
      if (!(flags & FLAG_BEGIN) && assembler.pendingBytes + (end - start) > messageMax) {
        this.#host.counts.badDatagrams++;
        assembler.reset();
      } else if (assembler.add(flags, bytes, start, end)) {
        const termOffset = readInt32(bytes, frame + FRAME_TERM_OFFSET) + align(end - frame);
        const position = wire.positionOf(this.shape, readInt32(bytes, frame + FRAME_TERM_ID), termOffset);
        onMessage(assembler.bytes, assembler.start, assembler.end, position);
      }
    });
    if (assembler.pendingBytes === 0) assembler.reset();
    return { position: this.#image.position, messagePosition: this.#image.messagePosition };
  }

  /** Reads no more, and tells the publisher so once what was read is acknowledged. */
  close(): void {
    if (this.state === 'open') this.state = 'closing';
  }

  /** Forgets the session without a word. The publisher's next datagram is then from a stranger. */
  abandon(): void {
    this.state = 'gone';
    this.#assembler.reset();
  }

  /** The publisher repeats its SETUP when our answer was lost. */
  onSetup(): void {
    this.#statusDueMs = 0;
  }

  onData(bytes: Buffer, start: number, end: number, nowMs: number): void {
    const isHeartbeat =
      end - start === FRAME_HEADER_BYTES &&
      readInt32(bytes, start) === 0 &&
      bytes[start + FRAME_TYPE] === TYPE_DATA;
    if (isHeartbeat ? this.#onHeartbeat(bytes, start) : this.#image.insert(bytes, start, end))
      this.#heardMs = nowMs;
    else this.#host.counts.badDatagrams++;
  }

  /** Sends what is due, and returns when to call again. */
  work(nowMs: number): number {
    this.#advanceState(nowMs);
    if (this.state === 'gone') return Number.POSITIVE_INFINITY;
    this.#report(nowMs);
    const gapBytes = this.state === 'open' ? this.#image.gapBytes() : 0;
    if (gapBytes === 0) return this.#statusDueMs;
    const { counts } = this.#host;
    const position = this.#image.rebuiltPosition;
    if (position !== this.#gapPosition) counts.gaps++;
    else if (nowMs < this.#nakDueMs) return Math.min(this.#nakDueMs, this.#statusDueMs);
    counts.naks++;
    this.#gapPosition = position;
    this.#nakDueMs = nowMs + NAK_INTERVAL_MS;
    this.#host.send(wire.nakFrame(this.shape, position, gapBytes), this.peer);
    return Math.min(this.#nakDueMs, this.#statusDueMs);
  }

  #onHeartbeat(bytes: Buffer, start: number): boolean {
    const termId = readInt32(bytes, start + FRAME_TERM_ID);
    const position = wire.positionOf(this.shape, termId, readInt32(bytes, start + FRAME_TERM_OFFSET));
    if (!this.#image.isPlausible(position)) return false;
    this.#image.noteSent(position);
    if (bytes[start + FRAME_FLAGS] & wire.DATA_END_OF_STREAM) this.#endPosition = position;
    return true;
  }

  #advanceState(nowMs: number): void {
    const image = this.#image;
    const settled = this.acknowledged.position === image.position;
    if (this.state === 'open' && this.readableBytes === 0 && settled) {
      const rewinding = image.position === this.#reportedPosition && image.position < this.#setupPosition;
      if (image.position >= Math.max(this.#endPosition, image.highWaterPosition)) {
        this.state = 'closing';
      } else if (rewinding && nowMs - this.#progressMs > REWIND_TIMEOUT_MS) {
        this.unrecoveredBytes = this.#setupPosition - image.messagePosition;
        this.abandon();
      } else if (nowMs - this.#heardMs > PUBLISHER_TIMEOUT_MS) {
        this.abandon();
      }
    }
    if (this.state === 'closing' && settled) {
      this.state = 'lingering';
      this.#statusDueMs = 0;
      this.#goneDueMs = nowMs + LINGER_MS;
    } else if (this.state === 'lingering' && nowMs >= this.#goneDueMs) {
      this.abandon();
    }
  }

  /**
   * The window ends where the ring does, counted from the acknowledged position: that is the brake.
   * It also ends one socket buffer past what has arrived, or the kernel would drop the rest of a burst.
   */
  #report(nowMs: number): void {
    const image = this.#image;
    const { position } = this.acknowledged;
    const burstBytes = Math.min(image.capacity, Math.max(this.#host.burstBytes, 2 * this.shape.mtu));
    const reach = Math.min(position + image.capacity, image.rebuiltPosition + burstBytes);
    const limit = this.state === 'open' ? Math.max(image.limit, reach) : image.limit;
    const news = position !== this.#reportedPosition || limit - image.limit >= burstBytes / 4;
    if (!news && nowMs < this.#statusDueMs) return;
    image.limit = limit;
    if (position !== this.#reportedPosition) this.#progressMs = nowMs;
    this.#reportedPosition = position;
    this.#statusDueMs = nowMs + STATUS_INTERVAL_MS;
    const flags = this.state === 'lingering' ? wire.STATUS_END_OF_STREAM : 0;
    const window = Math.max(0, limit - position);
    this.#host.send(wire.statusFrame(this.shape, position, window, flags, this.#host.receiverId), this.peer);
  }
}
