const SLOTS_MIN = 64;
const LOAD_MAX = 0.75;
const IDS = 2 ** 32 - 1;

/**
 * For each key in a retry queue: how many records have it, and which of them is the first. It is a hash
 * table in typed arrays, since a Map of a million keys would not fit in a replica's memory.
 */
export class KeyTable {
  size = 0;
  /** Keys whose first record has left, and whose next one has not been looked up yet. */
  withoutFirst = 0;
  #keys = new Float64Array(SLOTS_MIN);
  #counts = new Uint32Array(SLOTS_MIN);
  /** A short form of the first record's id; 0 while that is unknown. */
  #firsts = new Uint32Array(SLOTS_MIN);

  has(key: number): boolean {
    return this.size > 0 && this.#keys[this.#slotOf(key)] !== 0;
  }

  isFirst(key: number, id: number): boolean {
    return this.#firsts[this.#slotOf(key)] === shortId(id);
  }

  /** Adds a record behind the others of its key. */
  add(key: number, id: number): void {
    if (this.size >= this.#keys.length * LOAD_MAX && !this.has(key)) this.#resize(this.#keys.length * 2);
    const slot = this.#slotOf(key);
    if (this.#counts[slot]++ > 0) return;
    this.#keys[slot] = key;
    this.#firsts[slot] = shortId(id);
    this.size++;
  }

  /** Makes the record the first of its key, if the key has none. Offer records in order. */
  offerFirst(key: number, id: number): void {
    const slot = this.#slotOf(key);
    if (this.#keys[slot] === 0 || this.#firsts[slot] !== 0) return;
    this.#firsts[slot] = shortId(id);
    this.withoutFirst--;
  }

  remove(key: number, id: number): void {
    const slot = this.#slotOf(key);
    if (this.#keys[slot] === 0) return;
    if (this.#firsts[slot] === shortId(id)) {
      this.#firsts[slot] = 0;
      this.withoutFirst++;
    }
    if (--this.#counts[slot] > 0) return;
    if (this.#firsts[slot] === 0) this.withoutFirst--;
    this.#vacate(slot);
    if (--this.size === 0 && this.#keys.length > SLOTS_MIN) this.clear();
  }

  clear(): void {
    this.#keys.fill(0);
    this.#resize(SLOTS_MIN);
    this.size = this.withoutFirst = 0;
  }

  #slotOf(key: number): number {
    const mask = this.#keys.length - 1;
    let slot = key & mask;
    while (this.#keys[slot] !== 0 && this.#keys[slot] !== key) slot = (slot + 1) & mask;
    return slot;
  }

  /** Moves later keys back into the gap, so that a search never stops short of them. */
  #vacate(first: number): void {
    const mask = this.#keys.length - 1;
    let gap = first;
    for (let slot = (gap + 1) & mask; this.#keys[slot] !== 0; slot = (slot + 1) & mask) {
      if (((slot - (this.#keys[slot] & mask)) & mask) < ((slot - gap) & mask)) continue;
      this.#keys[gap] = this.#keys[slot];
      this.#counts[gap] = this.#counts[slot];
      this.#firsts[gap] = this.#firsts[slot];
      gap = slot;
    }
    this.#keys[gap] = this.#counts[gap] = this.#firsts[gap] = 0;
  }

  #resize(slots: number): void {
    const [keys, counts, firsts] = [this.#keys, this.#counts, this.#firsts];
    this.#keys = new Float64Array(slots);
    this.#counts = new Uint32Array(slots);
    this.#firsts = new Uint32Array(slots);
    for (let from = 0; from < keys.length; from++) {
      if (keys[from] === 0) continue;
      const slot = this.#slotOf(keys[from]);
      this.#keys[slot] = keys[from];
      this.#counts[slot] = counts[from];
      this.#firsts[slot] = firsts[from];
    }
  }
}

function shortId(id: number): number {
  return (id % IDS) + 1;
}
