// Publishes one batch at a time until a subscriber has read it. When the receiver goes, the messages that
// it had not confirmed begin a new session: whoever subscribes next joins that one at its start.
import { releasePages } from '../../linux/pages.ts';
import { TERM_COUNT } from '../../log/terms/frame.ts';
import { Terms, termsBytes } from '../../log/terms/terms.ts';
import { type Link, Publication, type PublicationCounts } from './publication.ts';
import type { Shape } from './wire.ts';

/** Each session costs the receiver three terms, so one that rejects them is not offered many. */
const SESSION_INTERVAL_MS = 1000;
/** What the receiver has read goes back to the kernel in parts of a term this large. */
const RELEASES_PER_TERM = 16;

export interface PublisherOptions extends Pick<Shape, 'streamId' | 'termLength' | 'mtu'> {
  link: Link;
  counts: PublicationCounts;
  randomInt32: () => number;
  /** Whether the Linux calls may be made. Without them, all three terms come to be resident. */
  native: boolean;
}

export class Publisher {
  /** How many of the batch's messages a subscriber has read. */
  confirmedCount = 0;
  /** When the receiver's position last moved. */
  progressMs = 0;
  /** Why the last session ended. */
  lastEnding: string | undefined;

  readonly #options: PublisherOptions;
  readonly #terms: Terms;
  #publication: Publication;
  #sessionDueMs = 0;
  #closing = false;
  #messages: readonly Buffer[] = [];
  /** Where each message that has been appended ends. */
  readonly #endPositions: number[] = [];
  #consumedPosition = 0;
  #releasedPosition = 0;

  constructor(options: PublisherOptions) {
    this.#options = options;
    this.#terms = new Terms(new ArrayBuffer(termsBytes(options.termLength)));
    this.#publication = this.#newPublication();
  }

  get connected(): boolean {
    return this.#publication.connected;
  }

  get windowBytes(): number {
    return this.connected ? this.#publication.windowBytes : 0;
  }

  /** None may be longer than `messageBytesMax`. They are read until `withdraw`. */
  offer(messages: readonly Buffer[]): void {
    this.#endPositions.length = this.confirmedCount = 0;
    this.#messages = messages;
  }

  /** As `offer`, for the same batch again: it goes on where it was. */
  resume(messages: readonly Buffer[]): void {
    this.#messages = messages;
  }

  withdraw(): void {
    this.#messages = [];
  }

  /** Ends the stream. `connected` turns false once the receiver has seen that. */
  close(): void {
    this.withdraw();
    this.#closing = true;
    this.#publication.close();
  }

  /** The socket now leads elsewhere. */
  restart(): void {
    this.#publication.ending ??= "the subscriber's address changed";
  }

  onDatagram(bytes: Buffer, start: number, end: number, nowMs: number): void {
    this.#publication.onDatagram(bytes, start, end, nowMs);
  }

  /** Does what is due, and returns when to call again. */
  work(nowMs: number): number {
    this.#confirm(nowMs);
    if (this.#publication.ending !== undefined) {
      this.lastEnding = this.#publication.ending;
      if (this.#closing) return Number.POSITIVE_INFINITY;
      if (nowMs < this.#sessionDueMs) return this.#sessionDueMs;
      this.#sessionDueMs = nowMs + SESSION_INTERVAL_MS;
      this.#endPositions.length = this.confirmedCount;
      this.#consumedPosition = this.#releasedPosition = 0;
      if (this.#options.native) releasePages(this.#terms.bytes, 0, TERM_COUNT * this.#terms.termLength);
      this.#publication = this.#newPublication();
    }
    const publication = this.#publication;
    const messages = this.#messages;
    const ends = this.#endPositions;
    while (ends.length < messages.length && publication.hasRoom)
      ends.push(publication.append(messages[ends.length]));
    if (ends.length >= messages.length && !this.#closing) publication.provokeStatus();
    return publication.work(nowMs);
  }

  #newPublication(): Publication {
    const { streamId, termLength, mtu, link, counts, randomInt32 } = this.#options;
    const shape = { sessionId: randomInt32(), initialTermId: randomInt32(), streamId, termLength, mtu };
    return new Publication(shape, this.#terms, link, counts);
  }

  #confirm(nowMs: number): void {
    const position = this.#publication.consumedPosition;
    if (position === this.#consumedPosition) return;
    this.#consumedPosition = position;
    this.progressMs = nowMs;
    const ends = this.#endPositions;
    while (this.confirmedCount < ends.length && ends[this.confirmedCount] <= position) this.confirmedCount++;

    const { bytes, termLength } = this.#terms;
    if (!this.#options.native || position - this.#releasedPosition < termLength / RELEASES_PER_TERM) return;
    // The tail is less than a term ahead, so it shares no memory with this term's start or the term before.
    const termStart = position - this.#terms.termOffsetOf(position);
    for (
      let start = this.#releasedPosition < termStart ? termStart - termLength : termStart;
      start < position;
      start += termLength
    ) {
      const offset = this.#terms.offsetOf(start);
      releasePages(bytes, offset, offset + Math.min(termLength, position - start));
    }
    this.#releasedPosition = position;
  }
}
