// Takes records out of a sender's way: into the retry queue, or to the dead letters. A job that gives
// some goes on with its other records, and ends only when these are durable.
import { backoffMs } from '../base/backoff.ts';
import type { Clock } from '../base/clock.ts';
import { isDeadLetter } from '../record/dead-letter.ts';
import type { LogRecord } from '../record/entry.ts';
import { subBatchOf } from './batch.ts';
import type { Rejected, WriteDeadLetters } from './dead-letters/rejected.ts';
import type { Job } from './job.ts';
import { NO_KEY, orderKeyOf } from './order-key.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { type Failures, NO_FAILURES } from './retry-queue/waiting-record.ts';
import { bytesOfLetters, type SetAsideSpace } from './set-aside-space.ts';
import type { SinkHealthTracker } from './sink-health.ts';

const SPACE_RECHECK_MS = 250;
/** A group is written whole or not at all, and a letter can be a hundred times the size of its record. */
const GROUP_LETTERS_MAX = 32;

/** Dead letters that one send has made. */
interface Group {
  job: Job;
  letters: readonly Rejected[];
  written(this: void): void;
}

export interface SetAsideParts {
  /** Every unfinished job of the sink. */
  jobs: ReadonlySet<Job>;
  space: SetAsideSpace | undefined;
  queue: RetryQueue;
  writeDeadLetters: WriteDeadLetters;
  recordId(record: LogRecord): string;
  tracker: SinkHealthTracker;
  clock: Clock;
  random: () => number;
  onWritten(job: Job): void;
  /** The job could not use the retry queue, and is the oldest now. */
  onOldest(job: Job): void;
  onWriteFailed(): void;
}

export class SetAside {
  readonly #parts: SetAsideParts;
  #groups: Group[] = [];
  /** Jobs that may use the retry queue only once they are the oldest. */
  readonly #deferred = new Set<Job>();
  #writing = false;
  #cancelRetry: (() => void) | undefined;
  #stopped = false;

  constructor(parts: SetAsideParts) {
    this.#parts = parts;
  }

  /** Whether the log has space for records of this size from the job to go to the retry queue. */
  mayEnqueue(job: Job, bytes: number): boolean {
    const { space, queue, tracker } = this.#parts;
    if (!space || space.laterBytesMax >= queue.unwrittenBytes + bytes) return true;
    if (job.firstPosition > this.#oldestPosition()) {
      this.#deferred.add(job);
      return false;
    }
    if (space.takesWaiting(queue)) return true;
    tracker.noteError('the retry queue has filled the log: mend or skip the records that fail');
    return false;
  }

  /** `failures` are those of the first record. The others only wait behind it. */
  enqueue(job: Job, records: readonly LogRecord[], failures: Failures = NO_FAILURES): void {
    for (const record of records) record.id = this.#parts.recordId(record);
    const written = this.#begin(job, records);
    const added = this.#parts.queue.add(records, (index) => (index === 0 ? failures : NO_FAILURES));
    void added.then(() => {
      this.#parts.space?.copied(records);
      written();
    });
  }

  deadLetter(job: Job, letters: readonly Rejected[], onDurable?: () => void): void {
    if (letters.length === 0) return;
    job.hasRejections = job.tainted = true;
    for (let start = 0; start < letters.length; start += GROUP_LETTERS_MAX) {
      const some = letters.slice(start, start + GROUP_LETTERS_MAX);
      const records = some.map(({ record }) => record);
      const isLast = start + some.length === letters.length;
      const written = this.#begin(job, records, isLast ? onDurable : undefined);
      this.#groups.push({ job, letters: some, written });
    }
    this.#resume();
  }

  /** Another job may be the oldest now. */
  jobEnded(job: Job): void {
    this.#resume();
    if (this.#deferred.size === 0) return;
    this.#deferred.delete(job);
    const oldestPosition = this.#oldestPosition();
    for (const other of this.#deferred)
      if (other.firstPosition <= oldestPosition && this.#deferred.delete(other)) this.#parts.onOldest(other);
  }

  /** Whether a record with this key is to be a dead letter, and is not durable as one yet. */
  isWritingLetterOf(orderKey: number): boolean {
    if (orderKey === NO_KEY) return false;
    return this.#groups.some(({ letters }) => letters.some(({ record }) => orderKeyOf(record) === orderKey));
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelRetry?.();
  }

  #begin(job: Job, records: readonly LogRecord[], onDurable?: () => void): () => void {
    const batch = subBatchOf(records);
    job.writes.add(batch);
    return () => {
      job.writes.delete(batch);
      onDurable?.();
      this.#parts.onWritten(job);
    };
  }

  /** Probes and jobs from the retry queue have the position 0, so they go with the oldest. */
  #oldestPosition(): number {
    let position = Infinity;
    for (const { origin, firstPosition } of this.#parts.jobs)
      if (origin === 'log') position = Math.min(position, firstPosition);
    return position;
  }

  /** As many as the log has space for, and some more of the oldest job's. */
  #writableGroups(): Group[] {
    const { space } = this.#parts;
    if (!space) return this.#groups.slice();
    const oldestPosition = this.#oldestPosition();
    let freeBytes = space.laterBytesMax;
    let oldestBytes = space.oldestBytesMax;
    return this.#groups.filter(({ job, letters }) => {
      if (freeBytes >= 0) freeBytes -= bytesOfLetters(letters);
      // A sink that takes dead letters is making space.
      if (freeBytes >= 0 || isDeadLetter(letters[0].record.label)) return true;
      if (job.firstPosition > oldestPosition || oldestBytes < 0) return false;
      oldestBytes -= bytesOfLetters(letters);
      return true;
    });
  }

  #resume(): void {
    if (this.#groups.length === 0 || this.#writing || this.#stopped) return;
    this.#cancelRetry?.();
    void this.#writeLetters(1);
  }

  /** Letters that come during a write share the next one. */
  async #writeLetters(attempt: number): Promise<void> {
    const { writeDeadLetters, tracker, clock, random } = this.#parts;
    const groups = new Set(this.#writableGroups());
    this.#writing = groups.size > 0;
    if (!this.#writing) {
      this.#cancelRetry = clock.after(SPACE_RECHECK_MS, () => this.#resume());
      return;
    }
    const letters = [...groups].flatMap((group) => group.letters);
    try {
      await writeDeadLetters(letters);
    } catch (error) {
      tracker.noteError(`cannot write a dead letter: ${(error as Error).message}`);
      if (this.#stopped) return;
      this.#cancelRetry = clock.after(backoffMs(attempt, random), () => void this.#writeLetters(attempt + 1));
      return this.#parts.onWriteFailed();
    }
    tracker.deadLettered(letters.length);
    this.#groups = this.#groups.filter((group) => !groups.has(group));
    for (const { written } of groups) written();
    this.#writing = false;
    this.#resume();
  }
}
