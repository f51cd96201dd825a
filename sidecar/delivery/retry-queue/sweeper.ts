// Goes through a retry queue's files, hands the records that are due to the retrier, and stores what
// became of them. Only one file is in memory at a time.
import { backoffMs } from '../../base/backoff.ts';
import type { Clock } from '../../base/clock.ts';
import type { LogRecord } from '../../record/entry.ts';
import { subBatchOf } from '../batch.ts';
import type { Evidence } from '../evidence.ts';
import { Job, Part } from '../job.ts';
import { NO_KEY } from '../order-key.ts';
import type { StoreFile } from '../store.ts';
import type { Change, RetryQueue } from './queue.ts';
import {
  afterFailure,
  type Failures,
  isSameError,
  limitReached,
  type RetryLimits,
  type WaitingRecord,
} from './waiting-record.ts';

/** The wall clock can be set, so no timer trusts it for longer. */
const SLEEP_MS_MAX = 60_000;
/** A sink that took a send this recently is up, whatever it answers to a waiting record. */
const JUST_PASSED_MS = 500;

export interface SweeperParts {
  queue: RetryQueue;
  evidence: Evidence;
  limits: RetryLimits;
  clock: Clock;
  random: () => number;
  submit(job: Job): void;
  onError(message: string): void;
}

export class Sweeper {
  readonly #parts: SweeperParts;
  #sweeping = false;
  #stopped = false;
  #cancelTimer: (() => void) | undefined;

  constructor(parts: SweeperParts) {
    this.#parts = parts;
  }

  /** Call it when the queue has changed. */
  wake(): void {
    if (this.#sweeping || this.#stopped) return;
    const { queue, clock } = this.#parts;
    const waitMs = Math.max(queue.dueAtMs - queue.now(), 0);
    this.#cancelTimer?.();
    if (waitMs < Infinity)
      this.#cancelTimer = clock.after(Math.min(waitMs, SLEEP_MS_MAX), () => void this.#sweep());
  }

  /** What the job under way has achieved is still stored. */
  stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
  }

  async #sweep(): Promise<void> {
    const { queue } = this.#parts;
    this.#sweeping = true;
    await this.#persist(() => queue.findFirsts());
    for (const file of queue.files) {
      if (this.#stopped) break;
      if (queue.fileDueAtMs(file) > queue.now()) continue;
      await this.#persist(() => this.#visit(file));
    }
    this.#sweeping = false;
    this.wake();
  }

  #visit(file: StoreFile): Promise<void> {
    const { queue, limits } = this.#parts;
    const waiting = queue.read(file);
    const byRecord = new Map(waiting.map((each) => [each.record, each]));
    const changes = new Map<number, Change>();
    const waitingOf = (record: LogRecord): WaitingRecord => byRecord.get(record) as WaitingRecord;
    const store = (): Promise<void> => this.#persist(() => queue.change(file, ({ id }) => changes.get(id)));
    const parts = this.#dueParts(waiting);
    if (parts.length === 0) return store();
    return new Promise((resolve) => {
      const job = new Job('queue', parts, (outcome) => {
        // Some of those that would leave are not dead letters yet.
        if (outcome === 'abandoned' && job.writes.size > 0) changes.clear();
        resolve(changes.size > 0 ? store() : undefined);
      });
      job.onSettled = (records) => {
        for (const record of records) changes.set(waitingOf(record).id, 'leave');
      };
      job.onFailed = (record, reason) => {
        const { id, failures: before } = waitingOf(record);
        const { after, counts } = this.#judge(before, reason);
        changes.set(id, after);
        return counts ? limitReached(after, limits) : undefined;
      };
      this.#parts.submit(job);
    });
  }

  /**
   * Without fresh records nothing else shows an outage, so a failure counts toward `retry` only if it is the
   * one that the record was blamed for, or the sink has just taken another send.
   */
  #judge(before: Failures, reason: string): { after: Failures; counts: boolean } {
    const { queue, evidence, limits } = this.#parts;
    const { isDown, msSincePassed } = evidence;
    const atMs = queue.now();
    const spanMs = before.failedAtMs === 0 ? 0 : atMs - before.failedAtMs;
    const isBlamed = !isDown && isSameError(before, reason) && (before.isBlamed || msSincePassed < spanMs);
    const counts = isBlamed || (!isDown && msSincePassed < JUST_PASSED_MS);
    evidence.retryFailed(counts);
    const counted = { countedMs: evidence.upMsWithin(spanMs), countedAttempts: Number(counts) };
    return { after: afterFailure(before, { atMs, reason, isBlamed, ...counted }, limits), counts };
  }

  /** A record that has failed goes alone. Those that only waited behind it follow together. */
  #dueParts(waiting: readonly WaitingRecord[]): Part[] {
    const { queue } = this.#parts;
    const nowMs = queue.now();
    const chains = new Map<number, WaitingRecord[]>();
    for (const each of waiting) {
      const chain = chains.get(each.orderKey);
      if (chain) chain.push(each);
      else if (queue.isFree(each) && queue.dueAtMsOf(each.failures) <= nowMs)
        chains.set(each.orderKey === NO_KEY ? -each.id : each.orderKey, [each]);
    }
    return [...chains.values()].map((chain) => {
      const records = chain.map(({ record }) => record);
      if (chain[0].failures.failedAtMs === 0 || chain.length === 1) return new Part(subBatchOf(records));
      return new Part(subBatchOf(records.slice(0, 1)), [subBatchOf(records.slice(1))]);
    });
  }

  /** Repeats it until the disk allows it. Sending the records again instead would only make duplicates. */
  async #persist(action: () => Promise<void>): Promise<void> {
    const { clock, random } = this.#parts;
    for (let failures = 1; ; failures++) {
      try {
        return await action();
      } catch (error) {
        this.#parts.onError(`cannot use the retry queue's files: ${(error as Error).message}`);
      }
      if (this.#stopped) return;
      await new Promise<void>((resolve) => {
        this.#cancelTimer = clock.after(backoffMs(failures, random), resolve);
      });
    }
  }
}
