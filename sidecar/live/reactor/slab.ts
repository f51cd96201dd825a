const CAPACITY_MIN = 256;

export const FREE = 0;
/** The head of a list, and no subscriber. */
export const LIST = 1;
/** In its feed's list: it has had everything. */
export const WAITING = 2;
/** In the reactor's list of those to serve. */
export const READY = 3;
/** Its socket is full. */
export const BLOCKED = 4;
/** Its feed cannot be read yet. */
export const PARKED = 5;
/** A thread of the pool is writing to its socket. */
export const LENT = 6;
/** As LENT, and to be closed when it comes back. */
export const DOOMED = 7;

type Column = Float64Array | Int32Array | Uint32Array | Uint16Array | Uint8Array;

function grown<Kind extends Column>(column: Kind, capacity: number): Kind {
  const larger = new (column.constructor as new (length: number) => Kind)(capacity);
  larger.set(column);
  return larger;
}

/**
 * Subscribers, a slot each, in 50 bytes. Lists are rings through `next` and `previous`, with a slot as
 * their head: leaving one, and joining two, take constant time.
 */
export class Slab {
  state = new Uint8Array(0);
  /** Changes whenever the slot is freed, so that a late event cannot touch its next holder. */
  generation = new Uint16Array(0);
  /** -1 on the ordinary lane. */
  fd = new Int32Array(0);
  position = new Float64Array(0);
  index = new Uint32Array(0);
  until = new Float64Array(0);
  flags = new Uint8Array(0);
  /** Of a frame that went out in part: how much of it, and its checksum. */
  sentBytes = new Uint32Array(0);
  checksum = new Uint32Array(0);
  /** On the reactor's clock, which wraps. */
  wroteAtSeconds = new Uint16Array(0);
  joinedAtSeconds = new Uint16Array(0);
  /** Slots from here on have never been used. */
  usedCount = 0;
  #next = new Int32Array(0);
  #previous = new Int32Array(0);
  #firstFree = -1;

  take(state: number): number {
    let slot = this.#firstFree;
    if (slot >= 0) this.#firstFree = this.#next[slot];
    else {
      if (this.usedCount === this.state.length) this.#grow();
      slot = this.usedCount++;
    }
    this.state[slot] = state;
    this.#next[slot] = this.#previous[slot] = slot;
    return slot;
  }

  free(slot: number): void {
    this.detach(slot, FREE);
    this.generation[slot]++;
    this.#next[slot] = this.#firstFree;
    this.#firstFree = slot;
  }

  /** The first of the list, or -1. */
  first(list: number): number {
    return this.#next[list] === list ? -1 : this.#next[list];
  }

  /** Takes the slot out of any list. */
  detach(slot: number, state: number): void {
    const next = this.#next[slot];
    const previous = this.#previous[slot];
    this.#next[previous] = next;
    this.#previous[next] = previous;
    this.#next[slot] = this.#previous[slot] = slot;
    this.state[slot] = state;
  }

  append(list: number, slot: number, state: number): void {
    this.detach(slot, state);
    this.#link(list, slot, slot);
  }

  /** Moves all of `from` to the end of `list`. Their states stay as they are. */
  appendAll(list: number, from: number): void {
    if (this.#next[from] === from) return;
    this.#link(list, this.#next[from], this.#previous[from]);
    this.#next[from] = this.#previous[from] = from;
  }

  #link(list: number, first: number, last: number): void {
    this.#next[this.#previous[list]] = first;
    this.#previous[first] = this.#previous[list];
    this.#next[last] = list;
    this.#previous[list] = last;
  }

  #grow(): void {
    // Pages that no slot has reached take no memory, so large steps cost nothing and leave less garbage.
    const capacity = Math.max(CAPACITY_MIN, this.state.length * 8);
    this.state = grown(this.state, capacity);
    this.generation = grown(this.generation, capacity);
    this.fd = grown(this.fd, capacity);
    this.position = grown(this.position, capacity);
    this.index = grown(this.index, capacity);
    this.until = grown(this.until, capacity);
    this.flags = grown(this.flags, capacity);
    this.sentBytes = grown(this.sentBytes, capacity);
    this.checksum = grown(this.checksum, capacity);
    this.wroteAtSeconds = grown(this.wroteAtSeconds, capacity);
    this.joinedAtSeconds = grown(this.joinedAtSeconds, capacity);
    this.#next = grown(this.#next, capacity);
    this.#previous = grown(this.#previous, capacity);
  }
}
