const ROWS_MAX = 256 * 1024;
/** A row in a file holds its position as a u32 from the range's first. */
const SPAN_BYTES_MAX = 2 ** 32;
const NONE = -1;

/** Returns false to stop. */
export type Visit = (position: number) => boolean;

/** The latest appends, in log order, with those of each stream chained both ways. */
export class OpenRange {
  rowCount = 0;
  // Pages of these that no row has reached take no memory.
  readonly #positions = new Float64Array(ROWS_MAX);
  readonly #ends = new Float64Array(ROWS_MAX);
  readonly #units = new Uint32Array(ROWS_MAX);
  readonly #previous = new Int32Array(ROWS_MAX);
  readonly #next = new Int32Array(ROWS_MAX);
  readonly #lastRows = new Map<number, number>();

  get from(): number {
    return this.#positions[0];
  }

  get to(): number {
    return this.#positions[this.rowCount - 1] + 1;
  }

  hasRoomFor(position: number): boolean {
    return this.rowCount === 0 || (this.rowCount < ROWS_MAX && position - this.from < SPAN_BYTES_MAX);
  }

  add(id: number, end: number, units: number, position: number): void {
    const row = this.rowCount++;
    const previous = this.#lastRows.get(id) ?? NONE;
    this.#positions[row] = position;
    this.#ends[row] = end;
    this.#units[row] = units;
    this.#previous[row] = previous;
    this.#next[row] = NONE;
    if (previous !== NONE) this.#next[previous] = row;
    this.#lastRows.set(id, row);
  }

  /** The stream's first row that ends after `offset`, or -1. */
  find(id: number, offset: number): number {
    let found = NONE;
    let row = this.#lastRows.get(id) ?? NONE;
    for (; row !== NONE && this.#ends[row] > offset; row = this.#previous[row]) found = row;
    return found;
  }

  /** Whether no earlier range can hold anything after `offset`, given the row that `find` gave. */
  covers(row: number, offset: number): boolean {
    return row !== NONE && (this.#previous[row] !== NONE || this.#ends[row] - this.#units[row] <= offset);
  }

  scan(firstRow: number, visit: Visit): void {
    let row = firstRow;
    while (row !== NONE && visit(this.#positions[row])) row = this.#next[row];
  }

  /** By stream, and within a stream in log order. */
  forEachSorted(take: (id: number, end: number, position: number) => void): void {
    for (const id of Float64Array.from(this.#lastRows.keys()).sort()) {
      for (let row = this.find(id, 0); row !== NONE; row = this.#next[row]) {
        take(id, this.#ends[row], this.#positions[row]);
      }
    }
  }

  clear(): void {
    this.rowCount = 0;
    this.#lastRows.clear();
  }
}
