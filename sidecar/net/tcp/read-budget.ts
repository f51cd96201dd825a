// Bounds the bytes that connections hold between reads. They cannot be reserved from the byte budget:
// connections that each held half a frame, and waited for room for the rest, would wait for ever.
// So a connection that holds much needs one of a few slots, with which it can always finish its frame.

export const READ_BYTES_MAX = 64 * 1024;
const SMALL_BYTES_TOTAL_MAX = 16 * 1024 * 1024;
const LARGE_BYTES_TOTAL_MAX = 32 * 1024 * 1024;

export interface Reader {
  /** Asks `mayRead` again. */
  update(): void;
}

export class ReadBudget {
  readonly #slotCount: number;
  readonly #slots = new Set<Reader>();
  readonly #queue = new Set<Reader>();
  readonly #updateAll: () => void;
  #smallBytes = 0;
  /** While crowded, only those with a slot read. */
  #crowded = false;

  constructor(recordBytesMax: number, updateAll: () => void) {
    this.#slotCount = Math.max(
      1,
      Math.floor(LARGE_BYTES_TOTAL_MAX / Math.max(recordBytesMax, READ_BYTES_MAX)),
    );
    this.#updateAll = updateAll;
  }

  /** Without a slot, a connection holds at most two reads; the rest is the slots' share. */
  resize(formerBytes: number, bytes: number): void {
    this.#smallBytes += Math.min(bytes, 2 * READ_BYTES_MAX) - Math.min(formerBytes, 2 * READ_BYTES_MAX);
    const crowded = this.#smallBytes > SMALL_BYTES_TOTAL_MAX / (this.#crowded ? 2 : 1);
    if (crowded === this.#crowded) return;
    this.#crowded = crowded;
    process.nextTick(this.#updateAll);
  }

  mayRead(reader: Reader, heldBytes: number): boolean {
    if (heldBytes <= (this.#crowded ? 0 : READ_BYTES_MAX)) {
      this.release(reader);
      return !this.#crowded;
    }
    if (this.#slots.has(reader)) return true;
    (this.#slots.size < this.#slotCount ? this.#slots : this.#queue).add(reader);
    return this.#slots.has(reader);
  }

  /** Whether it has a slot for which another is waiting. */
  isInTheWay(reader: Reader): boolean {
    return this.#queue.size > 0 && this.#slots.has(reader);
  }

  release(reader: Reader): void {
    this.#queue.delete(reader);
    if (!this.#slots.delete(reader)) return;
    const next = this.#queue.values().next().value;
    if (!next) return;
    this.#queue.delete(next);
    this.#slots.add(next);
    process.nextTick(() => next.update());
  }
}
