import { invariant } from '../base/invariant.ts';
import type { Cursor, Repayments } from '../flow/contracts.ts';

/** The entries that were read to their end between the start of one batch and the start of the next. */
export interface Range {
  endPosition: number;
  repayments: Repayments;
  previous?: Range | undefined;
  next?: Range | undefined;
}

/**
 * Moves a cursor while batches finish in any order. Each unfinished batch holds back its range and
 * all later ones. A finished range joins the one before it, so there is never more than one a batch.
 */
export class Progress {
  readonly #cursor: Cursor;
  /** What no batch holds back. */
  readonly #settled: Range;
  #last: Range;

  constructor(cursor: Cursor) {
    this.#cursor = cursor;
    this.#settled = this.#last = { endPosition: cursor.position, repayments: new Map() };
  }

  /** Every selected record before this is in a batch, or settled. */
  get readPosition(): number {
    return this.#last.endPosition;
  }

  /** Whether no batch is unfinished. */
  get isSettled(): boolean {
    return this.#last === this.#settled;
  }

  /** Call it before the first record goes into a batch. */
  hold(): Range {
    const previous = this.#last;
    this.#last = previous.next = { endPosition: previous.endPosition, repayments: new Map(), previous };
    return this.#last;
  }

  /** Counts a selected run of an entry that has been read to its end. */
  owe(producer: string, bytes: number, records: number): void {
    addRepayment(this.#last.repayments, producer, bytes, records);
  }

  /** Every selected record before `position` is in a batch. */
  pass(position: number): void {
    if (position > this.#last.endPosition) this.#last.endPosition = position;
  }

  release(range: Range): void {
    const { previous } = range;
    invariant(previous?.next === range, 'a range is released once');
    invariant(range.endPosition >= previous.endPosition, 'ranges are in order', range.endPosition);
    previous.endPosition = range.endPosition;
    for (const [producer, { bytes, records }] of range.repayments) {
      addRepayment(previous.repayments, producer, bytes, records);
    }
    previous.next = range.next;
    if (range.next) range.next.previous = previous;
    else this.#last = previous;
  }

  /** Returns whether the cursor moved. */
  commit(): boolean {
    const { endPosition, repayments } = this.#settled;
    const { position } = this.#cursor;
    invariant(position <= endPosition, 'only its sender moves a cursor', position, endPosition);
    if (endPosition === position) return false;
    this.#settled.repayments = new Map();
    this.#cursor.advance(endPosition, repayments);
    return true;
  }
}

export function addRepayment(repayments: Repayments, producer: string, bytes: number, records: number): void {
  const known = repayments.get(producer);
  if (!known) return void repayments.set(producer, { bytes, records });
  known.bytes += bytes;
  known.records += records;
}
