import type { Label } from '../../record/entry.ts';
import { type Change, CREATE, DELETE } from './change.ts';
import { type Progress, retire, Stream } from './stream.ts';

const PRODUCER_IDLE_MS_MAX = 7 * 24 * 3600 * 1000;

// What each takes in a snapshot, beside its text.
const STREAM_BYTES = 79;
const PRODUCER_BYTES = 26;

export function producerBytes(id: string): number {
  return PRODUCER_BYTES + id.length;
}

export function streamBytes(stream: Stream): number {
  const { name, contentType, seq, producers } = stream;
  let bytes = STREAM_BYTES + name.length + contentType.length + seq.length;
  if (producers) for (const id of producers.keys()) bytes += producerBytes(id);
  return bytes;
}

export function newStream(change: Change, name: string, contentType: string, parent?: Stream): Stream {
  const stream = new Stream(change.id, name, contentType);
  stream.ttlSeconds = change.ttlSeconds;
  stream.expiresAtMs = change.expiresAtMs;
  stream.touch();
  if (parent) stream.forkFrom(parent, change.forkedAt, change.ownLineage);
  return stream;
}

const durable = (stream: Stream): Progress => stream;

/** Every stream, as the durable part of the log leaves it. A parent comes before its forks. */
export class StreamTable {
  readonly byName = new Map<string, Stream>();
  lastId = 0;
  /** What the streams take in a snapshot, and their producers. Changes in flight count already. */
  bytes = 0;
  producers = 0;
  /** Told of each stream as a change to it becomes durable. */
  onChange: (stream: Stream) => void = () => {};
  /** Streams whose creation is in flight: all by id, and the latest of each name. */
  readonly #unbornById = new Map<number, Stream>();
  readonly #unbornByName = new Map<string, Stream>();

  readonly #forget = (stream: Stream): void => {
    if (this.byName.get(stream.name) !== stream) return;
    this.byName.delete(stream.name);
    this.bytes -= streamBytes(stream);
    this.producers -= stream.producers?.size ?? 0;
  };

  get decidedCount(): number {
    return this.byName.size + this.#unbornById.size;
  }

  /** The stream that will have this name once the changes in flight are durable. */
  decided(name: string): Stream | undefined {
    const unborn = this.#unbornByName.size > 0 ? this.#unbornByName.get(name) : undefined;
    const stream = unborn ?? this.byName.get(name);
    return stream?.decided.gone ? undefined : stream;
  }

  expect(stream: Stream): void {
    this.lastId = stream.id;
    this.#unbornById.set(stream.id, stream);
    this.#unbornByName.set(stream.name, stream);
  }

  add(stream: Stream): void {
    this.byName.set(stream.name, stream);
    if (stream.parent) stream.parent.forks++;
    this.lastId = Math.max(this.lastId, stream.id);
  }

  apply(change: Change, label: Label, position: number, atMs: number): void {
    let stream = this.byName.get(label.name);
    if (stream?.id !== change.id) {
      // The name's last holder has expired, or the log has lost its deletion.
      if (stream) this.#evict(stream);
      if (change.kind === DELETE) return;
      stream = this.#take(change, label);
      stream.firstPosition = position;
      this.add(stream);
    }
    stream.lastPosition = position;
    if (change.kind === DELETE) retire(stream, durable, this.#forget);
    else stream.advance(change, atMs);
    this.onChange(stream);
  }

  /** After loading and replaying, during which nothing is decided. */
  recount(): void {
    this.bytes = this.producers = 0;
    for (const stream of this.byName.values()) {
      this.bytes += streamBytes(stream);
      this.producers += stream.producers?.size ?? 0;
    }
  }

  forgetIdleProducers(stream: Stream, nowMs: number): void {
    if (!stream.producers || stream.draft) return;
    for (const [id, producer] of stream.producers) {
      if (nowMs - producer.seenAtMs < PRODUCER_IDLE_MS_MAX) continue;
      stream.producers.delete(id);
      this.bytes -= producerBytes(id);
      this.producers--;
    }
  }

  #evict(stream: Stream): void {
    if (!stream.deleted) retire(stream, durable, this.#forget);
    this.#forget(stream);
    this.onChange(stream);
  }

  #take(change: Change, { name, contentType }: Label): Stream {
    const unborn = this.#unbornById.get(change.id);
    if (unborn) {
      this.#unbornById.delete(change.id);
      if (this.#unbornByName.get(name) === unborn) this.#unbornByName.delete(name);
      return unborn;
    }
    // An append says enough to bring back a stream whose creation was damaged, but for expiry and parent.
    if (change.kind !== CREATE) return new Stream(change.id, name, contentType);
    const parent = this.byName.get(change.parentName);
    return newStream(change, name, contentType, parent?.id === change.parentId ? parent : undefined);
  }
}
