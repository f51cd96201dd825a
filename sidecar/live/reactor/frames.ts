import { PendingReadError } from '../../log/pending-read.ts';
import { type SseSource, Frame, type Place } from './sse-source.ts';

const KEPT_FRAMES_MAX = 32;
const KEPT_BYTES_MAX = 16 * 1024 * 1024;

/**
 * The latest frame, which the next subscriber is likely to want too, and for a moment a few that have gone
 * out in part: making a large one again for each piece would let a slow reader slow the others.
 */
export class Frames {
  #latest = new Frame();
  #kept: Frame[] = [];

  find(feed: SseSource, place: Place, unfinished: boolean): Frame | undefined {
    if (this.#latest.isFor(feed, place)) return this.#latest;
    return unfinished ? this.#kept.find((frame) => frame.isFor(feed, place)) : undefined;
  }

  /** Returns what to wait for, if the feed cannot be read yet. */
  make(feed: SseSource, place: Place): Frame | Promise<void> {
    if (this.#latest.wanted) this.#keepLatest();
    const frame = this.#latest;
    frame.begin(place);
    try {
      feed.frame(place, frame);
    } catch (error) {
      if (error instanceof PendingReadError) return error.ready;
      throw error;
    }
    frame.feed = feed;
    return frame;
  }

  /** Lets go of the frames that nobody has wanted the rest of since the last call. */
  sweep(): void {
    if (!this.#latest.wanted) this.#latest.release();
    for (const frame of this.#kept) if (!frame.wanted) frame.release();
    this.#kept = this.#kept.filter((frame) => frame.wanted);
    for (const frame of [this.#latest, ...this.#kept]) frame.wanted = false;
  }

  clear(): void {
    for (const frame of [this.#latest, ...this.#kept.splice(0)]) frame.release();
  }

  #keepLatest(): void {
    const kept = this.#kept;
    kept.push(this.#latest);
    this.#latest = new Frame();
    const keptBytes = (): number => kept.reduce((sum, frame) => sum + frame.bytes.length, 0);
    while (kept.length > KEPT_FRAMES_MAX || keptBytes() > KEPT_BYTES_MAX) kept.shift()?.release();
  }
}
