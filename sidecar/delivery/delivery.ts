// From the log to the sinks: a sender for each sink, and a collector for the dead letters that none takes.
import { isDeepStrictEqual } from 'node:util';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import { outputPathOf, type SinkSpec } from '../../crds/sink.ts';
import type { SinkHealth } from '../../crds/status.ts';
import type { AdminRoute } from '../admin/route.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Cursor, Cursors } from '../flow/contracts.ts';
import { selectionOf, selects } from '../flow/selection.ts';
import type { SourceInput } from '../ingress/contracts.ts';
import { Label } from '../record/entry.ts';
import { DeadLetterService } from './dead-letters/service.ts';
import { DeadLetterCollector } from './dead-letters/collector.ts';
import { deadLetterRoutes } from './dead-letters/routes.ts';
import { RecordWriter } from './dead-letters/writer.ts';
import { addDeadLetter } from '../record/dead-letter.ts';
import { outputsOnVolume } from '../sdk/output-files.ts';
import type { SenderParts, SinkSender } from './contracts.ts';
import { removePlansExcept } from './ranges/plan.ts';
import { startRangeSender } from './ranges/start.ts';
import type { RangeSink } from '../sdk/range-sink.ts';
import { Sender } from './sender.ts';
import { type Counters, newCounters } from './sink-health.ts';
import { type Sink, type SinkContext, SinkOpenError } from '../sdk/sink.ts';
import { Mutex } from '../base/mutex.ts';

/** What all senders together may hold in batches, and the least for one. */
const HELD_BYTES_MAX = 24 * 1024 * 1024;
const HELD_BYTES_MIN = 1024 * 1024;
/** How long an edit waits for the sends of a sink that it replaces, and for the sink to close. */
const RETIRE_MS = 2000;
const CLOSE_MS = 2000;
const DEAD_LABEL = new Label({ name: DEAD_TOPIC, contentType: '' });

type OpenAnySink = (spec: SinkSpec, context: SinkContext) => Promise<Sink | RangeSink>;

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
  readonly #context: SidecarContext;
  readonly #cursors: Cursors;
  readonly #collector: DeadLetterCollector;
  readonly #service: DeadLetterService;
  readonly #toSinks: RecordWriter;
  readonly #toSteps: RecordWriter;
  readonly #openSink: OpenAnySink;
  readonly #detach: () => void;
  #outlets = new Map<string, Outlet>();
  readonly #edits = new Mutex();
  #stopping = false;

  constructor(context: SidecarContext, cursors: Cursors, replayInput: SourceInput, openSink: OpenAnySink) {
    this.#openSink = openSink;
    this.#context = context;
    this.#cursors = cursors;
    this.#collector = new DeadLetterCollector(context);
    this.#toSinks = new RecordWriter(context.internalInput);
    this.#toSteps = new RecordWriter(replayInput);
    this.#service = new DeadLetterService({
      collector: this.#collector,
      toSinks: this.#toSinks,
      toSteps: this.#toSteps,
      hasSink: (name) => this.#outlets.has(name),
    });
    this.adminRoutes = deadLetterRoutes(this.#service);
    context.addBacklog(() => this.#collector.backlogBytes);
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
    return reasons;
  }

  /** Gives every sink a last try, until `deadline`, and closes them. */
  async stop(deadline: AbortSignal): Promise<void> {
    this.#stopping = true;
    await this.#edits.idle;
    const outlets = [...this.#outlets.values()];
    const takers = outlets.filter(({ spec }) => takesDeadLetters(spec));
    const stopAll = (some: Outlet[]): Promise<unknown> =>
      Promise.all(some.map(async ({ sender }) => sender?.stop(deadline)));
    const serviceClosed = this.#service.close();
    // The others' last tries may still make dead letters. But if they use up the time, all stop.
    for (const { sender } of takers) sender?.beginShutdown();
    await stopAll(outlets.filter((outlet) => !takers.includes(outlet)));
    await stopAll(takers);
    this.#detach();
    await Promise.all([this.#closeAll(outlets), within(CLOSE_MS, serviceClosed), this.#collector.close()]);
    this.#toSinks.close();
    this.#toSteps.close();
  }

  async #configure(specs: readonly SinkSpec[], discard: readonly string[]): Promise<void> {
    if (this.#stopping) return;
    const before = [...this.#outlets.values()];
    const after = await this.#openAll(specs);
    const leaving = before.filter((outlet) => !after.includes(outlet));
    try {
      await Promise.all(leaving.map((outlet) => retire(outlet)));
      await this.#collector.retainTakers(specs.filter(takesDeadLetters).map(({ name }) => name));
      const cursors = this.#cursors.configure(specs.map(selectionOf), discard);
      for (const [index, outlet] of after.entries()) outlet.cursor = cursors[index];
      // So that a crash does not forget the edit. On a full disk, housekeeping reports it and tries again.
      await this.#cursors
        .save()
        .then(() => removePlansExcept(this.#cursors.cursors, this.#context.dataDirectory))
        .catch(() => {});
    } catch (error) {
      this.#run();
      await this.#closeAll(after.filter((outlet) => !before.includes(outlet)));
      throw error;
    }
    this.#outlets = new Map(after.map((outlet) => [outlet.spec.name, outlet]));
    // Before their successors first send, since a sink may hold a port or a file.
    await this.#closeAll(leaving);
    this.#run();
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
    const outlets = [...this.#outlets.values()];
    const takers = outlets.filter(({ spec }) => takesDeadLetters(spec));
    this.#collector.setTakers(new Map(takers.map(({ spec, cursor }) => [spec.name, cursor as Cursor])));
    const heldBytesMax = Math.max(HELD_BYTES_MAX / outlets.length, HELD_BYTES_MIN);
    for (const outlet of outlets) outlet.sender ??= this.#startSender(outlet, heldBytesMax);
  }

  #startSender({ spec, sink, counters, cursor }: Outlet, heldBytesMax: number): SinkSender {
    const { log, logger } = this.#context;
    const { name } = spec;
    const parts: SenderParts = {
      reader: log.reader((cursor as Cursor).position),
      cursor: cursor as Cursor,
      counters,
      heldBytesMax,
      writeDeadLetters: (letters) =>
        this.#toSinks.write(letters, (batch, { record, reason }) =>
          addDeadLetter(batch, record, { reason, sink: name }),
        ),
      fail: (error) => this.#context.fail(error),
      onAdvance: takesDeadLetters(spec) ? () => this.#collector.wake() : undefined,
      onHealthChange: (message, well) => logger[well ? 'info' : 'warn']({ sink: name }, message),
    };
    return 'sendRange' in sink
      ? startRangeSender(sink, parts, this.#context)
      : new Sender({ ...parts, sink });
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

async function retire(outlet: Outlet): Promise<void> {
  await outlet.sender?.retire(AbortSignal.timeout(RETIRE_MS));
  outlet.sender = undefined;
}

/** Stops waiting after `limitMs`; the work itself goes on. */
async function within(limitMs: number, work: Promise<unknown>): Promise<void> {
  const { promise: late, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, limitMs);
  await Promise.race([work, late]).finally(() => clearTimeout(timer));
}
