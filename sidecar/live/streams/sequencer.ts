// Decides each write as the log takes it, against what the writes before it will have done. A write that
// changes nothing is cleared, and still answered only once those are safe: no answer rests on a guess.
import type { EntryWriter } from '../../record/entry-writer.ts';
import { RECORD_HEADER_BYTES } from '../../record/entry.ts';
import { Problem } from '../../codec/problem.ts';
import { Reply } from '../../net/http/reply.ts';
import { DELETED, metadataHeaders, NOT_FOUND, tailHeaders } from './answers.ts';
import { Change } from './change.ts';
import type { Drafts } from './drafts.ts';
import { unitsAt } from './offset.ts';
import type { WriteRequest } from './request.ts';
import { isJson, mediaTypeOf, NO_EXPIRY, sameMediaType } from './settings.ts';
import type { Producer, Stream } from './stream.ts';
import { newStream, producerBytes, type StreamTable, streamBytes } from './table.ts';

export interface StreamLimits {
  streams: number;
  /** Over all streams. */
  producers: number;
  /** Of the names, content types, sequence values and producers, as a snapshot holds them. */
  stateBytes: number;
  forkDepth: number;
}

export function streamLimits(streams: number): StreamLimits {
  return { streams, producers: Math.ceil(streams / 2), stateBytes: 64 * 1024 + streams * 160, forkDepth: 64 };
}

const DONE = new Reply(204);
const NO_PARENT = new Problem(404, 'there is no such stream to fork');
const RETRY_LATER = { headers: { 'retry-after': '60' } };

export class Sequencer {
  readonly #table: StreamTable;
  readonly #drafts: Drafts;
  readonly #limits: StreamLimits;
  readonly #reserve: (tableBytes: number) => boolean;

  /** `reserve` sets disk space aside for a table of that size. */
  constructor(
    table: StreamTable,
    drafts: Drafts,
    limits: StreamLimits,
    reserve: (tableBytes: number) => boolean,
  ) {
    this.#table = table;
    this.#drafts = drafts;
    this.#limits = limits;
    this.#reserve = reserve;
  }

  /** Returns the stream when a plain append is taken: that answer is the caller's, who can reuse it. */
  append(request: WriteRequest, batch: EntryWriter): Stream | Reply | Problem {
    const stream = this.#table.decided(request.name);
    if (!stream || stream.decided.deleted) return cleared(batch, stream ? DELETED : NOT_FOUND);
    if (stream.expired) return this.#expire(stream, batch);
    const hasData = batch.recordCount > 0;
    const producer = request.producerId ? producerOf(stream, request.producerId) : undefined;
    stream.touch();
    const refused = refuseAppend(stream, request, producer, hasData);
    if (refused) return cleared(batch, refused);

    const newProducers = request.producerId && !producer ? 1 : 0;
    const seqGrowth = request.seq ? request.seq.length - stream.decided.seq.length : 0;
    const full = this.#grow(newProducers * producerBytes(request.producerId) + seqGrowth, newProducers);
    if (full) return cleared(batch, full);

    request.id = stream.id;
    request.end = stream.decided.tail + unitsIn(batch, request, stream);
    this.#drafts.record(stream, request, batch);
    if (!request.producerId)
      return request.closes ? new Reply(204, tailHeaders(stream, stream.decided)) : stream;
    return new Reply(hasData ? 200 : 204, producerHeaders(stream, request.epoch, request.producerSeq));
  }

  /** The batch has a run, even when empty, whose label holds the content type. */
  create(request: WriteRequest, batch: EntryWriter, location: string): Reply | Problem {
    const contentType = batch.label?.contentType ?? '';
    const existing = this.#table.decided(request.name);
    const replaces = existing !== undefined && !existing.decided.deleted && existing.expired;
    if (existing && (existing.decided.deleted || (replaces && existing.decided.forks > 0))) {
      if (replaces) this.#expire(existing, batch);
      else batch.clear();
      return new Problem(409, 'the name belongs to a deleted stream until its last fork goes');
    }
    const parent = request.parentName ? this.#table.decided(request.parentName) : undefined;
    if (parent && !parent.decided.deleted && parent.expired) {
      this.#expire(parent, batch);
      return NO_PARENT;
    }
    const forkedAt = request.parentName ? this.#forkPoint(request, parent, contentType) : 0;
    if (forkedAt instanceof Problem) return cleared(batch, forkedAt);

    const change = Object.assign(new Change(), request, {
      forkedAt,
      parentId: parent?.id ?? 0,
      ownLineage: parent !== undefined,
    });
    if (parent && request.ttlSeconds === NO_EXPIRY && request.expiresAtMs === NO_EXPIRY) {
      change.ttlSeconds = parent.ttlSeconds;
      change.expiresAtMs = parent.expiresAtMs;
    }
    if (existing && !replaces) return cleared(batch, recreate(existing, change, contentType));

    if (this.#table.decidedCount >= this.#limits.streams) {
      const message = `there are ${this.#limits.streams} streams, which is limits.streams: delete some`;
      return cleared(batch, new Problem(429, message, RETRY_LATER));
    }
    change.id = this.#table.lastId + 1;
    const stream = newStream(change, flat(request.name), flat(contentType), parent);
    const full = this.#grow(streamBytes(stream), 0);
    if (full) return cleared(batch, full);

    // A creation says that the name's last holder is gone, so that takes no entry of its own.
    if (existing) this.#drafts.retire(existing);
    if (parent) this.#drafts.of(parent).forks++;
    this.#table.expect(stream);
    change.end = forkedAt + unitsIn(batch, change, stream);
    this.#drafts.record(stream, change, batch);
    return new Reply(201, { ...metadataHeaders(stream, stream.decided), location });
  }

  delete(name: string, batch: EntryWriter): Reply | Problem {
    const stream = this.#table.decided(name);
    if (!stream || stream.decided.deleted) return cleared(batch, stream ? DELETED : NOT_FOUND);
    if (stream.expired) return this.#expire(stream, batch);
    this.#drafts.recordDeletion(stream, batch);
    return DONE;
  }

  /** For Weir's own sweep. The stream may have been used or deleted since it was found. */
  expire(stream: Stream, batch: EntryWriter): void {
    if (!stream.decided.deleted && stream.expired) this.#expire(stream, batch);
    else batch.clear();
  }

  #expire(stream: Stream, batch: EntryWriter): Problem {
    this.#drafts.recordDeletion(stream, batch);
    return stream.decided.gone ? NOT_FOUND : DELETED;
  }

  #forkPoint(request: WriteRequest, parent: Stream | undefined, contentType: string): number | Problem {
    if (parent?.decided.deleted) return new Problem(409, 'the stream to fork has been deleted');
    if (!parent) return NO_PARENT;
    if (!sameMediaType(contentType, parent.contentType)) return typeMismatch(parent);
    let depth = 0;
    for (let each: Stream | undefined = parent; each; each = each.parent) depth++;
    if (depth > this.#limits.forkDepth) {
      return new Problem(400, `forks of forks go at most ${this.#limits.forkDepth} deep`);
    }
    const { tail } = parent.decided;
    const at = request.forkOffset ? unitsAt(request.forkOffset, parent, tail) : tail;
    if (typeof at === 'number' && at + request.forkSubOffset <= tail) return at + request.forkSubOffset;
    return new Problem(400, 'the fork offset is not within the stream to fork');
  }

  #grow(bytes: number, producers: number): Problem | undefined {
    const table = this.#table;
    if (bytes > 0) {
      if (producers > 0 && table.producers >= this.#limits.producers) {
        const message = `there are ${table.producers} producers, half of limits.streams: reuse a Producer-Id`;
        return new Problem(429, message, RETRY_LATER);
      }
      if (table.bytes + bytes > this.#limits.stateBytes) {
        const message =
          'the names and producers of streams fill the room that limits.streams gives: delete some';
        return new Problem(429, message, RETRY_LATER);
      }
      if (!this.#reserve(table.bytes + bytes)) {
        return new Problem(503, 'the disk has no room for more streams or producers', RETRY_LATER);
      }
    }
    table.bytes += bytes;
    table.producers += producers;
    return undefined;
  }
}

function cleared<Answer>(batch: EntryWriter, answer: Answer): Answer {
  batch.clear();
  return answer;
}

/** A slice of a request's head would keep all of it alive. */
function flat(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1');
}

function unitsIn(batch: EntryWriter, request: WriteRequest, stream: Stream): number {
  if (batch.recordCount === 0 || isJson(stream.contentType)) return batch.recordCount;
  return batch.length - batch.metaStart - request.metaBytes - RECORD_HEADER_BYTES;
}

function producerOf(stream: Stream, id: string): Producer | undefined {
  return stream.draft?.producers?.get(id) ?? stream.producers?.get(id);
}

function producerHeaders(stream: Stream, epoch: number, seq: number): Record<string, string> {
  return { ...tailHeaders(stream, stream.decided), 'producer-epoch': `${epoch}`, 'producer-seq': `${seq}` };
}

function typeMismatch(stream: Stream): Problem {
  return new Problem(409, `the stream's content type is ${mediaTypeOf(stream.contentType)}`);
}

/** The answer to an append that must not be stored. A duplicate comes first: it was stored, whatever followed. */
function refuseAppend(
  stream: Stream,
  request: WriteRequest,
  producer: Producer | undefined,
  hasData: boolean,
): Reply | Problem | undefined {
  const { decided } = stream;
  if (producer?.epoch === request.epoch && request.producerSeq <= producer.seq) {
    return new Reply(204, producerHeaders(stream, producer.epoch, producer.seq));
  }
  if (decided.closed) {
    const headers = tailHeaders(stream, decided);
    if (!hasData && !request.producerId) return new Reply(204, headers);
    return new Problem(409, 'the stream is closed', { headers });
  }
  if (hasData && !sameMediaType(request.contentType, stream.contentType)) return typeMismatch(stream);
  const outOfTurn = request.producerId ? refuseProducer(request, producer) : undefined;
  if (outOfTurn || !request.seq || request.seq > decided.seq) return outOfTurn;
  return new Problem(409, 'Stream-Seq must sort after the last one that the stream took');
}

function refuseProducer(
  { epoch, producerSeq }: WriteRequest,
  known: Producer | undefined,
): Problem | undefined {
  if (known && epoch < known.epoch) {
    const headers = { 'producer-epoch': `${known.epoch}` };
    return new Problem(403, 'a later epoch of this producer has taken over', { headers });
  }
  if (known && epoch > known.epoch) {
    return producerSeq === 0 ? undefined : new Problem(400, 'a new epoch begins at Producer-Seq 0');
  }
  const expected = known ? known.seq + 1 : 0;
  if (producerSeq === expected) return undefined;
  const headers = { 'producer-expected-seq': `${expected}`, 'producer-received-seq': `${producerSeq}` };
  return new Problem(409, `Producer-Seq ${expected} has not come yet`, { headers });
}

/** A PUT of a stream that exists succeeds when it asks for the same stream. */
function recreate(stream: Stream, request: WriteRequest, contentType: string): Reply | Problem {
  if (!sameMediaType(contentType, stream.contentType)) return typeMismatch(stream);
  const same =
    request.ttlSeconds === stream.ttlSeconds &&
    request.expiresAtMs === stream.expiresAtMs &&
    request.closes === stream.decided.closed &&
    request.parentId === (stream.parent?.id ?? 0) &&
    (!request.forkOffset || request.forkedAt === stream.forkedAt);
  if (same) return new Reply(200, metadataHeaders(stream, stream.decided));
  return new Problem(409, 'the stream exists with another expiry, closed state or fork point');
}
