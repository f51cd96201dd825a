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

  /** Call it before the first record goes into a batch. */
  hold(): Range {
    const previous = this.#last;
    this.#last = previous.next = { endPosition: previous.endPosition, repayments: new Map(), previous };
    return this.#last;
  }

  /** Counts a selected run of an entry that has been read to its end. */
  owe(producer: string, bytes: number, records: number): void {
    add(this.#last.repayments, producer, bytes, records);
  }

  /** Every selected record before `position` is in a batch. */
  pass(position: number): void {
    if (position > this.#last.endPosition) this.#last.endPosition = position;
  }

  release(range: Range): void {
    const previous = range.previous as Range;
    previous.endPosition = range.endPosition;
    for (const [producer, { bytes, records }] of range.repayments) {
      add(previous.repayments, producer, bytes, records);
    }
    previous.next = range.next;
    if (range.next) range.next.previous = previous;
    else this.#last = previous;
  }

  /** Returns whether the cursor moved. */
  commit(): boolean {
    const { endPosition, repayments } = this.#settled;
    if (endPosition <= this.#cursor.position) return false;
    this.#settled.repayments = new Map();
    this.#cursor.advance(endPosition, repayments);
    return true;
  }
}

function add(repayments: Repayments, producer: string, bytes: number, records: number): void {
  const known = repayments.get(producer);
  if (!known) return void repayments.set(producer, { bytes, records });
  known.bytes += bytes;
  known.records += records;
}
