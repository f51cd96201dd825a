// One session of a unicast publication, with one receiver. It sends frames straight from its terms.
// Time comes in as an argument, and datagrams go out through `Link`.
import { type DatagramSocket, SLICES_MAX } from '../../linux/datagram.ts';
import { readInt32 } from '../../base/bytes.ts';
import {
  align,
  FLAGS_WHOLE,
  FRAME_ALIGNMENT,
  FRAME_FLAGS,
  FRAME_HEADER_BYTES,
  FRAME_TERM_OFFSET,
  FRAME_TYPE,
  TYPE_PAD,
} from '../../log/terms/frame.ts';
import { TermWriter } from '../../log/terms/term-writer.ts';
import type { Terms } from '../../log/terms/terms.ts';
import * as wire from './wire.ts';

const SETUP_INTERVAL_MS = 100;
const HEARTBEAT_INTERVAL_MS = 100;
/** Only a heartbeat reveals the loss of the last datagram, so they come sooner while any is unconfirmed. */
const URGENT_HEARTBEAT_INTERVAL_MS = 10;
const URGENT_FOR_MS = 500;
const RECEIVER_TIMEOUT_MS = 5000;
/** A NAK that repeats this soon has crossed its answer. */
const RETRANSMIT_LINGER_MS = 5;
const RETRANSMIT_BYTES_MAX = 2 * 1024 * 1024;

export type Link = Pick<DatagramSocket, 'send' | 'sendSlices'>;

export interface PublicationCounts {
  naks: number;
  retransmits: number;
  badDatagrams: number;
}

const bounds = new Int32Array(SLICES_MAX + 1);

export class Publication {
  /** The receiver reports that its subscribers have read everything before this. */
  consumedPosition = 0;
  windowBytes = 0;
  /** Why the receiver is gone, once it is. A session never has a second receiver. */
  ending: string | undefined;

  readonly #shape: wire.Shape;
  readonly #terms: Terms;
  readonly #writer: TermWriter;
  readonly #link: Link;
  readonly #counts: PublicationCounts;
  #receiverId: bigint | undefined;
  #tailPosition = 0;
  /** The end of the last message. Only padding lies between it and the tail. */
  #messagePosition = 0;
  #sentPosition = 0;
  #limit = 0;
  #closing = false;
  #lastStatusMs = 0;
  #lastDataMs = 0;
  /** When the next SETUP or heartbeat is due. */
  #signalDueMs = 0;
  #retransmittedPosition = -1;
  #retransmittedMs = 0;

  /** `terms` need not be zeroed: one thread writes and sends, and it never looks past the tail. */
  constructor(shape: wire.Shape, terms: Terms, link: Link, counts: PublicationCounts) {
    terms.initialize(shape, 0);
    this.#shape = shape;
    this.#terms = terms;
    this.#writer = new TermWriter(terms);
    this.#link = link;
    this.#counts = counts;
  }

  get connected(): boolean {
    return this.#receiverId !== undefined && this.ending === undefined;
  }

  /** Whether `append` may be called. The terms hold little more than the receiver's window. */
  get hasRoom(): boolean {
    return this.#tailPosition < this.#limit;
  }

  /** Returns the position after the message. */
  append(message: Buffer): number {
    this.#tailPosition = this.#messagePosition = this.#writer.offer(message, 0, message.length);
    return this.#tailPosition;
  }

  /**
   * Aeron's drivers report a position only after a quarter of a window has been read since the last.
   * Padding of that length, which travels as one header, makes them report past the last message.
   */
  provokeStatus(): void {
    const target = this.#messagePosition + align(this.windowBytes / 4) + FRAME_ALIGNMENT;
    while (this.consumedPosition < this.#messagePosition && this.#tailPosition < target && this.hasRoom) {
      const termRest = this.#shape.termLength - this.#terms.termOffsetOf(this.#tailPosition);
      const bytes = Math.min(target - this.#tailPosition, termRest);
      const position = this.#writer.claim(bytes);
      this.#writer.beginFrame(position, bytes, FLAGS_WHOLE, this.#shape.streamId, TYPE_PAD);
      this.#writer.commitFrame(position, bytes);
      this.#tailPosition = position + bytes;
    }
  }

  /** Sends nothing more that is new, and tells the receiver that the stream ends here. */
  close(): void {
    this.#closing = true;
    if (this.#receiverId === undefined) this.ending = 'closed';
    this.#signalDueMs = 0;
  }

  onDatagram(bytes: Buffer, start: number, end: number, nowMs: number): void {
    const type = wire.datagramType(bytes, start, end);
    if (type === wire.MALFORMED) {
      this.#counts.badDatagrams++;
      return;
    }
    if (
      type !== wire.TYPE_STATUS &&
      type !== wire.TYPE_NAK &&
      type !== wire.TYPE_ERROR &&
      type !== wire.TYPE_RTTM
    )
      return;
    const ours =
      readInt32(bytes, start + wire.CONTROL_SESSION_ID) === this.#shape.sessionId &&
      readInt32(bytes, start + wire.CONTROL_STREAM_ID) === this.#shape.streamId;
    // Otherwise it is for an earlier session, whose image the receiver keeps for a while.
    if (!ours || this.ending !== undefined) return;
    if (type === wire.TYPE_STATUS) this.#onStatus(bytes, start, nowMs);
    else if (type === wire.TYPE_NAK) this.#onNak(bytes, start, nowMs);
    else if (type === wire.TYPE_ERROR) {
      this.ending = `the subscriber rejected the stream, with code ${readInt32(bytes, start + wire.ERROR_CODE)}`;
    } else if (bytes[start + FRAME_FLAGS] & wire.RTTM_REPLY_WANTED) {
      this.#link.send(wire.roundTripReplyFrame(bytes, start));
    }
  }

  /** Sends what is due, and returns when to call again. */
  work(nowMs: number): number {
    if (this.connected && nowMs - this.#lastStatusMs > RECEIVER_TIMEOUT_MS)
      this.ending = 'the subscriber went silent';
    if (this.ending !== undefined) return nowMs;
    if (this.#receiverId === undefined) {
      if (nowMs >= this.#signalDueMs)
        this.#signal(wire.setupFrame(this.#shape, 0), nowMs + SETUP_INTERVAL_MS);
      return this.#signalDueMs;
    }
    const sent = this.#closing
      ? this.#sentPosition
      : this.#send(this.#sentPosition, this.#tailPosition, this.#limit);
    if (sent > this.#sentPosition) {
      this.#sentPosition = sent;
      this.#lastDataMs = nowMs;
      this.#signalDueMs = nowMs + URGENT_HEARTBEAT_INTERVAL_MS;
    } else if (nowMs >= this.#signalDueMs) {
      const urgent =
        this.consumedPosition < this.#messagePosition && nowMs - this.#lastDataMs < URGENT_FOR_MS;
      // Padding can carry the position past the window, where a receiver may ignore a heartbeat.
      const position = this.#closing ? sent : Math.min(sent, this.#limit - (this.#limit % FRAME_ALIGNMENT));
      this.#signal(
        wire.heartbeatFrame(this.#shape, position, this.#closing),
        nowMs + (urgent ? URGENT_HEARTBEAT_INTERVAL_MS : HEARTBEAT_INTERVAL_MS),
      );
    }
    return this.#signalDueMs;
  }

  #signal(frame: Buffer, nextDueMs: number): void {
    this.#link.send(frame);
    this.#signalDueMs = nextDueMs;
  }

  #positionIn(bytes: Buffer, start: number): number {
    const termId = readInt32(bytes, start + wire.CONTROL_TERM_ID);
    return wire.positionOf(this.#shape, termId, readInt32(bytes, start + wire.CONTROL_TERM_OFFSET));
  }

  #onStatus(bytes: Buffer, start: number, nowMs: number): void {
    const flags = bytes[start + FRAME_FLAGS];
    const receiverId = bytes.readBigInt64LE(start + wire.STATUS_RECEIVER_ID);
    const known = this.#receiverId;
    if (known === undefined && flags & wire.STATUS_SEND_SETUP) {
      this.#signalDueMs = 0;
      return;
    }
    // A SETUP now would let it join past what it has not read, and its position would pass for delivery.
    if (known !== undefined && (flags & wire.STATUS_SEND_SETUP || receiverId !== known)) {
      this.ending = 'the subscriber restarted';
      return;
    }
    const position = this.#positionIn(bytes, start);
    const window = readInt32(bytes, start + wire.CONTROL_BYTES);
    if (position < 0 || position > this.#sentPosition || window < 0) {
      this.#counts.badDatagrams++;
      return;
    }
    this.#receiverId = receiverId;
    this.#lastStatusMs = nowMs;
    this.consumedPosition = Math.max(this.consumedPosition, position);
    this.windowBytes = Math.min(window, this.#shape.termLength / 2);
    this.#limit = Math.max(this.#limit, position + this.windowBytes);
    // `hasRoom` is the limit that counts. This one must let through a claim that first pads to a term's end.
    this.#terms.setLimit(this.#limit + this.#shape.termLength / 2);
    if (flags & wire.STATUS_END_OF_STREAM) this.ending = 'the subscriber left';
  }

  #onNak(bytes: Buffer, start: number, nowMs: number): void {
    const position = this.#positionIn(bytes, start);
    const length = readInt32(bytes, start + wire.CONTROL_BYTES);
    if (position < 0 || position >= this.#sentPosition || length <= 0) {
      this.#counts.badDatagrams++;
      return;
    }
    this.#counts.naks++;
    const crossed =
      position === this.#retransmittedPosition && nowMs - this.#retransmittedMs < RETRANSMIT_LINGER_MS;
    if (crossed || position < this.consumedPosition) return;
    this.#retransmittedPosition = position;
    this.#retransmittedMs = nowMs;
    const limit = position + Math.min(length, RETRANSMIT_BYTES_MAX);
    if (this.#send(position, this.#sentPosition, limit) > position) this.#counts.retransmits++;
  }

  /** Sends the frames from `from` to `to` that end within `limit`, and returns the position after them. */
  #send(from: number, to: number, limit: number): number {
    let position = from;
    while (position < to) {
      const after = this.#sendGroup(position, Math.min(to, limit) - position);
      if (after === position) break;
      position = after;
    }
    return Math.min(position, to);
  }

  /** Packs up to `SLICES_MAX` datagrams from one term, and sends them in one call. */
  #sendGroup(position: number, bytesMax: number): number {
    const { bytes, words, termLength } = this.#terms;
    const { mtu } = this.#shape;
    const termOffset = this.#terms.termOffsetOf(position);
    const start = this.#terms.offsetOf(position);
    const end = start + Math.min(bytesMax, termLength - termOffset);
    let offset = start;
    let paddingBytes = 0;
    let count = 0;
    bounds[0] = start;
    while (offset < end && paddingBytes === 0) {
      const frameBytes = align(words[offset >> 2]);
      const isPad = bytes[offset + FRAME_TYPE] === TYPE_PAD;
      const next = offset + (isPad ? FRAME_HEADER_BYTES : frameBytes);
      // A NAK may point into the middle of a frame.
      const isFrame = words[(offset + FRAME_TERM_OFFSET) >> 2] === termOffset + (offset - start);
      if (!isFrame || frameBytes < FRAME_HEADER_BYTES || next - offset > mtu || next > end) break;
      if (next - bounds[count] > mtu) {
        if (count === SLICES_MAX - 1) break;
        bounds[++count] = offset;
      }
      if (isPad) paddingBytes = frameBytes;
      offset = next;
    }
    if (offset === start) return position;
    bounds[++count] = offset;
    const taken = this.#link.sendSlices(bytes, bounds, count);
    const skipped = taken === count && paddingBytes > 0 ? paddingBytes - FRAME_HEADER_BYTES : 0;
    return position + (bounds[taken] - start) + skipped;
  }
}
