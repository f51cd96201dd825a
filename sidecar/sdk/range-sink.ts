// A sink for a store that can tell a repeat from a first attempt. It is given ranges of the log, one at a
// time and in order, and a retry has the same name and the same rows. So each record lands exactly once.
import type { SinkKind, SinkSpecOf } from '../../crds/sink.ts';
import type { Label, LogRecord } from '../record/entry.ts';
import type { SinkContext } from './sink.ts';

/** A place between two records: the position of an entry, and how many of its records lie before. */
export type Point = readonly [position: number, index: number];

/** Thrown by the visitor of `Range.read`, it makes that record a dead letter with this reason. */
export class BadRecordError extends Error {}

/** Makes whatever `cell` throws the record's fault. */
export function blamingColumn<Cell>(
  name: string,
  cell: (record: LogRecord) => Cell,
): (record: LogRecord) => Cell {
  return (record) => {
    try {
      return cell(record);
    } catch (error) {
      throw new BadRecordError(`columns.${name} failed: ${(error as Error).message}`, { cause: error });
    }
  };
}

export interface Range {
  /** No range spans two runs, and positions mean nothing without theirs. */
  readonly runId: string;
  /** The sink's identity, which a rename does not change. */
  readonly sinkId: string;
  readonly from: Point;
  /** The first point that is not part of it. */
  readonly to: Point;
  /** Made of all the above, in letters, digits, ".", "_" and "-". With `group`, no other range has it. */
  readonly name: string;
  /** What `groupOf` gave for each of its records, or "". */
  readonly group: string;
  /** The sink's `layout` when the range was cut, which may be before an edit. */
  readonly layout: string;
  /**
   * Reads the records from the log, in their text form, and resolves to how many `visit` took. A record
   * lasts only for that call. `flush` is awaited every few hundred kilobytes and at the end. The dead
   * letters of all that was visited are durable before it is called.
   */
  read(visit: (record: LogRecord) => void, flush?: () => Promise<void>): Promise<number>;
}

export type RangeResult =
  /** The store has it, from this attempt or an earlier one. */
  | { outcome: 'delivered' }
  /** Nothing was written, since the store's cursor shows that it has all before `upTo`. The rest is sent anew. */
  | { outcome: 'overtaken'; upTo: Point }
  /**
   * The store has none of it for certain, and a row or the size is at fault. The sender splits it, around
   * `row` (from 0) if that is given, and a record that is rejected alone becomes a dead letter. `reason`
   * shows in /status; `detail`, which may quote the record, only in the dead letter.
   */
  | { outcome: 'rejected'; reason: string; detail?: string; row?: number | undefined };

/** A throw from any method but `close` is the store's fault: the sender reports it, waits and retries. */
export interface RangeSink {
  /** A range closes when it has this much, or when its first record has waited this long. */
  readonly batchBytesMax: number;
  readonly batchWaitMs: number;
  /** What a row adds to its record's bytes. */
  readonly rowOverheadBytes: number;
  /**
   * What a retry must share with the first attempt beside its rows, such as a file's format. It starts with
   * the sink's kind and a colon. Undefined: the store keeps the cursor itself, so a range is stored only for its dead letters.
   */
  readonly layout: string | undefined;
  /** Records of different groups are sent apart. The result must never change for a stored record. */
  groupOf?(label: Label, receivedAtMs: number): string;
  /** Makes what is missing, and checks what the promise rests on. Called first, and after any throw. */
  prepare(signal: AbortSignal): Promise<void>;
  /** One attempt, within its own time limit. `signal` aborts at shutdown or when the sink is replaced. */
  sendRange(range: Range, signal: AbortSignal): Promise<RangeResult>;
  close(): Promise<void>;
}

/** Connects lazily: a store that is down is no reason to reject. */
export type OpenRangeSink<Kind extends SinkKind> = (
  spec: SinkSpecOf<Kind>,
  context: SinkContext,
) => Promise<RangeSink>;
