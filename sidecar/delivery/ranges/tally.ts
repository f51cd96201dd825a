import type { Cursor, Repayments } from '../../flow/contracts.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import type { Point, RangeSink } from '../../sdk/range-sink.ts';
import { addRepayment } from '../progress.ts';
import { nameOf, type Part, type Round, roundOf } from './plan.ts';

/** A range closes early at this many topics or groups, which bounds its plan. */
const NAMES_MAX = 4096;
const SPANS_MAX = 128 * 1024;

/** What the sink is owed between two positions. It counts the records, and leaves them in the log. */
export class Tally {
  readonly start: number;
  end: number;
  records = 0;
  /** As the log holds them. */
  bytes = 0;
  readonly repayments: Repayments = new Map();
  /** What no earlier round takes. */
  readonly round: Round = new Map();
  /** For each group, pairs of positions between which its entries lie, so that reading it skips the rest. */
  readonly spans = new Map<string, number[]>();
  readonly #cursor: Cursor;
  readonly #sink: RangeSink;
  readonly #earlierRounds: readonly Round[];
  readonly #groupsOfRound = new Set<string>();
  #rowBytes = 0;
  #spanCount = 0;

  constructor(start: number, cursor: Cursor, sink: RangeSink, earlierRounds: readonly Round[] = []) {
    this.start = this.end = start;
    this.#cursor = cursor;
    this.#sink = sink;
    this.#earlierRounds = earlierRounds;
  }

  /** From 0, and 1 when the range is full. */
  get fill(): number {
    const names = Math.max(this.round.size, this.spans.size);
    return Math.min(1, Math.max(this.#rowBytes / Math.max(this.#sink.batchBytesMax, 1), names / NAMES_MAX));
  }

  add(entry: EntryReader): void {
    while (entry.nextRun()) {
      if (entry.runRecordCount > 0 && this.#cursor.selects(entry.label, entry.position)) this.#addRun(entry);
    }
    this.end = entry.endPosition;
  }

  /** One for each group of its own round. */
  parts(from: Point, end: number): Part[] {
    const round = this.#earlierRounds.length;
    return [...this.#groupsOfRound].map((group) => ({ round, group, from, to: [end, 0] }));
  }

  #addRun(entry: EntryReader): void {
    const { label, position, runBytes, runRecordCount } = entry;
    // The run's key and headers are stored once, and each row repeats them.
    const sharedBytes = entry.valueEnd - entry.metaEnd;
    this.#rowBytes += runBytes + runRecordCount * (this.#sink.rowOverheadBytes + sharedBytes);
    this.bytes += runBytes;
    this.records += runRecordCount;
    addRepayment(this.repayments, label.producer, runBytes, runRecordCount);

    const group = this.#sink.groupOf?.(label, entry.receivedAtMs) ?? '';
    this.#addSpan(group, position, entry.endPosition);
    if (this.#earlierRounds.length > 0 && roundOf(this.#earlierRounds, label, position) >= 0) return;
    this.round.set(nameOf(label), position);
    this.#groupsOfRound.add(group);
  }

  #addSpan(group: string, start: number, end: number): void {
    const spans = this.spans.get(group);
    if (!spans) this.spans.set(group, [start, end]);
    else if (spans[spans.length - 1] >= this.end || this.#spanCount >= SPANS_MAX)
      spans[spans.length - 1] = end;
    else {
      spans.push(start, end);
      this.#spanCount++;
    }
  }
}
