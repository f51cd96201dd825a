// A range sink's way through the log: it cuts a range, stores its plan, sends its parts one by one, and
// moves the cursor. Records stay in the log until they are sent, and are read again for each attempt.
import type { SinkHealth } from '../../../crds/status.ts';
import { backoffMs } from '../../base/backoff.ts';
import { type Clock, systemClock } from '../../base/clock.ts';
import { invariant } from '../../base/invariant.ts';
import type { BatchDemand } from '../../flow/contracts.ts';
import type { Log } from '../../log/contracts.ts';
import { whenFetched } from '../../log/pending-read.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { Point, RangeResult, RangeSink } from '../../sdk/range-sink.ts';
import type { SenderParts, SinkSender } from '../contracts.ts';
import type { Rejected } from '../dead-letters/rejected.ts';
import type { Place } from '../settled-ahead.ts';
import { Exclusions } from './exclusions.ts';
import { RangeHealth } from './health.ts';
import { firstPoint, hasSettled, isBefore, keyOf, type Part, type Plan, type PlanFile } from './plan.ts';
import { nextAtHand, type RowSource, Rows } from './rows.ts';
import { splitPart } from './split.ts';
import { Tally } from './tally.ts';

/** Counting reads about this much of the log, and then lets others run. */
const TURN_BYTES_MAX = 4 * 1024 * 1024;
/** How often an open range asks whether anything has begun to wait for it. */
const AWAITED_CHECK_MS = 50;

export interface RangeSenderOptions extends SenderParts {
  sink: RangeSink;
  log: Pick<Log, 'durablePosition' | 'runs' | 'reader'>;
  planFile: PlanFile;
  /** Without it, a range is sent as soon as it has a record. */
  demand?: BatchDemand | undefined;
  /** With a bucket: resolves once the log and the plan, as they are now, would outlive this disk. */
  whenSafe?: ((signal: AbortSignal) => Promise<void>) | undefined;
}

export class RangeSender implements SinkSender {
  readonly #options: RangeSenderOptions;
  readonly #clock: Clock;
  readonly #health: RangeHealth;
  readonly #rowSource: RowSource;
  readonly #aborted = new AbortController();
  readonly #ended: Promise<void>;
  #phase: 'running' | 'hurrying' | 'draining' | 'retiring' = 'running';
  #prepared = false;
  /** The range that is being filled or sent. */
  #batch: Tally | undefined;
  /** That of the range that is being sent, or was last. */
  #plan: Plan | undefined;
  /** Whether the plan has changed since it was last made safe. */
  #planChanged = false;
  /** Whether a dead letter may exist that the stored plan does not know of. */
  #isExcluding = false;
  #nextSendAtMs = -Infinity;
  #interrupt: ((byRecords: boolean) => void) | undefined;

  constructor(options: RangeSenderOptions) {
    const { cursor, sink, log, clock = systemClock } = options;
    this.#options = options;
    this.#clock = clock;
    this.#health = new RangeHealth(clock, options);
    const { signal } = this.#aborted;
    const exclude = (plan: Plan, letters: readonly Rejected[]): Promise<void> => this.#exclude(plan, letters);
    this.#rowSource = {
      reader: log.reader(cursor.position),
      cursor,
      sink,
      signal,
      exclude,
      skipped: new Set(),
    };
    const work = this.#run().catch((error) => {
      if (!signal.aborted) options.fail(error);
    });
    // A dead letter's write cannot be cancelled, and on a full disk it may never end.
    const aborted = new Promise<void>((resolve) => signal.addEventListener('abort', () => resolve()));
    this.#ended = Promise.race([work, aborted]).finally(options.demand?.add(cursor, sink.batchBytesMax));
  }

  wake(): void {
    this.#interrupt?.(true);
  }

  health(): SinkHealth {
    const health = this.#health.read();
    const batch = health.state === 'ok' ? this.#batch : undefined;
    return { ...health, batchingRecords: batch?.records ?? 0, batchingBytes: batch?.bytes ?? 0 };
  }

  hasSettledRecord(record: LogRecord): boolean {
    const group = this.#options.sink.groupOf?.(record.label, record.receivedAtMs) ?? '';
    return this.#plan !== undefined && hasSettled(this.#plan, record, group);
  }

  retryNow(): void {
    this.#interrupt?.(false);
  }

  /** A range may lose rows under its name: if it has landed, they are in the store and dead letters too. */
  omit(places: readonly Place[]): void {
    for (const { position, index } of places) this.#rowSource.skipped.add(keyOf(position, index));
    this.retryNow();
  }

  beginShutdown(): void {
    if (this.#phase === 'running') this.#phase = 'hurrying';
    this.#interrupt?.(false);
  }

  stop(deadline: AbortSignal): Promise<void> {
    return this.#windDown('draining', deadline);
  }

  retire(deadline: AbortSignal): Promise<void> {
    return this.#windDown('retiring', deadline);
  }

  async #windDown(phase: 'draining' | 'retiring', deadline: AbortSignal): Promise<void> {
    if (this.#phase !== 'retiring') this.#phase = phase;
    const abort = (): void => this.#abort();
    const isBusy = this.#health.isSending || this.#isExcluding;
    if (deadline.aborted || (phase === 'retiring' && !isBusy)) abort();
    deadline.addEventListener('abort', abort);
    this.#interrupt?.(false);
    await this.#ended;
    deadline.removeEventListener('abort', abort);
    abort();
    await this.#options.planFile.idle;
  }

  #abort(): void {
    this.#aborted.abort();
    this.#interrupt?.(false);
  }

  async #run(): Promise<void> {
    await this.#resume();
    while (this.#phase !== 'retiring') {
      const tally = await this.#fill();
      if (!tally) return;
      const { start, end } = tally;
      const run = this.#options.log.runs.at(start);
      invariant(end <= run.endPosition, 'a range lies within one run', end, run.endPosition);
      const layout = this.#options.sink.layout ?? '';
      const parts = tally.parts([start, 0], end);
      const plan = {
        runId: run.id,
        start,
        end,
        layout,
        rounds: [tally.round],
        parts,
        excluded: new Exclusions(),
      };
      await this.#deliver(plan, tally);
    }
  }

  /** Finishes the range that an earlier sender stored, which may have landed wholly, partly or not at all. */
  async #resume(): Promise<void> {
    const { cursor, sink, log, planFile } = this.#options;
    const plan = await this.#retrying(async () => planFile.read());
    if (plan === 'damaged') this.#health.warn('the stored range is damaged, so its records may land twice');
    if (typeof plan === 'string' || plan.end <= cursor.position || plan.end > log.durablePosition) return;
    if (log.runs.at(plan.end - 1).id !== plan.runId) return;
    // The cursor's checkpoint lags behind the plan.
    this.#advance(await this.#recount(plan.start));
    if (plan.layout.split(':')[0] !== (sink.layout ?? '').split(':')[0]) return;
    let from: Point = [plan.start, 0];
    // A store's own cursor passes each place once, so all that is left goes as one round.
    if (sink.layout === undefined) [from, plan.parts, plan.rounds] = [firstPoint(plan), [], []];
    const tally = await this.#recount(plan.end, plan);
    plan.parts.push(...tally.parts(from, plan.end));
    if (tally.round.size > 0) plan.rounds.push(tally.round);
    await this.#deliver(plan, tally);
  }

  async #recount(end: number, plan?: Plan): Promise<Tally> {
    const { cursor, sink } = this.#options;
    const tally = new Tally(cursor.position, cursor, sink, plan?.rounds);
    await this.#retrying(() => this.#count(tally, end, false));
    return tally;
  }

  /** Counts on to `end`, which is a durable position. */
  async #count(tally: Tally, end: number, stopsWhenFull: boolean): Promise<void> {
    const { reader } = this.#options;
    const { signal } = this.#aborted;
    reader.seek(tally.end);
    for (let pauseAt = tally.end + TURN_BYTES_MAX; tally.end < end; ) {
      if (stopsWhenFull && tally.fill >= 1) return;
      const entry = nextAtHand(reader) ?? (await whenFetched(() => reader.next(), signal));
      if (entry && entry.position < end) tally.add(entry);
      else tally.end = end;
      if (tally.end < pauseAt) continue;
      pauseAt = tally.end + TURN_BYTES_MAX;
      await this.#sleep(0);
    }
  }

  /** Resolves to the next range once it is due, or to nothing when there is no more to do before stopping. */
  async #fill(): Promise<Tally | undefined> {
    const { cursor, sink, log, demand } = this.#options;
    let tally = new Tally(cursor.position, cursor, sink);
    for (let dueAtMs = Infinity; ; ) {
      const runEnd = log.runs.at(tally.start).endPosition;
      // Also while the store is down, so that the cursor passes what the sink does not select.
      await this.#retrying(async () => {
        await this.#count(tally, Math.min(runEnd, log.durablePosition), true);
        if (tally.records === 0) this.#advance(tally);
        if (tally.records > 0 || this.#phase === 'running') await this.#prepare();
      });
      const hasMore = tally.end < log.durablePosition;
      if (tally.records === 0) {
        tally = new Tally(tally.end, cursor, sink);
        if (!hasMore && this.#phase === 'draining') return undefined;
        if (!hasMore) await this.#sleep(Infinity, true);
        continue;
      }
      dueAtMs = Math.min(dueAtMs, this.#clock.now() + sink.batchWaitMs);
      const waitMs = dueAtMs - this.#clock.now();
      const isComplete = tally.fill >= 1 || tally.end >= runEnd;
      this.#batch = tally;
      if (isComplete || waitMs <= 0 || this.#phase !== 'running' || !demand || demand.isAwaited(cursor))
        return tally;
      if (!hasMore) await this.#sleep(Math.min(waitMs, AWAITED_CHECK_MS), true);
    }
  }

  async #deliver(plan: Plan, tally: Tally): Promise<void> {
    this.#plan = plan;
    this.#planChanged = true;
    while (plan.parts.length > 0) {
      const [part] = plan.parts;
      const rows = new Rows(this.#rowSource, plan, part, tally.spans.get(part.group) ?? []);
      const result = await this.#retrying(() => this.#send(plan, rows, tally.fill));
      const rest = await this.#retrying(() => this.#settle(plan, part, rows, result));
      plan.parts.splice(0, 1, ...rest);
    }
    this.#batch = undefined;
    this.#advance(tally);
  }

  async #send(plan: Plan, rows: Rows, fill: number): Promise<RangeResult> {
    const { sink, sendsPerSecondMax } = this.#options;
    await this.#prepare();
    if (this.#planChanged) await this.#makeSafe(plan);
    while (this.#clock.now() < this.#nextSendAtMs) await this.#sleep(this.#nextSendAtMs - this.#clock.now());
    if (sendsPerSecondMax) this.#nextSendAtMs = this.#clock.now() + 1000 / sendsPerSecondMax;
    return this.#health.during(fill, () => sink.sendRange(rows.range(), this.#aborted.signal));
  }

  /** Resolves to what is left of the part. */
  async #settle(plan: Plan, part: Part, rows: Rows, result: RangeResult): Promise<Part[]> {
    if (result.outcome === 'delivered') {
      this.#health.delivered(rows.takenRecords, rows.takenBytes);
      return [];
    }
    if (result.outcome === 'overtaken') {
      invariant(isBefore(part.from, result.upTo), "a store's cursor is ahead of a range that it overtakes");
      return isBefore(result.upTo, part.to) ? [{ ...part, from: result.upTo }] : [];
    }
    const { reason, detail, row } = result;
    const { points, first } = await rows.locate();
    this.#health.rejected(reason);
    if (points.length > 1) {
      if (this.#options.sink.layout !== undefined) this.#planChanged = true;
      return splitPart(part, points, row);
    }
    if (first)
      await this.#exclude(plan, [{ record: first, reason: detail ? `${reason}: ${detail}` : reason }]);
    return [];
  }

  /** The dead letters come first, so a crash may repeat one but cannot lose it. */
  async #exclude(plan: Plan, letters: readonly Rejected[]): Promise<void> {
    this.#isExcluding = true;
    try {
      await this.#options.writeDeadLetters(letters);
      plan.excluded.forgetBefore(firstPoint(plan));
      for (const { record } of letters) plan.excluded.add(record.position, record.index);
      this.#health.deadLettered(letters);
      await this.#makeSafe(plan);
    } finally {
      this.#isExcluding = false;
    }
    // Here the stored plan is up to date. The deadline could come between a later letter and its plan.
    if (this.#phase === 'retiring') this.#abort();
    this.#aborted.signal.throwIfAborted();
  }

  /** The store sees nothing before its records, its bounds and its dead letters would survive a crash. */
  async #makeSafe(plan: Plan): Promise<void> {
    const { sink, planFile, whenSafe } = this.#options;
    const { signal } = this.#aborted;
    signal.throwIfAborted();
    this.#planChanged = true;
    // A store's own cursor does not know of dead letters, which would land too once an edit lets them.
    if (sink.layout !== undefined || !plan.excluded.isEmpty) {
      await planFile.write(plan).catch((error: Error) => {
        throw new Error(`cannot store the range's bounds: ${error.message}`, { cause: error });
      });
    }
    await whenSafe?.(signal);
    this.#planChanged = false;
  }

  async #prepare(): Promise<void> {
    if (this.#prepared) return;
    await this.#options.sink.prepare(this.#aborted.signal);
    this.#prepared = true;
  }

  #advance({ end, repayments }: Tally): void {
    this.#aborted.signal.throwIfAborted();
    if (end <= this.#options.cursor.position) return;
    this.#options.cursor.advance(end, repayments);
    this.#options.onAdvance?.();
  }

  /** Repeats the action until it resolves. While stopping, a failure ends the sender. */
  async #retrying<Result>(action: () => Promise<Result>): Promise<Result> {
    const { signal } = this.#aborted;
    for (let failures = 1; ; failures++) {
      try {
        const result = await action();
        signal.throwIfAborted();
        if (failures > 1) this.#health.recovered();
        return result;
      } catch (error) {
        signal.throwIfAborted();
        this.#prepared = false;
        this.#health.failed((error as Error).message);
        if (this.#phase !== 'running') this.#abort();
        await this.#sleep(backoffMs(failures, this.#options.random));
      }
    }
  }

  /** Ends early when the phase changes, and throws once the sender is aborted. */
  async #sleep(delayMs: number, wakesForRecords = false): Promise<void> {
    const { signal } = this.#aborted;
    signal.throwIfAborted();
    const { promise, resolve } = Promise.withResolvers<void>();
    const cancel = delayMs < Infinity ? this.#clock.after(delayMs, resolve) : undefined;
    this.#interrupt = (byRecords) => {
      if (wakesForRecords || !byRecords) resolve();
    };
    await promise;
    cancel?.();
    this.#interrupt = undefined;
    signal.throwIfAborted();
  }
}
