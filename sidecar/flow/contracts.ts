// Cursors, as senders see them.
import type { Label } from '../record/entry.ts';
import type { Selection, Waiver } from './selection.ts';

/** The runs that a cursor has passed and its sink selects, summed by `label.producer`. */
export type Repayments = Map<string, { bytes: number; records: number }>;

/** A sink's place in the log, and what it has still to take. Checkpointed in the background. */
export interface Cursor {
  /**
   * Names the sink for as long as the cursor lasts, over any rename: key what is stored for it by this.
   * It is the sink's first name, with a number added if another cursor had that.
   */
  readonly identity: string;
  /** Its sink's name now, or when it was removed. */
  readonly name: string;
  /** Its sink has left the spec. It is owed nothing new, and keeps what it was owed. */
  readonly removed: boolean;
  readonly position: number;
  /** It is owed nothing at or past this position. */
  readonly neededUntil: number;
  readonly lagRecords: number;
  readonly lagBytes: number;
  /** Whether the sink is owed runs with this label in the entry at `position`. */
  selects(label: Label, position: number): boolean;
  /**
   * Everything selected before `position`, an entry boundary, has been taken or is durably set aside.
   * `repayments` sums `runBytes` and `runRecordCount` of the selected runs that this call passes.
   * A sender must also advance over what it does not select, or it holds back retention.
   */
  advance(position: number, repayments: Repayments): void;
}

/** Whether a sink is still owed runs with one of these labels, from the entries between two positions. */
export type OwedTest = (labels: readonly Label[], position: number, endPosition: number) => boolean;

/** What only delivery knows of a sink: records that it took ahead of its cursor, or that wait behind it. */
export interface DeliveryProgress {
  /**
   * For `ack: delivered`: whether the sink has taken, or made dead letters of, all that it selects in the
   * entries from `position` to `endPosition`. With `waitingIsEnough`, the retry queue counts as taken.
   */
  hasTaken(cursor: Cursor, position: number, endPosition: number, waitingIsEnough: boolean): boolean;
  /** Whether it has records in the retry queue. A removed sink keeps its cursor while it has. */
  hasWaiting(cursor: Cursor): boolean;
  /** `discardSinks` has named this removed sink, and its cursor is gone. */
  discard(cursor: Cursor): void;
}

/** A cursor, as a search of the log sees it. */
export interface CursorWithPast extends Cursor {
  readonly selection: Selection;
  /** Whether the sink is or was owed runs with this label at `position`, or a person let it off. */
  standingOf(label: Label, position: number): 'selected' | 'waived' | undefined;
}

export interface Cursors {
  /** Those of the sinks in force, and then those of removed sinks that are still owed something. */
  readonly all: readonly Cursor[];
  /** Set it before the first `configure`. By default a sink has taken what its cursor has passed. */
  progress: DeliveryProgress;
  /**
   * Makes these the sinks in force, and returns their cursors in the same order. A known name keeps its
   * Cursor, and so does a sink whose name alone changed. A new one starts at its `startFrom`, or else
   * where the slowest other sink is; the only sink starts at the oldest retained record. What a sink was
   * owed before, it is still owed. A name that is left out keeps its backlog unless `discard` lists it.
   */
  configure(selections: readonly Selection[], discard: readonly string[]): Cursor[];
  /** The cursor that `configure` would give each of these now; undefined for a new sink. */
  match(selections: readonly Selection[]): (Cursor | undefined)[];
  /** The cursor of the sink that has this name, or had it before a rename. Removed sinks count. */
  named(name: string): Cursor | undefined;
  /**
   * Ends what the sink is owed before `untilPosition`, on a person's word. Stop its sender first.
   * It is saved when this resolves, and a removed sink that is then owed nothing is gone.
   */
  waive(cursor: Cursor, waiver: Waiver): Promise<void>;
  /** Call it when `progress.hasTaken` may have turned true with no cursor moving. */
  review(): void;
  /** Writes a checkpoint now. Rejects if the disk refuses it. */
  save(): Promise<void>;
}

/** The stored size of all that is owed or set aside, and what the log can hold. */
export interface LogFill {
  backlogBytes: number;
  roomBytes: number;
  /** The backlog from which heavy producers are refused, a little before the gate holds. */
  heavyBytes: number;
  /** What the disk can take now, after evicting what may go at once. */
  diskFreeBytes: number;
}

/** Dead letters and waiting records, which count as backlog beside what the cursors are owed. */
export interface SetAsideBacklog {
  bytes(): number;
  /** The part of that which is only in the log so far. */
  uncopiedBytes(): number;
  readonly bytesByProducer: ReadonlyMap<string, number>;
}

/** What waits for the batches of range sinks. */
export interface BatchDemand {
  /** Lets sources read ahead far enough to fill this sink's batches. Returns a detacher. */
  add(cursor: Cursor, batchBytes: number): () => void;
  /** Whether its open batch should close now: a caller or a source waits, the log is filling, or a drain has begun. */
  isAwaited(cursor: Cursor): boolean;
}
