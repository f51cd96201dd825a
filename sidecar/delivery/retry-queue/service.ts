// What a user can do with waiting records: list them, and have them tried now.
import { setImmediate as yieldTurn } from 'node:timers/promises';
import { matchesGlob } from '../../base/glob.ts';
import type { LogRecord } from '../../record/entry.ts';
import { type RecordView, viewOf } from '../record-view.ts';
import type { StoreFile } from '../store.ts';
import type { RetryQueue } from './queue.ts';
import type { WaitingRecord } from './waiting-record.ts';

/** A record must match every part that is set. */
export interface WaitingFilter {
  /** Records' own ids, as in `Idempotency-Key`. */
  ids?: ReadonlySet<string> | undefined;
  /** A glob for the topic or stream. */
  topic?: string | undefined;
  receivedBeforeMs?: number | undefined;
  /** In the log that it came from. */
  untilPosition?: number | undefined;
}

export interface ListedWaiting extends RecordView {
  id: string;
  sink: string;
  /** Those that count toward `retry.maxAttempts`. */
  attempts: number;
  /** These two are missing for a record that has not been tried. */
  failingSince?: string | undefined;
  lastError?: string | undefined;
  /** Missing while it waits behind an earlier record of its key or stream. */
  nextAttemptAt?: string | undefined;
}

export interface WaitingList {
  /** All that wait for the sinks that were asked about, whatever the other filters. */
  total: { records: number; bytes: number };
  records: ListedWaiting[];
  /** Set when more match: pass it as `after`. */
  next?: string;
}

export interface RetryResult {
  /** The waiting records that match. Each is tried now, or once those before it with its key have passed. */
  retried: number;
}

export interface NamedQueue {
  sink: string;
  queue: RetryQueue;
}

export function isMatch(record: LogRecord, filter: WaitingFilter): boolean {
  const { ids, topic, receivedBeforeMs = Infinity, untilPosition = Infinity } = filter;
  return (
    (ids?.has(record.id as string) ?? true) &&
    (topic === undefined || matchesGlob(topic, record.label.name)) &&
    record.receivedAtMs < receivedBeforeMs &&
    record.position < untilPosition
  );
}

/** The matches in each file that has any, after the store's id `afterId`. */
export async function* search(
  queue: RetryQueue,
  filter: WaitingFilter,
  afterId = 0,
): AsyncGenerator<{ file: StoreFile; matches: WaitingRecord[] }> {
  await queue.load();
  // Not the live view, or a skip could chase new records for ever.
  const files = [...queue.files];
  for (const file of files) {
    if (file.lastId <= afterId) continue;
    const matches = queue.read(file).filter(({ id, record }) => id > afterId && isMatch(record, filter));
    if (matches.length > 0) yield { file, matches };
    await yieldTurn();
  }
}

/** By sink, and then in the order in which they came. */
export async function listWaiting(
  queues: readonly NamedQueue[],
  filter: WaitingFilter,
  after: { sink: string; id: number } | undefined,
  limit: number,
): Promise<WaitingList> {
  const total = { records: 0, bytes: 0 };
  for (const { queue } of queues) {
    total.records += queue.records;
    total.bytes += queue.bytes;
  }
  const records: ListedWaiting[] = [];
  let next = '';
  for (const { sink, queue } of queues.toSorted((left, right) => (left.sink < right.sink ? -1 : 1))) {
    if (after && sink < after.sink) continue;
    for await (const { matches } of search(queue, filter, sink === after?.sink ? after.id : 0)) {
      for (const waiting of matches) {
        if (records.length === limit) return { total, records, next };
        records.push(describe(sink, queue, waiting));
        next = `${sink}:${waiting.id}`;
      }
    }
  }
  return { total, records };
}

export async function retryNow(queue: RetryQueue, filter: WaitingFilter): Promise<number> {
  if (Object.values(filter).every((value) => value === undefined)) {
    queue.retryAll();
    return queue.records;
  }
  let count = 0;
  for await (const { file, matches } of search(queue, filter)) {
    await queue.change(file, ({ record, failures }) =>
      isMatch(record, filter) ? { ...failures, dueAtMs: 0 } : undefined,
    );
    count += matches.length;
  }
  return count;
}

function describe(sink: string, queue: RetryQueue, waiting: WaitingRecord): ListedWaiting {
  const { record, failures } = waiting;
  const dueAtMs = Math.max(queue.dueAtMsOf(failures), queue.now());
  return {
    id: record.id as string,
    sink,
    attempts: failures.attempts,
    failingSince: failures.failedAtMs > 0 ? new Date(failures.failingSinceMs).toISOString() : undefined,
    lastError: failures.lastError || undefined,
    nextAttemptAt: queue.isFree(waiting) ? new Date(dueAtMs).toISOString() : undefined,
    ...viewOf(record),
  };
}
