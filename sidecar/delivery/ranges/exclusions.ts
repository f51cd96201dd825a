import type { Point } from '../../sdk/range-sink.ts';

export type StoredExclusions = [position: number, bounds: number[]][];

/** The records of a range that have become dead letters. Every record may be one, so neighbours are joined. */
export class Exclusions {
  /** For each entry, in rising order: an index that is excluded, the next that is not, and so on. */
  readonly #bounds: Map<number, number[]>;

  constructor(stored: StoredExclusions = []) {
    this.#bounds = new Map(stored);
  }

  get isEmpty(): boolean {
    return this.#bounds.size === 0;
  }

  has(position: number, index: number): boolean {
    const bounds = this.#bounds.get(position);
    return bounds !== undefined && countUpTo(bounds, index) % 2 === 1;
  }

  add(position: number, index: number): void {
    const bounds = this.#bounds.get(position);
    if (!bounds) return void this.#bounds.set(position, [index, index + 1]);
    const at = countUpTo(bounds, index);
    if (at % 2 === 1) return;
    const [joinsBefore, joinsAfter] = [bounds[at - 1] === index, bounds[at] === index + 1];
    if (joinsBefore && joinsAfter) bounds.splice(at - 1, 2);
    else if (joinsBefore) bounds[at - 1]++;
    else if (joinsAfter) bounds[at]--;
    else bounds.splice(at, 0, index, index + 1);
  }

  /** Keeps the stored plan short, as it is written again for each bad row. */
  forgetBefore([firstPosition, firstIndex]: Point): void {
    for (const [position, bounds] of this.#bounds) {
      if (position < firstPosition) this.#bounds.delete(position);
      else if (position === firstPosition) bounds.splice(0, countUpTo(bounds, firstIndex) & ~1);
    }
  }

  toJSON(): StoredExclusions {
    return [...this.#bounds];
  }
}

function countUpTo(sorted: readonly number[], value: number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}
