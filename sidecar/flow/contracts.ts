// Cursors, as senders see them.
import type { Label } from '../record/entry.ts';
import type { Selection } from './selection.ts';

/** The runs that a cursor has passed and its sink selects, summed by `label.producer`. */
export type Repayments = Map<string, { bytes: number; records: number }>;

/** A sink's place in the log, and what it has still to take. Checkpointed in the background. */
export interface Cursor {
  readonly position: number;
  readonly lagRecords: number;
  readonly lagBytes: number;
  selects(label: Label): boolean;
  /**
   * Everything selected before `position`, an entry boundary, has been taken or is a durable dead letter.
   * `repayments` sums `runBytes` and `runRecordCount` of the selected runs that this call passes.
   * A sender must also advance over what it does not select, or it holds back retention.
   */
  advance(position: number, repayments: Repayments): void;
}

export interface Cursors {
  /**
   * Makes these the sinks in force, and returns their cursors in the same order. A known name keeps its
   * Cursor. A new one starts where the slowest other sink is, so a renamed sink gets its backlog; the
   * only sink starts at the oldest retained record. A name that is left out keeps its backlog
   * unless `discard` lists it.
   */
  configure(selections: readonly Selection[], discard: readonly string[]): Cursor[];
}
