// One run of the process: the real log, ingress, steps and delivery, with simulated clients and sinks.
import assert from 'node:assert/strict';
import { pino } from 'pino';
import type { AckLevel } from '../../crds/source.ts';
import { Delivery } from '../../sidecar/delivery/delivery.ts';
import { type Engine, openEngine } from '../../sidecar/ingress/engine.ts';
import type { IngressQueue } from '../../sidecar/ingress/connection-queue.ts';
import { Label } from '../../sidecar/record/entry.ts';
import type { EntryReader } from '../../sidecar/record/entry-reader.ts';
import { isDeadLetter } from '../../sidecar/record/dead-letter.ts';
import type { TermsStore } from '../../sidecar/log/terms-file.ts';
import type { SidecarContext } from '../../sidecar/sdk/context.ts';
import type { Sink } from '../../sidecar/sdk/sink.ts';
import { compileSteps } from '../../sidecar/steps/steps.ts';
import type { Random } from '../support/random.ts';
import { type Checker, type Fate, type Item, owedTo, type Request } from './checker.ts';
import type { SimulatedClock } from './clock.ts';
import type { SimulatedDisk } from './disk.ts';
import { EDITED_SINKS, keyOf, type Pipeline, type SinkKey, specsOf, TOPICS } from './pipeline.ts';

export const LOG_BYTES = 2 << 20;
const DIRECTORY = '/simulated';
const LOGGER = pino({ level: 'silent' });
const LIMITS = { recordBytes: 1 << 20, requestBytes: 1 << 20, connections: 100, streams: 1 };
const STEPS = [
  { topics: ['stepped'], split: 'value.items' },
  { topics: ['stepped'], drop: 'value.fate == "drop"' },
  { topics: ['stepped'], deadLetter: 'value.fate == "dead"' },
];
const ACK_LEVELS: AckLevel[] = ['buffered', 'durable', 'durable', 'delivered'];

export interface World {
  random: Random;
  clock: SimulatedClock;
  disk: SimulatedDisk;
  checker: Checker;
  terms: TermsStore;
  pipeline: Pipeline;
  /** For each sink, the chance that a send fails. */
  sinkFaultChances: Record<SinkKey, number>;
  /** The picky sink takes the records on which it used to fail. */
  mended: boolean;
  /** The records that have a dead letter in the log, whether or not it has been delivered yet. */
  lettered: Set<Item>;
  /** A broken rule, thrown inside a callback of the code under test. */
  violation?: unknown;
}

interface Client {
  queue: IngressQueue<Request>;
  ack: AckLevel;
  callerWaits: boolean;
  pending: Request[];
}

export class Replica {
  /** Set when it would have ended the process. */
  failure: unknown;
  #engine!: Engine;
  #delivery!: Delivery;
  #clients: Client[] = [];
  #alive = true;
  #stopped = false;
  /** The pipeline in force, which differs from the world's while an edit is applied. */
  #applied: Pipeline;
  #editing = false;
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
    this.#applied = world.pipeline;
  }

  /** Nothing is owed, and the gate is open. */
  get idle() {
    const { log, ledger, ingress, gate } = this.#engine;
    const settled = ingress.unsettled === 0 && log.tailPosition === log.durablePosition && !this.#editing;
    const isOwed = ledger.cursors.some((cursor) => cursor.hasBacklog || ledger.progress.hasWaiting(cursor));
    return settled && !isOwed && !gate.held;
  }

  get editing() {
    return this.#editing;
  }

  get summary() {
    const { log, gate, ingress, ledger, backlog } = this.#engine;
    const { tailPosition, durablePosition, error } = log;
    const sinks = ledger.cursors.map(({ name, position }) => ({
      ...this.#delivery.lag(name),
      ...this.#delivery.health(name),
      position,
    }));
    const { bytes, pinnedBytes, roomBytes } = backlog;
    const positions = { tailPosition, durablePosition, bytes, pinnedBytes, roomBytes };
    return JSON.stringify({ ...positions, error, held: gate.held, unsettled: ingress.unsettled, sinks });
  }

  async start() {
    const { random, clock, terms } = this.#world;
    const disk = this.#world.disk.mount();
    this.#engine = await openEngine({
      dataDirectory: DIRECTORY,
      sizeBytes: LOG_BYTES,
      retentionMs: random.pick([50, 3_600_000]),
      termLength: random.pick([1 << 16, 1 << 16, 1 << 17]),
      disk,
      termsStore: () => terms,
      now: clock.now,
      logger: LOGGER,
      fail: (error) => (this.failure ??= error),
      thresholds: { pauseAbove: 0.8, resumeBelow: 0.65 },
      inFlightBytesMax: 4 << 20,
      connectionsMax: 100,
    });
    const { log, ledger, ingress, backlog } = this.#engine;
    void log.project({ apply: (entry) => this.#check(() => this.#noteStored(entry)) }, log.startPosition);
    ingress.steps = compileSteps(STEPS, LIMITS);
    const context: Partial<SidecarContext> = {
      dataDirectory: DIRECTORY,
      log,
      logger: LOGGER,
      internalInput: ingress.intake({ ack: 'durable', ungated: true, skipSteps: true }),
      countSetAside: (setAside) => backlog.countSetAside(setAside),
      fail: (error) => this.#check(() => assert.ifError(error)),
    };
    // Nothing that a crashed process has asked for ever happens.
    const after = (delayMs: number, callback: () => void) =>
      this.#alive ? clock.after(delayMs, callback) : () => {};
    this.#delivery = new Delivery(
      context as SidecarContext,
      ledger,
      ingress.intake({ ack: 'durable', ungated: true }),
      async ({ name }) => this.#sink(keyOf(name)),
      { disk, clock: { now: clock.now, after }, now: clock.now, random: random.fraction },
    );
    await this.#delivery.configure(specsOf(this.#applied), []);
    this.#clients = ACK_LEVELS.map((ack) => this.#connect(ack));
    this.#housekeep();
  }

  /** Begins an edit, once the last one is on the disk: an edit that a crash undoes was never made. */
  edit(pipeline: Pipeline) {
    if (this.#editing) return;
    this.#editing = true;
    const apply = async () => {
      await this.#engine.ledger.save();
      if (!this.#alive) return;
      this.#world.pipeline = pipeline;
      this.#world.checker.noteEdit(pipeline);
      // As `weir run` does, it tries again when the disk has refused something.
      while (this.#alive && this.#applied !== pipeline) {
        await this.#delivery.configure(specsOf(pipeline), []).then(
          () => (this.#applied = pipeline),
          (error) => (this.#expectFault(error), this.#world.clock.sleep(100)),
        );
      }
    };
    void apply()
      .catch(this.#expectFault)
      .finally(() => (this.#editing = false));
  }

  /** Begins a `weir skip`, of everything, of a topic, or of one record. */
  skip() {
    const { random, checker, pipeline } = this.#world;
    const { name } = pipeline[random.pick(EDITED_SINKS)];
    const id = random.pick(checker.requests)?.items[0].id ?? 'unknown';
    const filter = random.pick([{}, { topic: random.pick(TOPICS) }, { ids: new Set([id]) }]);
    if (this.#engine.ledger.named(name))
      this.#delivery.owed.skip(name, filter, false).catch(this.#expectFault);
  }

  retryNow() {
    this.#delivery.owed.retryNow(undefined, {}).catch(this.#expectFault);
  }

  /** Offers one request of any size and content. */
  send() {
    const { random } = this.#world;
    const topic = random.pick(TOPICS);
    const [count, padMax] = random.chance(0.03)
      ? [40, 9000]
      : random.pick([
          [1, 100],
          [6, 300],
          [3, 9000],
        ]);
    const unusual: Fate[] =
      topic === 'stepped' ? ['drop', 'dead', 'poison', 'failing'] : ['poison', 'failing'];
    const items = Array.from({ length: count }, () => ({
      fate: random.chance(0.1) ? random.pick(unusual) : 'keep',
      padBytes: random.below(padMax),
      // A split gives all of its parts one key, so those have none.
      key: topic !== 'stepped' && random.chance(0.4) ? `${topic} ${random.below(8)}` : undefined,
    }));
    this.#offer(random.pick(this.#clients), topic, items);
  }

  /** Offers one good record, and returns its request if that was admitted. */
  sendGood(topic: string, padBytes: number) {
    return this.#offer(this.#clients[1], topic, [{ fate: 'keep', padBytes, key: undefined }]);
  }

  /** Every token has fired, and every loan and reservation is repaid. Notes the dead letters that no sink took. */
  async checkSettled() {
    for (const { queue, pending } of this.#clients) {
      assert.deepEqual([pending.length, queue.debtBytes, queue.unsettled, queue.blocked], [0, 0, 0, false]);
    }
    const { admission, ledger } = this.#engine;
    assert.deepEqual([admission.inFlightBytes, admission.growingBytes], [0, 0]);
    assert.deepEqual(
      ledger.cursors.flatMap(({ debts }) => [...debts]),
      [],
    );
    const { letters } = await this.#delivery.deadLetterService.list({}, 0, Infinity);
    for (const { value, sink } of letters) this.#world.checker.noteDeadLetter(value ?? '', sink);
  }

  crash() {
    this.#alive = false;
    this.#engine?.ledger.close();
  }

  async stop() {
    await this.#delivery.stop(AbortSignal.abort());
    this.#stopped = true;
    this.crash();
    await this.#engine.log.close();
  }

  #offer(client: Client, topic: string, wanted: { fate: Fate; padBytes: number; key: string | undefined }[]) {
    const { checker, pipeline } = this.#world;
    const { queue, ack, callerWaits, pending } = client;
    const id = checker.requests.length;
    const state = { stored: false, promised: false, undone: false };
    const request: Request = {
      id,
      topic,
      ack,
      callerWaits,
      items: [],
      owedTo: owedTo(topic, pipeline, this.#applied),
      ...state,
    };
    request.items = wanted.map(({ fate, padBytes, key }, index) => {
      const text = JSON.stringify({ request: id, index, fate, pad: 'x'.repeat(padBytes) });
      return { request, text, fate, key, takenBy: new Set(), deadFor: new Set() };
    });
    const texts = request.items.map(({ text }) => text);
    const batch = queue.blocked ? undefined : queue.open(topic, texts.join().length);
    if (!batch) return undefined;
    batch.beginRun(new Label({ name: topic, contentType: 'application/json' }), undefined, 0, 1e12);
    for (let start = 0; start < texts.length; start += topic === 'stepped' ? 4 : 1) {
      const text = topic === 'stepped' ? `{"items":[${texts.slice(start, start + 4).join()}]}` : texts[start];
      const { key } = wanted[start];
      batch.addRecord(Buffer.from(text), key === undefined ? undefined : { key: Buffer.from(key) });
    }
    checker.requests.push(request);
    pending.push(request);
    queue.push(batch, request);
    return request;
  }

  #noteStored(entry: EntryReader) {
    while (entry.nextRun()) {
      while (entry.nextRecord()) {
        const item = this.#world.checker.itemOf(
          entry.bytes.toString('latin1', entry.valueStart, entry.valueStart + 40),
        );
        if (item) item.request.stored = true;
        if (!item || !isDeadLetter(entry.label)) continue;
        this.#world.lettered.add(item);
        this.#world.checker.noteStoredLetter(item, entry.position);
      }
    }
  }

  #housekeep() {
    if (!this.#alive) return;
    const { log, ledger, admission, ingress } = this.#engine;
    log.maintain();
    // Memory pressure now and then moves the byte budget, and with it the sub-blocks.
    admission.adapt(this.#world.random.pick([0, 0, 0.75]));
    ingress.review();
    ledger.save().catch(() => {});
    this.#world.clock.after(100, () => this.#housekeep());
  }

  #check(rule: () => void) {
    try {
      if (this.#alive) rule();
    } catch (error) {
      this.#world.violation ??= error;
    }
  }

  /** A command may fail with the disk, or come too late, and in no other way. */
  readonly #expectFault = (error: Error) =>
    this.#check(() => assert.match(error.stack ?? '', /simulated|is full|shutting down|owed nothing/));

  #connect(ack: AckLevel): Client {
    const { random, checker, lettered } = this.#world;
    const pending: Request[] = [];
    const timeoutMs = random.pick([undefined, 500, 60_000]);
    const queue = this.#engine.ingress.intake({ ack, timeoutMs }).connect<Request>({
      settle: (request, refusal) =>
        this.#check(() => {
          assert.equal(pending.shift(), request, 'a token fired twice, or out of order');
          request.promised = !refusal;
          if (refusal || ack !== 'delivered') return;
          const early = checker.untakenAtAck(request).some((item) => !lettered.has(item));
          assert.ok(!early, `request ${request.id} was acknowledged before delivery`);
        }),
      resume() {},
    });
    return { queue: queue as IngressQueue<Request>, ack, callerWaits: timeoutMs !== undefined, pending };
  }

  #sink(key: SinkKey): Sink {
    const world = this.#world;
    const { random, clock, checker } = world;
    return {
      concurrency: world.pipeline[key].concurrency,
      batchRecordsMax: random.pick([5, 100]),
      batchBytesMax: 1 << 20,
      send: async (records, signal) => {
        await clock.sleep(random.below(10));
        if (this.#stopped && !signal.aborted) world.violation ??= new Error('a sender has outlived the stop');
        if (random.chance(world.sinkFaultChances[key]))
          return { outcome: 'retry', reason: random.pick(['500', 'ECONNREFUSED']) };
        const holds = (fate: Fate) =>
          key === 'picky' && records.some(({ value }) => value?.subarray(0, 60).includes(`"${fate}"`));
        if (!world.mended && holds('failing')) return { outcome: 'retry', reason: '500' };
        if (holds('poison')) return { outcome: 'rejected', reason: 'poison' };
        this.#check(() => {
          for (const record of records) checker.take(key, record, this.#engine.log.runs.recordId(record));
        });
        return { outcome: 'delivered' };
      },
      close: async () => {},
    };
  }
}
