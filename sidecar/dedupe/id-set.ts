// Ids in the order in which they came, with a hash table over them. No id is an object of its own.
//
//   id = 12 bytes of digest, f64 seenAtMs, f64 position
import { randomInt } from 'node:crypto';

export const DIGEST_BYTES = 12;
export const ID_BYTES = 28;
export const CHUNK_IDS = 4096;
export const NOT_FOUND = -1;

const SEEN_AT = 12;
const POSITION = 20;
/** The time of an id that only holds a place. */
const NEVER_SEEN = 0;
const SLOTS_MIN = 64;
/** A slot holds an id's sequence number modulo this, plus one. 0 is an empty slot. */
const SEQUENCE_SPAN = 2 ** 31;
/** Chosen at each start, so that a sender cannot pick keys that crowd one part of the table. */
const MIX = [1, 2].map(() => randomInt(2 ** 31) * 2 + 1);

export function chunkOf(sequence: number): number {
  return Math.floor(sequence / CHUNK_IDS);
}

function offsetOf(sequence: number): number {
  return (sequence % CHUNK_IDS) * ID_BYTES;
}

export class IdSet {
  /** The sequence numbers of the oldest id and of the next to come. */
  first: number;
  next: number;
  readonly chunks = new Map<number, Buffer>();
  /** The chunks that differ from their files. */
  readonly changed = new Set<number>();
  #slots = new Uint32Array(SLOTS_MIN);

  constructor(first = 0) {
    this.first = this.next = first;
  }

  get size(): number {
    return this.next - this.first;
  }

  /** The sequence number of the newest id with the digest at `bytes[start]`, or NOT_FOUND. */
  find(bytes: Buffer, start: number): number {
    const stored = this.#slots[this.#slotOf(bytes, start)];
    return stored === 0 ? NOT_FOUND : this.#sequenceOf(stored);
  }

  add(bytes: Buffer, start: number, seenAtMs: number, position: number): void {
    if (2 * this.size >= this.#slots.length) this.#resize(2 * this.#slots.length);
    const sequence = this.next++;
    const number = chunkOf(sequence);
    if (!this.chunks.has(number)) this.chunks.set(number, Buffer.alloc(CHUNK_IDS * ID_BYTES));
    const chunk = this.#chunk(sequence);
    const offset = offsetOf(sequence);
    for (let index = 0; index < DIGEST_BYTES; index++) chunk[offset + index] = bytes[start + index];
    chunk.writeDoubleLE(seenAtMs, offset + SEEN_AT);
    this.setPosition(sequence, position);
    this.#index(sequence);
  }

  /** Adds the ids of the chunk that `next` lies in, up to `end`. Those that `keeps` refuses only hold a place. */
  restore(stored: Buffer, end: number, keeps: (position: number) => boolean): void {
    const number = chunkOf(this.next);
    const nothing = Buffer.alloc(DIGEST_BYTES);
    let whole = true;
    while (this.next < end && chunkOf(this.next) === number) {
      const offset = offsetOf(this.next);
      if (offset + ID_BYTES <= stored.length && keeps(stored.readDoubleLE(offset + POSITION))) {
        this.add(
          stored,
          offset,
          stored.readDoubleLE(offset + SEEN_AT),
          stored.readDoubleLE(offset + POSITION),
        );
      } else {
        this.add(nothing, 0, NEVER_SEEN, 0);
        whole = false;
      }
    }
    if (whole) this.changed.delete(number);
  }

  /** Gives up the places that `restore` left at the end, which the ids that the log brings back will take. */
  trimEnd(): void {
    while (this.size > 0 && this.seenAtMs(this.next - 1) === NEVER_SEEN) {
      if (--this.next % CHUNK_IDS === 0) this.#dropChunk(chunkOf(this.next));
    }
  }

  seenAtMs(sequence: number): number {
    return this.#chunk(sequence).readDoubleLE(offsetOf(sequence) + SEEN_AT);
  }

  position(sequence: number): number {
    return this.#chunk(sequence).readDoubleLE(offsetOf(sequence) + POSITION);
  }

  setPosition(sequence: number, position: number): void {
    this.#chunk(sequence).writeDoubleLE(position, offsetOf(sequence) + POSITION);
    this.changed.add(chunkOf(sequence));
  }

  removeOldest(): void {
    const sequence = this.first;
    const slot = this.#slotOf(this.#chunk(sequence), offsetOf(sequence));
    // A newer id with the same digest may have taken the slot.
    if (this.#slots[slot] === (sequence % SEQUENCE_SPAN) + 1) this.#vacate(slot);
    this.first++;
    if (this.first % CHUNK_IDS === 0) this.#dropChunk(chunkOf(sequence));
    const slots = this.#slots.length;
    if (slots > SLOTS_MIN && 16 * this.size < slots) this.#resize(slots / 2);
  }

  #dropChunk(number: number): void {
    this.chunks.delete(number);
    this.changed.delete(number);
  }

  #chunk(sequence: number): Buffer {
    return this.chunks.get(chunkOf(sequence)) as Buffer;
  }

  #sequenceOf(stored: number): number {
    return this.first + ((stored - 1 - (this.first % SEQUENCE_SPAN) + SEQUENCE_SPAN) % SEQUENCE_SPAN);
  }

  #homeOf(bytes: Buffer, start: number): number {
    const mixed =
      Math.imul(bytes.readInt32LE(start), MIX[0]) + Math.imul(bytes.readInt32LE(start + 4), MIX[1]);
    return mixed >>> (Math.clz32(this.#slots.length) + 1);
  }

  /** The slot that holds the digest, or the empty one where it belongs. */
  #slotOf(bytes: Buffer, start: number): number {
    const slots = this.#slots;
    for (let slot = this.#homeOf(bytes, start); ; slot = (slot + 1) & (slots.length - 1)) {
      if (slots[slot] === 0) return slot;
      const sequence = this.#sequenceOf(slots[slot]);
      const chunk = this.#chunk(sequence);
      const offset = offsetOf(sequence);
      let same = 0;
      while (same < DIGEST_BYTES && chunk[offset + same] === bytes[start + same]) same++;
      if (same === DIGEST_BYTES) return slot;
    }
  }

  #index(sequence: number): void {
    if (this.seenAtMs(sequence) === NEVER_SEEN) return;
    this.#slots[this.#slotOf(this.#chunk(sequence), offsetOf(sequence))] = (sequence % SEQUENCE_SPAN) + 1;
  }

  /** Moves later slots of the same cluster back, so that no search ends early at the gap. */
  #vacate(slot: number): void {
    const slots = this.#slots;
    const mask = slots.length - 1;
    let gap = slot;
    for (let later = (gap + 1) & mask; slots[later] !== 0; later = (later + 1) & mask) {
      const sequence = this.#sequenceOf(slots[later]);
      const home = this.#homeOf(this.#chunk(sequence), offsetOf(sequence));
      if (((later - home) & mask) < ((later - gap) & mask)) continue;
      slots[gap] = slots[later];
      gap = later;
    }
    slots[gap] = 0;
  }

  #resize(slots: number): void {
    this.#slots = new Uint32Array(slots);
    for (let sequence = this.first; sequence < this.next; sequence++) this.#index(sequence);
  }
}
