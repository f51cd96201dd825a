// From the log to the sinks: a sender for each sink, and a collector for the dead letters that none takes.
import { isDeepStrictEqual } from 'node:util';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import { outputPathOf, type SinkSpec } from '../../crds/sink.ts';
import { toMilliseconds } from '../../crds/units.ts';
import type { SinkHealth, SinkLag } from '../../crds/status.ts';
import type { AdminRoute } from '../admin/route.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Cursor, Cursors } from '../flow/contracts.ts';
import { selectionOf, selects } from '../flow/selection.ts';
import type { SourceInput } from '../ingress/contracts.ts';
import { Label } from '../record/entry.ts';
import { DeadLetterService } from './dead-letters/service.ts';
import { DeadLetterCollector } from './dead-letters/collector.ts';
import type { WriteDeadLetters } from './dead-letters/rejected.ts';
import { deadLetterRoutes } from './dead-letters/routes.ts';
import { deadLetterWriter, RecordWriter } from './dead-letters/writer.ts';
import { outputsOnVolume } from '../sdk/output-files.ts';
import { onAbort } from '../base/abort.ts';
import { type Clock, systemClock } from '../base/clock.ts';
import { type Disk, localDisk } from '../disk/disk.ts';
import { Owed } from './owed.ts';
import { RetryQueues } from './retry-queue/queues.ts';
import { owedRecordRoutes } from './routes.ts';
import { addressOf, SinkStates } from './sink-state.ts';
import type { SenderParts, SinkSender } from './contracts.ts';
import { removePlansExcept } from './ranges/plan.ts';
import { startRangeSender } from './ranges/start.ts';
import type { RangeSink } from '../sdk/range-sink.ts';
import { Sender } from './sender.ts';
import { SetAsideSpace } from './set-aside-space.ts';
import { type Counters, newCounters } from './sink-health.ts';
import { type Sink, type SinkContext, SinkOpenError } from '../sdk/sink.ts';
import { Mutex } from '../base/mutex.ts';

/** What all senders together may hold in batches, and the least for one. */
const HELD_BYTES_MAX = 24 * 1024 * 1024;
const HELD_BYTES_MIN = 1024 * 1024;
/** How long an edit waits for the sends of a sink that it replaces, and for the sink to close. */
const RETIRE_MS = 2000;
const CLOSE_MS = 2000;
/** A skip stops when its dead letters have taken the backlog to this share of the log. */
const SKIP_FILLS_LOG_TO = 0.85;
const DEAD_LABEL = new Label({ name: DEAD_TOPIC, contentType: '' });

type OpenAnySink = (spec: SinkSpec, context: SinkContext) => Promise<Sink | RangeSink>;

/** What the simulator replaces. */
export interface Environment {
  disk: Disk;
  clock: Clock;
  /** The wall clock. */
  now(this: void): number;
  random(this: void): number;
}

const REAL_ENVIRONMENT: Environment = {
  disk: localDisk,
  clock: systemClock,
  now: Date.now,
  random: Math.random,
};

interface Outlet {
  readonly spec: SinkSpec;
  readonly sink: Sink | RangeSink;
  readonly counters: Counters;
  cursor?: Cursor;
  sender?: SinkSender | undefined;
}

export async function startDelivery(
  context: SidecarContext,
  cursors: Cursors,
  replayInput: SourceInput,
  openSink: OpenAnySink,
): Promise<Delivery> {
  return new Delivery(context, cursors, replayInput, openSink);
}

export class Delivery {
  readonly adminRoutes: AdminRoute[];
  /** What each sink is owed, and what a person can do about it. */
  readonly owed: Owed;
  readonly deadLetterService: DeadLetterService;
  readonly #context: SidecarContext;
  readonly #environment: Environment;
  readonly #queues: RetryQueues;
  readonly #states: SinkStates;
  readonly #cursors: Cursors;
  readonly #collector: DeadLetterCollector;
  readonly #toSinks: RecordWriter;
  readonly #toSteps: RecordWriter;
  readonly #openSink: OpenAnySink;
  readonly #detach: () => void;
  #outlets = new Map<string, Outlet>();
  readonly #edits = new Mutex();
  #stopping = false;

  constructor(
    context: SidecarContext,
    cursors: Cursors,
    replayInput: SourceInput,
    openSink: OpenAnySink,
    environment = REAL_ENVIRONMENT,
  ) {
    const { dataDirectory, log, logger } = context;
    const { disk, now } = environment;
    const bytesByProducer = new Map<string, number>();
    const storedBytes = (): number => this.#collector.backlogBytes + this.#queues.bytes;
    this.#openSink = openSink;
    this.#context = context;
    this.#environment = environment;
    this.#cursors = cursors;
    this.#collector = new DeadLetterCollector({ dataDirectory, log, logger, disk, bytesByProducer });
    this.#queues = new RetryQueues({
      ...environment,
      dataDirectory,
      logId: log.id,
      logger,
      bytesByProducer,
    });
    this.#states = new SinkStates(dataDirectory, log, disk);
    this.#toSinks = new RecordWriter(context.internalInput);
    this.#toSteps = new RecordWriter(replayInput);
    this.deadLetterService = new DeadLetterService({
      collector: this.#collector,
      toSinks: this.#toSinks,
      toSteps: this.#toSteps,
      presentNameOf: (name) => this.#outletOf(cursors.named(name))?.cursor?.name,
    });
    cursors.progress = this.owed = new Owed({
      log,
      cursors,
      now,
      queues: this.#queues,
      states: this.#states,
      senderOf: (cursor) => this.#outletOf(cursor)?.sender,
      between: (cursor, stopsSender, action) => this.#between(cursor, stopsSender, action),
      deadLetterWriter: (cursor, needsSpace) =>
        this.#deadLetterWriter(cursor, needsSpace ? this.#newSpace(cursor) : undefined),
      toSinks: this.#toSinks,
      onSkipped: ({ sink, records }) => logger.warn({ sink, records }, 'records were skipped on request'),
      hasRoom: () => {
        const owedBytes = Math.max(0, ...cursors.all.map(({ lagBytes }) => lagBytes));
        const roomBytes = Math.min(context.logSizeBytes, context.internalInput.logFill.roomBytes);
        return owedBytes + storedBytes() < roomBytes * SKIP_FILLS_LOG_TO;
      },
      isStopping: () => this.#stopping,
    });
    this.adminRoutes = [...deadLetterRoutes(this.deadLetterService), ...owedRecordRoutes(this.owed)];
    const uncopiedBytes = (): number => this.#collector.backlogBytes - this.#collector.store.bytes;
    context.countSetAside({ bytes: storedBytes, uncopiedBytes, bytesByProducer });
    const loads = [...this.#queues.all.values()].map((queue) => queue.load());
    Promise.all([...loads, this.#collector.chargeStored()]).catch((error: Error) =>
      logger.warn(`cannot read the dead letters or waiting records: ${error.message}`),
    );
    this.#detach = context.log.onDurable(() => {
      for (const { sender } of this.#outlets.values()) sender?.wake();
    });
  }

  /** Sinks whose spec is the same go on undisturbed. After a throw, all the old ones do. */
  configure(specs: readonly SinkSpec[], discard: readonly string[]): Promise<void> {
    return this.#edits.run(() => this.#configure(specs, discard));
  }

  health(name: string): SinkHealth {
    const outlet = this.#outlets.get(name);
    return outlet?.sender?.health() ?? { state: 'ok', ...(outlet?.counters ?? newCounters()), busy: 0 };
  }

  /** How long the sink waits to fill a batch. */
  batchWaitMs(name: string): number {
    return this.#outlets.get(name)?.sink.batchWaitMs ?? 0;
  }

  lag(name: string): SinkLag {
    const cursor = this.#cursors.all.find((each) => each.name === name);
    return cursor ? this.owed.lagOf(cursor) : { name, lagRecords: 0, lagBytes: 0 };
  }

  /** Those that are held because no sink took them. */
  deadLetters(): { records: number; bytes: number } {
    const { records, bytes } = this.#collector.store;
    return { records, bytes };
  }

  keepVolume(): string[] {
    const configured = [...this.#outlets.values()].flatMap(({ spec }) => outputPathOf(spec) ?? []);
    const reasons = outputsOnVolume(this.#context.dataDirectory, configured).map(
      (path) => `it holds a file sink's output, ${path}`,
    );
    if (this.#collector.store.records > 0 || this.#collector.unsettled) {
      reasons.push('it holds dead letters that no sink has taken');
    }
    for (const { sink } of this.owed.orphans())
      reasons.push(`it holds the retry queue of a sink "${sink}" that is not in the pipeline`);
    return reasons;
  }

  /** Gives every sink a last try, until `deadline`, and closes them. */
  async stop(deadline: AbortSignal): Promise<void> {
    this.#stopping = true;
    // A skip can wait for a full disk without end.
    const late = Promise.withResolvers<void>();
    const detach = onAbort(deadline, late.resolve);
    if (!deadline.aborted) await Promise.race([this.#edits.idle, late.promise]);
    detach();
    const outlets = [...this.#outlets.values()];
    const takers = outlets.filter(({ spec }) => takesDeadLetters(spec));
    const stopAll = (some: Outlet[]): Promise<unknown> =>
      Promise.all(some.map(async ({ sender }) => sender?.stop(deadline)));
    const serviceClosed = this.deadLetterService.close();
    // The others' last tries may still make dead letters. But if they use up the time, all stop.
    for (const { sender } of takers) sender?.beginShutdown();
    await stopAll(outlets.filter((outlet) => !takers.includes(outlet)));
    await stopAll(takers);
    this.#detach();
    await Promise.all([
      this.#closeAll(outlets),
      within(CLOSE_MS, serviceClosed),
      this.#collector.close(),
      this.#queues.close(),
      this.#states.idle,
    ]);
    this.#toSinks.close();
    this.#toSteps.close();
  }

  async #configure(specs: readonly SinkSpec[], discard: readonly string[]): Promise<void> {
    if (this.#stopping) return;
    const before = [...this.#outlets.values()];
    const after = await this.#openAll(specs);
    const leaving = before.filter((outlet) => !after.includes(outlet));
    try {
      await Promise.all(leaving.map((outlet) => this.#retire(outlet)));
      const selections = specs.map(selectionOf);
      const takers = this.#cursors.match(selections).filter((_, index) => takesDeadLetters(specs[index]));
      await this.#collector.retainTakers(takers.flatMap((cursor) => cursor?.identity ?? []));
      const cursors = this.#cursors.configure(selections, discard);
      for (const [index, outlet] of after.entries()) outlet.cursor = cursors[index];
      // So that a crash does not forget the edit. On a full disk, housekeeping reports it and tries again.
      await this.#cursors
        .save()
        .then(() => removePlansExcept(this.#cursors.all, this.#context.dataDirectory, this.#environment.disk))
        .catch(() => {});
    } catch (error) {
      this.#run();
      await this.#closeAll(after.filter((outlet) => !before.includes(outlet)));
      throw error;
    }
    this.#outlets = new Map(after.map((outlet) => [outlet.spec.name, outlet]));
    await this.#forgetRemoved(discard);
    // Before their successors first send, since a sink may hold a port or a file.
    await this.#closeAll(leaving);
    this.#run();
  }

  async #forgetRemoved(discard: readonly string[]): Promise<void> {
    for (const { sink, queue } of this.owed.orphans()) {
      if (discard.includes(sink)) this.#queues.discard(sink);
      else
        this.#context.logger.warn(
          { sink, records: queue.records },
          'records wait for a sink that is not in the pipeline, until one has its name or discardSinks names it',
        );
    }
    await this.#queues.discarded;
    if (this.#states.retain(this.#cursors.all.map(({ identity }) => identity))) this.#saveStates();
  }

  /** Losing this write only means that the sink has to prove itself again. */
  #saveStates(): void {
    this.#states.save().catch(() => {});
  }

  #outletOf(cursor: Cursor | undefined): Outlet | undefined {
    for (const outlet of this.#outlets.values()) if (outlet.cursor === cursor) return outlet;
    return undefined;
  }

  #between<Result>(cursor: Cursor, stopsSender: boolean, action: () => Promise<Result>): Promise<Result> {
    return this.#edits.run(async () => {
      if (this.#stopping) throw new Error('Weir is shutting down');
      const outlet = this.#outletOf(cursor);
      if (outlet && stopsSender) await this.#retire(outlet);
      try {
        return await action();
      } finally {
        this.#run();
        this.#cursors.review();
      }
    });
  }

  async #retire(outlet: Outlet): Promise<void> {
    const deadline = new AbortController();
    const cancel = this.#environment.clock.after(RETIRE_MS, () => deadline.abort());
    await outlet.sender?.retire(deadline.signal);
    cancel();
    outlet.sender = undefined;
  }

  #deadLetterWriter(cursor: Cursor, space: SetAsideSpace | undefined): WriteDeadLetters {
    const spec = this.#outletOf(cursor)?.spec;
    const sink = { name: cursor.name, takesLetters: spec !== undefined && takesDeadLetters(spec) };
    return deadLetterWriter(this.#toSinks, this.#context.log.runs, sink, space);
  }

  #newSpace(cursor: Cursor): SetAsideSpace {
    return new SetAsideSpace({
      cursor,
      logFill: () => this.#context.internalInput.logFill,
      letterBytes: () => this.#collector.letterBytes,
    });
  }

  async #openAll(specs: readonly SinkSpec[]): Promise<Outlet[]> {
    const outlets: Outlet[] = [];
    for (const spec of specs) {
      const known = this.#outlets.get(spec.name);
      if (known && isDeepStrictEqual(known.spec, spec)) {
        outlets.push(known);
        continue;
      }
      try {
        const sink = await this.#openSink(spec, { ...this.#context, runs: this.#context.log.runs });
        outlets.push({ spec, sink, counters: known?.counters ?? newCounters() });
      } catch (error) {
        await this.#closeAll(outlets.filter((outlet) => outlet !== this.#outlets.get(outlet.spec.name)));
        throw new SinkOpenError(`sink "${spec.name}": ${(error as Error).message}`, { cause: error });
      }
    }
    return outlets;
  }

  /** Starts a sender for each sink in force that has none. */
  #run(): void {
    // An edit can outlast the stop's deadline.
    if (this.#stopping) return;
    const outlets = [...this.#outlets.values()];
    const takers = outlets.filter(({ spec }) => takesDeadLetters(spec));
    this.#collector.setTakers(
      new Map(takers.map(({ cursor }) => [cursor?.identity as string, cursor as Cursor])),
    );
    const heldBytesMax = Math.max(HELD_BYTES_MAX / outlets.length, HELD_BYTES_MIN);
    for (const outlet of outlets) outlet.sender ??= this.#startSender(outlet, heldBytesMax);
  }

  #startSender(outlet: Outlet, heldBytesMax: number): SinkSender {
    const { log, logger } = this.#context;
    const { clock, random } = this.#environment;
    const { spec, sink, counters } = outlet;
    const cursor = outlet.cursor as Cursor;
    const { name, retry, rateLimit } = spec;
    const space = this.#newSpace(cursor);
    const parts: SenderParts = {
      reader: log.reader(cursor.position),
      cursor,
      counters,
      heldBytesMax,
      sendsPerSecondMax: rateLimit,
      clock,
      random,
      writeDeadLetters: this.#deadLetterWriter(cursor, space),
      space,
      fail: (error) => this.#context.fail(error),
      onAdvance: takesDeadLetters(spec) ? () => this.#collector.wake() : undefined,
      onHealthChange: (message, well) => logger[well ? 'info' : 'warn']({ sink: name }, message),
    };
    if ('sendRange' in sink) {
      const sender = startRangeSender(sink, parts, this.#context, this.#environment.disk);
      sender.omit(this.owed.skippedOf(cursor));
      this.owed
        .returnWaiting(cursor, sender)
        .catch((error: Error) =>
          logger.warn(
            { sink: name },
            `cannot move the retry queue to the log; the next start tries again: ${error.message}`,
          ),
        );
      return sender;
    }
    const state = this.#states.of(cursor.identity);
    const address = addressOf(spec);
    const sender = new Sender({
      ...parts,
      sink,
      log,
      queue: this.#queues.of(cursor.identity),
      retryLimits: {
        attemptsMax: retry?.maxAttempts ?? Infinity,
        ageMsMax: retry?.maxAge ? toMilliseconds(retry.maxAge) : Infinity,
      },
      hasTaken: state.tookAt === address,
      onFirstTaken: () => {
        state.tookAt = address;
        this.#saveStates();
      },
      onSettled: () => this.#cursors.review(),
    });
    sender.omit(this.owed.skippedOf(cursor));
    return sender;
  }

  async #closeAll(outlets: readonly Outlet[]): Promise<void> {
    const close = ({ spec, sink }: Outlet): Promise<void> =>
      sink.close().catch((error: Error) => {
        this.#context.logger.warn({ sink: spec.name }, `cannot close the sink: ${error.message}`);
      });
    await within(CLOSE_MS, Promise.all(outlets.map(close)));
  }
}

function takesDeadLetters(spec: SinkSpec): boolean {
  return selects(selectionOf(spec), DEAD_LABEL);
}

/** Stops waiting after `limitMs`; the work itself goes on. */
async function within(limitMs: number, work: Promise<unknown>): Promise<void> {
  const { promise: late, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, limitMs);
  await Promise.race([work, late]).finally(() => clearTimeout(timer));
}
