// A stream is a sequence of units: messages in JSON mode, otherwise bytes.
import type { Change } from './change.ts';
import { NO_EXPIRY } from './settings.ts';

export interface Producer {
  epoch: number;
  seq: number;
  seenAtMs: number;
}

/** The part of a stream that changes. */
export class Progress {
  /** The count of its units, inherited ones included. */
  tail = 0;
  closed = false;
  deleted = false;
  forks = 0;
  /** The last `Stream-Seq`. */
  seq = '';
  producers: Map<string, Producer> | undefined = undefined;

  /** A deleted stream keeps its name for as long as a fork reads through it. */
  get gone(): boolean {
    return this.deleted && this.forks === 0;
  }

  advance(change: Change, nowMs: number): void {
    this.tail = change.end;
    if (change.seq) this.seq = change.seq;
    if (change.closes) this.closed = true;
    if (!change.producerId) return;
    this.producers ??= new Map();
    const producer = this.producers.get(change.producerId);
    if (producer) {
      producer.epoch = change.epoch;
      producer.seq = change.producerSeq;
      producer.seenAtMs = nowMs;
    } else {
      this.producers.set(change.producerId, {
        epoch: change.epoch,
        seq: change.producerSeq,
        seenAtMs: nowMs,
      });
    }
  }
}

/** What a stream will be once the changes in flight are durable. It lists only the producers they touch. */
export class Draft extends Progress {
  /** The serial number of the last change that it holds. */
  lastChange = 0;

  constructor(from: Progress) {
    super();
    this.tail = from.tail;
    this.closed = from.closed;
    this.deleted = from.deleted;
    this.forks = from.forks;
    this.seq = from.seq;
  }
}

/** Its own progress is the durable one, which readers and snapshots see. */
export class Stream extends Progress {
  /** Never used again, so a name that is created anew is another stream. */
  readonly id: number;
  readonly name: string;
  readonly contentType: string;
  ttlSeconds = NO_EXPIRY;
  expiresAtMs = NO_EXPIRY;
  /** A fork reads its first `forkedAt` units from its parent. */
  parent: Stream | undefined = undefined;
  forkedAt = 0;
  /** The first half of the offsets of its own data: its id, but see `forkFrom`. */
  lineage: number;
  /** The log positions of its first and last entries. */
  firstPosition = 0;
  lastPosition = 0;
  /** When its TTL last began. Kept in memory only: a restart begins it again. */
  touchedAtMs = 0;
  draft: Draft | undefined = undefined;

  constructor(id: number, name: string, contentType: string) {
    super();
    this.id = this.lineage = id;
    this.name = name;
    this.contentType = sharedContentType(contentType);
  }

  get decided(): Progress {
    return this.draft ?? this;
  }

  /** Forks in older data directories have no lineage of their own, and their offsets must go on holding. */
  forkFrom(parent: Stream, at: number, ownLineage: boolean): void {
    this.parent = parent;
    if (!ownLineage) this.lineage = parent.lineage;
    this.tail = this.forkedAt = at;
  }

  touch(): void {
    if (this.ttlSeconds !== NO_EXPIRY) this.touchedAtMs = Date.now();
  }

  get expired(): boolean {
    if (this.ttlSeconds !== NO_EXPIRY) return Date.now() >= this.touchedAtMs + this.ttlSeconds * 1000;
    return this.expiresAtMs !== NO_EXPIRY && Date.now() >= this.expiresAtMs;
  }
}

/** Deletes a stream in one of the two views, and with it each deleted ancestor that only it kept. */
export function retire(
  stream: Stream,
  view: (each: Stream) => Progress,
  forget?: (each: Stream) => void,
): void {
  view(stream).deleted = true;
  for (let each: Stream | undefined = stream; each && view(each).gone; each = each.parent) {
    forget?.(each);
    if (each.parent) view(each.parent).forks--;
  }
}

const SHARED_CONTENT_TYPES_MAX = 256;
const contentTypes = new Map<string, string>();

function sharedContentType(contentType: string): string {
  if (contentTypes.size < SHARED_CONTENT_TYPES_MAX && !contentTypes.has(contentType)) {
    contentTypes.set(contentType, contentType);
  }
  return contentTypes.get(contentType) ?? contentType;
}
