// The retrier's units of work. A job begins as one part, which failures and rejections split.
import type { LogRecord } from '../record/entry.ts';
import { type SubBatch, subBatchOf } from './batch.ts';
import type { Division } from './division.ts';
import { NO_KEY, orderKeyOf } from './order-key.ts';
import type { Slot } from './sink-health.ts';

const NOTHING_BEHIND: readonly SubBatch[] = [];

/** Records that go in one send. The parts of a job share no key, so they may go in any order. */
export class Part {
  batch: SubBatch;
  /** What may go only after it, in this order. */
  behind: readonly SubBatch[];
  sending = false;
  dueAtMs = -Infinity;
  /** It is what is left of a part that failed, so it must not take all of the sink's concurrency. */
  isRetry = false;
  /** Sends of it as it is now that failed: all, and those that a record may have caused. */
  failures = 0;
  doubtfulFailures = 0;
  /** The failures that count toward the sink's `retry`, and the time of the first that did. */
  attempts = 0;
  failingSinceMs = Infinity;
  /** Set while its one record is being sent in pieces. */
  division: Division | undefined;

  constructor(batch: SubBatch, behind = NOTHING_BEHIND) {
    this.batch = batch;
    this.behind = behind;
  }

  /** Its first half, with the second behind it. */
  halve(): Part {
    const records = this.batch.records();
    const middle = Math.ceil(records.length / 2);
    return new Part(subBatchOf(records.slice(0, middle)), [
      subBatchOf(records.slice(middle)),
      ...this.behind,
    ]);
  }

  /** Two halves that need not wait for each other, unless all its records have one key. */
  halveByKey(): Part[] {
    const halves = halvesByKey(this.batch.records());
    if (!halves) return [this.halve()];
    const first = new Part(subBatchOf(halves[0]), this.behind);
    const behindSecond = first.#keepOwnKeys();
    return [first, new Part(subBatchOf(halves[1]), behindSecond)];
  }

  /** Lets go of what is behind it and shares no key with it. Returns that as a part of its own. */
  releaseOthers(): Part[] {
    const [first, ...others] = this.#keepOwnKeys();
    return first ? [new Part(first, others)] : [];
  }

  #keepOwnKeys(): SubBatch[] {
    if (this.behind.length === 0) return [];
    const keys = new Set(this.batch.records().map(orderKeyOf));
    keys.delete(NO_KEY);
    const select = (own: boolean): SubBatch[] =>
      this.behind
        .map((batch) => subBatchOf(batch.records().filter((record) => keys.has(orderKeyOf(record)) === own)))
        .filter(({ length }) => length > 0);
    const others = select(false);
    this.behind = select(true);
    return others;
  }

  /** Each record alone, in order. */
  separate(): Part {
    const [first, ...others] = this.batch.records().map((record) => subBatchOf([record]));
    return new Part(first, [...others, ...this.behind]);
  }

  /** What goes once it is settled. */
  successors(): Part[] {
    return this.behind.length > 0 ? [new Part(this.behind[0], this.behind.slice(1))] : [];
  }
}

/** `abandoned`: the sender is stopping, and what is not settled stays where it came from. */
export type Outcome = 'settled' | 'abandoned';

export class Job {
  /** A batch from the log, records from the retry queue, or one record that is tried out of turn. */
  readonly origin: 'log' | 'queue' | 'probe';
  readonly parts: Part[];
  /** Called once: when no part is left, and all that was set aside is durable. */
  readonly onEnd: (outcome: Outcome) => void;
  /** No part is left, so later records of its keys may go. */
  onSent: (() => void) | undefined;
  /** These have been taken, or are being made dead letters. */
  onSettled: ((records: readonly LogRecord[]) => void) | undefined;
  /** For the queue: the record failed alone. Returns why it is a dead letter now, if it is. */
  onFailed: ((record: LogRecord, reason: string) => string | undefined) | undefined;
  /** The entries of the log that its records are from. */
  firstPosition = 0;
  lastPosition = 0;
  slot: Slot | undefined;
  /** It has been checked against the retry queue. */
  admitted = false;
  /** `Evidence.sends` when it first failed. */
  failedAfterSends = Infinity;
  /** The sink may still be reading the records, so their buffers must not be reused. */
  tainted = false;
  /** For learning what a batch may weigh: the smallest of its parts that was too large, and so on. */
  tooLargeBytes = Infinity;
  hasRejections = false;
  takenBytesMax = 0;
  #writes: Set<SubBatch> | undefined;

  constructor(origin: Job['origin'], parts: Part[], onEnd: Job['onEnd']) {
    this.origin = origin;
    this.parts = parts;
    this.onEnd = onEnd;
  }

  /** Records on their way to the retry queue or the dead letters. */
  get writes(): Set<SubBatch> {
    return (this.#writes ??= new Set());
  }

  get isDone(): boolean {
    return this.parts.length === 0 && !this.#writes?.size;
  }

  replace(part: Part, others: readonly Part[]): void {
    this.parts.splice(this.parts.indexOf(part), 1, ...others);
  }

  /** In an order in which each key's records are in theirs. */
  *unsent(): Iterable<SubBatch> {
    for (const { batch, behind } of this.parts) yield* [batch, ...behind];
  }

  /** Whether a record from these entries of the log is still to be settled. */
  holds(position: number, endPosition: number): boolean {
    if (this.origin !== 'log' || position > this.lastPosition || endPosition <= this.firstPosition)
      return false;
    return [...this.unsent(), ...(this.#writes ?? [])].some((batch) => batch.holds(position, endPosition));
  }
}

/** Two halves that share no key. Undefined if all have the same one. */
function halvesByKey(records: readonly LogRecord[]): LogRecord[][] | undefined {
  const groups = new Map<number, number>();
  let count = 0;
  const groupOfRecord = records.map((record) => {
    const orderKey = orderKeyOf(record);
    if (orderKey === NO_KEY) return count++;
    if (!groups.has(orderKey)) groups.set(orderKey, count++);
    return groups.get(orderKey) as number;
  });
  if (count < 2) return undefined;
  const halves: LogRecord[][] = [[], []];
  for (const [index, record] of records.entries())
    halves[groupOfRecord[index] < count / 2 ? 0 : 1].push(record);
  return halves;
}
