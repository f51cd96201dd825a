// `weir skip`: makes dead letters of records that a sink is owed. A record stops being owed only after its
// dead letter is durable, so a crash in between leaves both.
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { Cursor, Cursors, Repayments } from '../flow/contracts.ts';
import { matchesGlob } from '../base/glob.ts';
import type { Log } from '../log/contracts.ts';
import { whenFetched } from '../log/pending-read.ts';
import type { LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { copyOf } from './batch.ts';
import type { WriteDeadLetters } from './dead-letters/rejected.ts';
import { addRepayment } from './progress.ts';
import type { RetryQueue } from './retry-queue/queue.ts';
import { search, type WaitingFilter } from './retry-queue/service.ts';
import { type Place, SettledAhead } from './settled-ahead.ts';

const REASON = 'skipped with weir skip';
/** Letters are written, and the event loop gets a turn, after about this much. */
const SLICE_BYTES = 1024 * 1024;
const RECORD_OVERHEAD_BYTES = 256;
const TOPICS_SHOWN_MAX = 20;

export interface SkipResult {
  sink: string;
  /** With it, nothing was changed, and the rest says what would be. */
  dryRun: boolean;
  records: number;
  /** The part of `records` from the retry queue. */
  waitingRecords: number;
  /** Of their values. */
  bytes: number;
  /** The first of their topics and streams. */
  topics: string[];
  oldestReceivedAt?: string | undefined;
  /** Pass it as `until`, to leave out what has arrived since. */
  until: number;
  /** Set when it stopped early, because dead letters are larger than their records and the log is full. */
  outOfRoom?: true;
}

export interface SkipParts {
  sink: string;
  log: Log;
  cursors: Cursors;
  cursor: Cursor;
  queue: RetryQueue;
  /** Whether a sender may be moving the cursor. It may only if the filter has ids, or in a dry run. */
  senderRuns: boolean;
  /** Those that were skipped by id before. */
  skipped: readonly Place[];
  /** Whether the sender has delivered it, or made a dead letter of it, ahead of the cursor. */
  hasSettled(record: LogRecord): boolean;
  /** Resolves once it is durable that these are not owed. */
  addSkipped(places: readonly Place[]): Promise<void>;
  writeDeadLetters: WriteDeadLetters;
  /** Whether the log can hold more dead letters. */
  hasRoom(): boolean;
  isStopping(): boolean;
}

export class Skip {
  readonly #parts: SkipParts;
  readonly #filter: WaitingFilter;
  readonly #result: SkipResult;
  readonly #settled = new SettledAhead();
  #oldestMs = Infinity;
  #records: LogRecord[] = [];
  #sliceBytes = 0;
  /** Every match in the log before this is a durable dead letter. */
  #writtenPosition = 0;

  constructor(parts: SkipParts, filter: WaitingFilter, dryRun: boolean) {
    const until = Math.min(filter.untilPosition ?? Infinity, parts.log.durablePosition);
    this.#parts = parts;
    this.#filter = filter;
    this.#result = { sink: parts.sink, dryRun, records: 0, waitingRecords: 0, bytes: 0, topics: [], until };
  }

  async run(): Promise<SkipResult> {
    const { log, queue, cursor, skipped, senderRuns } = this.#parts;
    for (const place of skipped) this.#settled.add(place);
    await this.#settled.addWaiting(queue, cursor.position, log.runs);
    if (this.#filter.ids) await this.#skipIds(this.#filter.ids);
    if (!this.#filter.ids || !senderRuns) {
      // Also after a failure, or another call would make the same dead letters again.
      await this.#skipInLog().finally(() => this.#endOwing());
    }
    await this.#skipWaiting();
    if (this.#oldestMs < Infinity) this.#result.oldestReceivedAt = new Date(this.#oldestMs).toISOString();
    return this.#result;
  }

  async #skipIds(ids: ReadonlySet<string>): Promise<void> {
    const { log, cursor } = this.#parts;
    const places: Place[] = [];
    for (const id of ids) {
      const place = log.runs.placeOf(id);
      if (!place || place.position < cursor.position || place.position >= this.#result.until) continue;
      const entry = await whenFetched(() => log.reader(place.position).readAt(place.position));
      while (entry?.nextRun()) {
        if (!cursor.selects(entry.label, entry.position) || !this.#matches(entry)) continue;
        while (entry.nextRecord()) {
          if (entry.index !== place.index) continue;
          this.#take(entry.record());
          places.push(place);
        }
      }
    }
    await this.#flush();
    if (this.#result.dryRun || places.length === 0) return;
    await this.#parts.addSkipped(places);
    for (const place of places) this.#settled.add(place);
  }

  /**
   * Goes through what is owed, up to the first matching record that is too young. The cursor follows for
   * as long as nothing that it passes stays owed.
   */
  async #skipInLog(): Promise<void> {
    const { log, cursor } = this.#parts;
    const { ids, topic, receivedBeforeMs = Infinity } = this.#filter;
    const { dryRun, until } = this.#result;
    const reader = log.reader(cursor.position, { keepBytes: true });
    let position = cursor.position;
    let passedPosition = position;
    let repayments: Repayments = new Map();
    const commit = async (): Promise<void> => {
      await this.#flush();
      if (!dryRun && passedPosition > cursor.position) cursor.advance(passedPosition, repayments);
      repayments = new Map();
      this.#writtenPosition = position;
    };
    // With ids there is nothing more to take, and the cursor only follows.
    const takes = (entry: EntryReader): boolean =>
      !ids && (topic === undefined || matchesGlob(topic, entry.label.name));
    while (position < until && !(ids && passedPosition < position)) {
      const entry = await whenFetched(() => reader.next());
      if (!entry || entry.position >= until) break;
      const isOwed = (): boolean => cursor.selects(entry.label, entry.position);
      let isTooYoung = false;
      while (entry.nextRun())
        isTooYoung ||= isOwed() && takes(entry) && entry.receivedAtMs >= receivedBeforeMs;
      if (isTooYoung || (!ids && this.#isOutOfRoom())) break;
      let passes = passedPosition === position;
      for (entry.rewind(); entry.nextRun(); ) {
        if (!isOwed()) continue;
        const taken = takes(entry);
        while ((taken || passes) && entry.nextRecord()) {
          if (!taken) passes = this.#isSettled(entry.record());
          else if (this.#take(entry.record())) await this.#flush();
        }
      }
      position = entry.endPosition;
      if (passes) passedPosition = position;
      for (entry.rewind(); passes && entry.nextRun(); )
        if (isOwed()) addRepayment(repayments, entry.label.producer, entry.runBytes, entry.runRecordCount);
      this.#sliceBytes += entry.end - entry.start;
      if (this.#sliceBytes >= SLICE_BYTES) await commit();
    }
    await commit();
  }

  async #endOwing(): Promise<void> {
    const { cursor, cursors } = this.#parts;
    const { ids, topic } = this.#filter;
    const untilPosition = this.#writtenPosition;
    if (this.#result.dryRun) return;
    if (!ids && cursor.position < untilPosition) await cursors.waive(cursor, { topic, untilPosition });
    else await cursors.save();
  }

  async #skipWaiting(): Promise<void> {
    const { queue } = this.#parts;
    for await (const { file, matches } of search(queue, this.#filter)) {
      if (!this.#filter.ids && this.#isOutOfRoom()) return;
      for (const { record } of matches) this.#count(record);
      this.#result.waitingRecords += matches.length;
      if (this.#result.dryRun) continue;
      this.#records = matches.map(({ record }) => record);
      await this.#flush();
      const ids = new Set(matches.map(({ id }) => id));
      await queue.change(file, ({ id }) => (ids.has(id) ? 'leave' : undefined));
    }
  }

  /** Each call skips something, so that skipping and discarding in turn always ends. */
  #isOutOfRoom(): boolean {
    const result = this.#result;
    if (!result.dryRun && result.records > 0 && !this.#parts.hasRoom()) result.outOfRoom = true;
    return result.outOfRoom ?? false;
  }

  #matches({ label, receivedAtMs }: EntryReader): boolean {
    const { topic, receivedBeforeMs = Infinity } = this.#filter;
    return (topic === undefined || matchesGlob(topic, label.name)) && receivedAtMs < receivedBeforeMs;
  }

  #isSettled(record: LogRecord): boolean {
    return this.#settled.has(record) || this.#parts.hasSettled(record);
  }

  /** Returns whether it is time to write the letters. */
  #take(record: LogRecord): boolean {
    if (this.#isSettled(record)) return false;
    this.#count(record);
    if (!this.#result.dryRun) this.#records.push(copyOf(record));
    return this.#records.length * RECORD_OVERHEAD_BYTES >= SLICE_BYTES;
  }

  #count({ label, value, receivedAtMs }: LogRecord): void {
    const result = this.#result;
    result.records++;
    result.bytes += value?.length ?? 0;
    this.#oldestMs = Math.min(this.#oldestMs, receivedAtMs);
    if (result.topics.length < TOPICS_SHOWN_MAX && !result.topics.includes(label.name))
      result.topics.push(label.name);
  }

  async #flush(): Promise<void> {
    if (this.#parts.isStopping()) throw new Error('Weir is shutting down; call again for the rest');
    const letters = this.#records.map((record) => ({ record, reason: REASON }));
    this.#records = [];
    this.#sliceBytes = 0;
    await (letters.length > 0 ? this.#parts.writeDeadLetters(letters) : yieldTurn());
  }
}
