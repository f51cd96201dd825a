// What each sink is owed, in the log and in its retry queue, and what a person can do about it.
import type { SinkLag } from '../../crds/status.ts';
import type { Cursor, Cursors, DeliveryProgress } from '../flow/contracts.ts';
import type { Log } from '../log/contracts.ts';
import type { LogRecord } from '../record/entry.ts';
import { BadQuery } from '../admin/json-route.ts';
import { addAgain, type RecordWriter } from './dead-letters/writer.ts';
import type { SinkSender } from './contracts.ts';
import type { WriteDeadLetters } from './dead-letters/rejected.ts';
import { OldestOwed } from './oldest-owed.ts';
import type { RetryQueues } from './retry-queue/queues.ts';
import {
  type NamedQueue,
  type RetryResult,
  retryNow,
  search,
  type WaitingFilter,
} from './retry-queue/service.ts';
import type { OwedRecords } from './routes.ts';
import { type Place, SettledAhead } from './settled-ahead.ts';
import type { SinkStates } from './sink-state.ts';
import { Skip, type SkipResult } from './skip.ts';

/** They are all kept in memory, and in one file. */
const SKIPPED_BY_ID_MAX = 10_000;

export interface OwedParts {
  log: Log;
  cursors: Cursors;
  queues: RetryQueues;
  states: SinkStates;
  now(): number;
  /** Undefined for a removed sink, and during an edit. */
  senderOf(cursor: Cursor): SinkSender | undefined;
  /** Runs it between edits. With `stopsSender`, the cursor's sender is replaced afterwards. */
  between<Result>(cursor: Cursor, stopsSender: boolean, action: () => Promise<Result>): Promise<Result>;
  deadLetterWriter(cursor: Cursor, needsSpace: boolean): WriteDeadLetters;
  toSinks: RecordWriter;
  onSkipped(result: SkipResult): void;
  hasRoom(this: void): boolean;
  isStopping(this: void): boolean;
}

export class Owed implements OwedRecords, DeliveryProgress {
  readonly #parts: OwedParts;
  readonly #oldest = new WeakMap<Cursor, OldestOwed>();
  /** Records from the log up to `lastPosition` have left the retry queue, and lie again before `endPosition`. */
  readonly #returned = new WeakMap<Cursor, { lastPosition: number; endPosition: number }>();

  constructor(parts: OwedParts) {
    this.#parts = parts;
  }

  hasTaken(cursor: Cursor, position: number, endPosition: number, waitingIsEnough: boolean): boolean {
    const passed =
      cursor.position >= endPosition || this.#parts.senderOf(cursor)?.hasSettled?.(position, endPosition);
    if (!passed) return false;
    if (waitingIsEnough) return true;
    const returned = this.#returned.get(cursor);
    if (returned && position <= returned.lastPosition && cursor.position < returned.endPosition) return false;
    return !this.#parts.queues.all.get(cursor.identity)?.mayHold(position, endPosition);
  }

  hasWaiting(cursor: Cursor): boolean {
    return this.#parts.queues.all.get(cursor.identity)?.isEmpty === false;
  }

  discard(cursor: Cursor): void {
    this.#parts.queues.discard(cursor.identity);
  }

  lagOf(cursor: Cursor): Required<SinkLag> {
    const { log, queues } = this.#parts;
    const queue = queues.all.get(cursor.identity);
    const oldest = this.#oldest.get(cursor) ?? new OldestOwed(log, cursor);
    this.#oldest.set(cursor, oldest);
    const oldestMs = Math.min(oldest.receivedAtMs(), queue?.oldestReceivedAtMs ?? Infinity);
    const [waitingRecords, waitingBytes] = [queue?.records ?? 0, queue?.bytes ?? 0];
    return {
      name: cursor.name,
      lagRecords: Math.max(cursor.lagRecords - this.skippedOf(cursor).length, 0) + waitingRecords,
      lagBytes: cursor.lagBytes + waitingBytes,
      waitingRecords,
      waitingBytes,
      oldestOwedSeconds: Math.max(Math.floor((this.#parts.now() - oldestMs) / 1000), 0),
    };
  }

  /** Queues whose cursor was lost, under a name that no sink has. A sink of that name would get them. */
  orphans(): NamedQueue[] {
    const { queues, cursors } = this.#parts;
    return [...queues.all]
      .filter(
        ([identity, queue]) => !queue.isEmpty && !cursors.all.some((each) => each.identity === identity),
      )
      .map(([sink, queue]) => ({ sink, queue }));
  }

  /** Those that were skipped by id, and that the cursor has not passed. */
  skippedOf(cursor: Cursor): readonly Place[] {
    return this.#parts.states
      .of(cursor.identity)
      .skipped.filter(({ position }) => position >= cursor.position);
  }

  queues(sink: string | undefined): NamedQueue[] {
    const named = this.#cursorsNamed(sink).map((cursor) => ({
      sink: cursor.name,
      queue: this.#parts.queues.of(cursor.identity),
    }));
    return sink === undefined ? [...named, ...this.orphans()] : named;
  }

  async retryNow(sink: string | undefined, filter: WaitingFilter): Promise<RetryResult> {
    let retried = 0;
    for (const cursor of this.#cursorsNamed(sink)) {
      if (cursor.removed && sink !== undefined)
        throw new BadQuery(`the sink "${sink}" is no longer in the pipeline: put it back, or use weir skip`);
      if (cursor.removed) continue;
      retried += await retryNow(this.#parts.queues.of(cursor.identity), filter);
      this.#parts.senderOf(cursor)?.retryNow?.();
    }
    return { retried };
  }

  /** An edit has made it a range sink, which has no retry queue. So what waits is written to the log for it. */
  async returnWaiting(cursor: Cursor, sender: SinkSender): Promise<void> {
    const { log, queues, toSinks, isStopping } = this.#parts;
    if (!this.hasWaiting(cursor)) return;
    const queue = queues.of(cursor.identity);
    const fromPosition = cursor.position;
    for await (const { file, matches } of search(queue, {})) {
      if (isStopping() || this.#parts.senderOf(cursor) !== sender) return;
      // The sender reads those that the cursor has not passed from where they are.
      const passed = matches.filter(
        ({ record: { id, label, position } }) =>
          position < fromPosition || !cursor.selects(label, position) || !log.runs.placeOf(id as string),
      );
      await toSinks.write(passed, (batch, { record }) => addAgain(batch, record, cursor.name));
      const positions = matches.map(({ record }) => record.position);
      const lastPosition = Math.max(this.#returned.get(cursor)?.lastPosition ?? 0, ...positions);
      this.#returned.set(cursor, { lastPosition, endPosition: log.durablePosition });
      await queue.change(file, () => 'leave');
    }
  }

  skip(sink: string, filter: WaitingFilter, dryRun: boolean): Promise<SkipResult> {
    const { log, cursors, queues, hasRoom, isStopping } = this.#parts;
    const [cursor] = this.#cursorsNamed(sink);
    // Taken now, since it may be retired before the skip runs.
    const lastSender = this.#parts.senderOf(cursor);
    const run = async (): Promise<SkipResult> => {
      // An edit may have come first.
      if (!cursors.all.includes(cursor)) throw new BadQuery(`the sink "${sink}" is owed nothing any more`);
      const sender = this.#parts.senderOf(cursor);
      const skipped = this.skippedOf(cursor);
      if (skipped.length + (filter.ids?.size ?? 0) > SKIPPED_BY_ID_MAX)
        throw new BadQuery(`at most ${SKIPPED_BY_ID_MAX} records can be skipped by id: skip by topic or age`);
      const parts = {
        sink: cursor.name,
        log,
        cursors,
        cursor,
        queue: queues.of(cursor.identity),
        senderRuns: sender !== undefined,
        skipped,
        hasSettled: (record: LogRecord) => (sender ?? lastSender)?.hasSettledRecord?.(record) ?? false,
        addSkipped: (places: readonly Place[]) => this.#addSkipped(cursor, places),
        // Ids name few records, and skipping one may be the only way to empty a full log.
        writeDeadLetters: this.#parts.deadLetterWriter(cursor, !filter.ids),
        hasRoom,
        isStopping,
      };
      const result = await new Skip(parts, filter, dryRun).run();
      if (!dryRun) this.#parts.onSkipped(result);
      return result;
    };
    // A sender holds the waiting records that it is trying, and would send them although they are skipped.
    const stopsSender = !filter.ids || this.hasWaiting(cursor);
    return dryRun ? run() : this.#parts.between(cursor, stopsSender, run);
  }

  async #addSkipped(cursor: Cursor, places: readonly Place[]): Promise<void> {
    const { states, log } = this.#parts;
    const known = new SettledAhead();
    const before = this.skippedOf(cursor);
    for (const place of before) known.add(place);
    states.of(cursor.identity).skipped = [...before, ...places.filter((place) => !known.hasPlace(place))].map(
      ({ position, index }) => ({ position, index, runId: log.runs.at(position).id }),
    );
    this.#parts.senderOf(cursor)?.omit(places);
    await states.save();
  }

  #cursorsNamed(sink: string | undefined): readonly Cursor[] {
    const { cursors } = this.#parts;
    if (sink === undefined) return cursors.all;
    const cursor = cursors.named(sink);
    if (cursor) return [cursor];
    const names = cursors.all.map(({ name }) => name).join(', ');
    throw new BadQuery(`there is no sink "${sink}"${names && `: the sinks are ${names}`}`);
  }
}
