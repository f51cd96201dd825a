// Takes records out of a sender's way: into the retry queue, or to the dead letters. A job that gives
// some goes on with its other records, and ends only when these are durable.
import { backoffMs } from '../base/backoff.ts';
import type { Clock } from '../base/clock.ts';
import type { LogRecord } from '../record/entry.ts';
import { subBatchOf } from './batch.ts';
import type { Rejected, WriteDeadLetters } from './contracts.ts';
import type { Job } from './job.ts';
import { NO_KEY, orderKeyOf } from './order-key.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { type Failures, NO_FAILURES } from './retry-queue/waiting-record.ts';
import type { SinkHealthTracker } from './sink-health.ts';

export interface SetAsideParts {
  queue: RetryQueue;
  writeDeadLetters: WriteDeadLetters;
  recordId(record: LogRecord): string;
  tracker: SinkHealthTracker;
  clock: Clock;
  random: () => number;
  onWritten(job: Job): void;
  onWriteFailed(): void;
}

export class SetAside {
  readonly #parts: SetAsideParts;
  #letters: { letters: readonly Rejected[]; written: () => void }[] = [];
  #writing = false;
  #cancelRetry: (() => void) | undefined;
  #stopped = false;

  constructor(parts: SetAsideParts) {
    this.#parts = parts;
  }

  /** `failures` are those of the first record. The others only wait behind it. */
  enqueue(job: Job, records: readonly LogRecord[], failures: Failures = NO_FAILURES): void {
    for (const record of records) record.id = this.#parts.recordId(record);
    const written = this.#begin(job, records);
    void this.#parts.queue.add(records, (index) => (index === 0 ? failures : NO_FAILURES)).then(written);
  }

  deadLetter(job: Job, letters: readonly Rejected[]): void {
    if (letters.length === 0) return;
    job.hasRejections = job.tainted = true;
    const records = letters.map(({ record }) => record);
    this.#letters.push({ letters, written: this.#begin(job, records) });
    if (!this.#writing) void this.#writeLetters(1);
  }

  /** Whether a record with this key is to be a dead letter, and is not durable as one yet. */
  isWritingLetterOf(orderKey: number): boolean {
    if (orderKey === NO_KEY) return false;
    return this.#letters.some(({ letters }) => letters.some(({ record }) => orderKeyOf(record) === orderKey));
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelRetry?.();
  }

  #begin(job: Job, records: readonly LogRecord[]): () => void {
    const batch = subBatchOf(records);
    job.writes.add(batch);
    return () => {
      job.writes.delete(batch);
      this.#parts.onWritten(job);
    };
  }

  /** Letters that come during a write share the next one. */
  async #writeLetters(attempt: number): Promise<void> {
    const { writeDeadLetters, tracker, clock, random } = this.#parts;
    this.#writing = true;
    const groups = this.#letters.slice();
    const letters = groups.flatMap((group) => group.letters);
    try {
      await writeDeadLetters(letters);
    } catch (error) {
      tracker.noteError(`cannot write a dead letter: ${(error as Error).message}`);
      if (this.#stopped) return;
      this.#cancelRetry = clock.after(backoffMs(attempt, random), () => void this.#writeLetters(attempt + 1));
      return this.#parts.onWriteFailed();
    }
    tracker.deadLettered(letters.length);
    this.#letters = this.#letters.slice(groups.length);
    this.#writing = false;
    for (const { written } of groups) written();
    if (this.#letters.length > 0 && !this.#writing && !this.#stopped) void this.#writeLetters(1);
  }
}
