import type { Point } from '../../sdk/range-sink.ts';
import type { Part } from './plan.ts';

/** Where each row of a part lies. It may have a million, so neighbours in an entry are kept as one span. */
export class Points {
  length = 0;
  /** Of each span: its entry's position, and its first record's index and row. */
  readonly #positions: number[] = [];
  readonly #indexes: number[] = [];
  readonly #rows: number[] = [];

  add(position: number, index: number): void {
    const last = this.#rows.length - 1;
    if (
      this.#positions[last] !== position ||
      this.#indexes[last] + this.length - this.#rows[last] !== index
    ) {
      this.#positions.push(position);
      this.#indexes.push(index);
      this.#rows.push(this.length);
    }
    this.length++;
  }

  at(row: number): Point {
    const span = this.#rows.findLastIndex((first) => first <= row);
    return [this.#positions[span], this.#indexes[span] + row - this.#rows[span]];
  }
}

/**
 * Divides a rejected part of two rows or more, whose rows lie at `points`. The row that the store blamed
 * goes alone. What follows it is halved, so that many bad rows do not each cost a read of all the rest.
 */
export function splitPart(part: Part, points: Points, blamedRow: number | undefined): Part[] {
  const count = points.length;
  const known = blamedRow !== undefined && blamedRow >= 0 && blamedRow < count;
  const cuts = known ? [blamedRow, blamedRow + 1, (blamedRow + 1 + count) >> 1] : [count >> 1];
  const inner = [...new Set(cuts)].filter((row) => row > 0 && row < count).map((row) => points.at(row));
  const bounds = [part.from, ...inner, part.to];
  return bounds.slice(1).map((to, index) => ({ ...part, from: bounds[index], to }));
}
