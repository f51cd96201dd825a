// What the reactor asks of a stream or a topic. A frame depends on its place alone, so it is made once for
// all who stand there, and made again, byte for byte, for one who could take only a part of it.
import { crc32 } from 'node:zlib';
import { ByteBuffer } from '../../base/byte-buffer.ts';

/** The subscriber has had nothing yet. */
export const GREETING = 1;
export const KEEP_ALIVE = 2;
/** The feed will have nothing after `until`. */
export const ENDING = 4;
/** The sidecar is stopping, and the subscriber has had everything. */
export const FAREWELL = 8;
/** This bit and the next three are a feed's own. All flags last for one frame. */
export const FIRST_FEED_FLAG = 16;

/** Where a subscriber stands. The numbers mean what the feed says. */
export interface Place {
  position: number;
  index: number;
  /** Where the next frame ends at the latest. */
  until: number;
  flags: number;
}

/** What it means for a subscriber to have been sent a frame, or a part of it. */
export interface FrameOutline {
  readonly length: number;
  readonly nextPosition: number;
  readonly nextIndex: number;
  /** The response ends after it. */
  readonly last: boolean;
  readonly checksum: number;
}

let lastSerial = 0;

/** Whole events. */
export class Frame extends ByteBuffer implements FrameOutline {
  /** A frame ends with the first record that takes it past this. */
  readonly bytesWanted = 128 * 1024;
  /** No two frames share one. */
  serial = 0;
  /** Set once it is whole. */
  feed: SseSource | undefined;
  /** Someone has had only a part of it. */
  wanted = false;
  nextPosition = 0;
  nextIndex = 0;
  last = false;
  readonly #place: Place = { position: 0, index: 0, until: 0, flags: 0 };
  #checksum = -1;
  #copy: Buffer | undefined;

  begin(place: Place): void {
    this.shrink();
    Object.assign(this.#place, place);
    this.serial = ++lastSerial;
    this.feed = this.#copy = undefined;
    this.wanted = this.last = false;
    this.nextPosition = place.position;
    this.nextIndex = place.index;
    this.#checksum = -1;
  }

  isFor(feed: SseSource, { position, index, until, flags }: Place): boolean {
    const own = this.#place;
    return (
      this.feed === feed &&
      own.position === position &&
      own.until === until &&
      own.index === index &&
      own.flags === flags
    );
  }

  override release(): void {
    super.release();
    this.feed = this.#copy = undefined;
    this.wanted = false;
  }

  get checksum(): number {
    if (this.#checksum < 0) this.#checksum = crc32(this.view());
    return this.#checksum;
  }

  /** Bytes that last, for Node's streams. Those who get the whole frame share one copy. */
  copy(start: number, end: number): Buffer {
    if (start > 0 || end < this.length) return Buffer.from(this.bytes.subarray(start, end));
    this.#copy ??= Buffer.from(this.view());
    return this.#copy;
  }
}

/** It exists only while it has subscribers. */
export abstract class SseSource {
  subscribers = 0;
  /** The slab's list of those who have had everything. */
  waiting = 0;
  /** Called when its last subscriber has gone. It is not used again. */
  readonly onUnused: () => void;

  constructor(onUnused: () => void) {
    this.onUnused = onUnused;
  }

  get lifetimeSeconds(): number {
    return Number.POSITIVE_INFINITY;
  }

  abstract hasMore(position: number): boolean;

  /** Before each new frame: sets `until` and any flags, and may move the place over what is not for it. */
  abstract aim(place: Place): void;

  /** Fills the frame, or throws a PendingReadError. */
  abstract frame(place: Readonly<Place>, frame: Frame): void;
}
