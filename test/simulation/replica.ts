// One run of the process: the real log, ingress, steps and senders, with simulated clients and sinks.
import assert from 'node:assert/strict';
import { pino } from 'pino';
import type { AckLevel } from '../../crds/source.ts';
import { isDelivered } from '../../sidecar/app/status.ts';
import { type Engine, openEngine } from '../../sidecar/ingress/engine.ts';
import type { IngressQueue } from '../../sidecar/ingress/connection-queue.ts';
import { Label } from '../../sidecar/record/entry.ts';
import type { TermsStore } from '../../sidecar/log/terms-file.ts';
import { RecordWriter } from '../../sidecar/delivery/dead-letters/writer.ts';
import { addDeadLetter } from '../../sidecar/record/dead-letter.ts';
import { RetryQueues } from '../../sidecar/delivery/retry-queue/queues.ts';
import { Sender } from '../../sidecar/delivery/sender.ts';
import type { Sink } from '../../sidecar/sdk/sink.ts';
import { compileSteps } from '../../sidecar/steps/steps.ts';
import type { Random } from '../support/random.ts';
import { type Checker, type Outcome, type Request, SELECTIONS } from './checker.ts';
import type { SimulatedClock } from './clock.ts';
import type { SimulatedDisk } from './disk.ts';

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
  /** The chance that a send fails. */
  sinkFaultChance: number;
  /** A broken rule, thrown inside a callback of the code under test. */
  violation?: unknown;
}

export class Replica {
  /** Set when it would have ended the process. */
  failure: unknown;
  #engine!: Engine;
  #senders: Sender[] = [];
  #clients: { queue: IngressQueue<Request>; ack: AckLevel; pending: Request[] }[] = [];
  #alive = true;
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  get idle() {
    return isDelivered(this.#engine) && !this.#engine.gate.held;
  }

  get summary() {
    const { log, gate, ingress, ledger } = this.#engine;
    const { tailPosition } = log.terms;
    const cursors = ledger.cursors.map(({ position }) => position);
    const { durablePosition, error } = log;
    return JSON.stringify({
      tailPosition,
      durablePosition,
      error,
      cursors,
      held: gate.held,
      unsettled: ingress.unsettled,
    });
  }

  async start() {
    const { random, clock, disk, terms } = this.#world;
    const fail = (error: unknown) => (this.failure ??= error);
    const mounted = disk.mount();
    this.#engine = await openEngine({
      dataDirectory: '/data',
      sizeBytes: 2 << 20,
      retentionMs: random.pick([50, 3_600_000]),
      termLength: random.pick([1 << 16, 1 << 16, 1 << 17]),
      disk: mounted,
      termsStore: () => terms,
      now: clock.now,
      logger: LOGGER,
      fail,
      thresholds: { pauseAbove: 0.8, resumeBelow: 0.65 },
      inFlightBytesMax: 4 << 20,
      connectionsMax: 100,
    });
    const { log, ledger, ingress } = this.#engine;
    ingress.steps = compileSteps(STEPS, LIMITS);
    const letters = new RecordWriter(ingress.intake({ ack: 'durable', ungated: true, skipSteps: true }));
    const queues = new RetryQueues({
      dataDirectory: '/data',
      logId: log.id,
      disk: mounted,
      clock,
      now: clock.now,
      random: random.fraction,
      logger: LOGGER,
      bytesByProducer: new Map(),
    });
    ledger.progress.hasWaiting = ({ identity }) => !queues.of(identity).isEmpty;
    ledger.progress.hasTaken = (cursor, position, endPosition) =>
      cursor.position >= endPosition && !queues.of(cursor.identity).mayHold(position, endPosition);
    this.#senders = ledger.configure(SELECTIONS, []).map(
      (cursor) =>
        new Sender({
          reader: log.reader(cursor.position),
          cursor,
          log,
          queue: queues.of(cursor.identity),
          sink: this.#sink(cursor.selection.name),
          writeDeadLetters: (rejected) =>
            letters.write(rejected, (batch, { record, reason }) =>
              addDeadLetter(batch, record, { reason, sink: 'all' }),
            ),
          fail: (error) => this.#alive && (this.#world.violation ??= error),
          clock,
          random: random.fraction,
        }),
    );
    log.onDurable(() => this.#senders.forEach((sender) => sender.wake()));
    this.#clients = ACK_LEVELS.map((ack) => this.#connect(ack));
    this.#housekeep();
  }

  /** Offers one request on some connection. */
  send() {
    const { random, checker } = this.#world;
    const { queue, ack, pending } = random.pick(this.#clients);
    const topic = random.pick(['plain-0', 'plain-1', 'stepped']);
    const id = checker.requests.length;
    const [count, padMax] = random.chance(0.03)
      ? [40, 9000]
      : random.pick([
          [1, 100],
          [6, 300],
          [3, 9000],
        ]);
    const items = new Map<string, Outcome>();
    for (let index = 0; index < count; index++) {
      const unusual: Outcome[] = topic === 'stepped' ? ['drop', 'dead', 'poison'] : ['poison'];
      const fate = random.chance(0.1) ? random.pick(unusual) : 'keep';
      items.set(JSON.stringify({ request: id, index, fate, pad: 'x'.repeat(random.below(padMax)) }), fate);
    }
    const texts = [...items.keys()];
    const batch = queue.blocked ? undefined : queue.open(topic, texts.join().length);
    if (!batch) return;
    batch.beginRun(new Label({ name: topic, contentType: 'application/json' }), undefined, 0, 1e12);
    for (let start = 0; start < count; start += topic === 'stepped' ? 4 : 1) {
      const text = topic === 'stepped' ? `{"items":[${texts.slice(start, start + 4).join()}]}` : texts[start];
      batch.addRecord(Buffer.from(text), random.chance(0.3) ? { key: random.bytes(1) } : undefined);
    }
    const request = { id, topic, ack, items, promised: false };
    checker.requests.push(request);
    pending.push(request);
    queue.push(batch, request);
  }

  /** Every token has fired, and every loan and reservation is repaid. */
  checkSettled() {
    for (const { queue, pending } of this.#clients) {
      assert.deepEqual([pending.length, queue.debtBytes, queue.unsettled, queue.blocked], [0, 0, 0, false]);
    }
    assert.equal(this.#engine.admission.inFlightBytes, 0);
    assert.deepEqual(this.#engine.backlog.debtors(1), []);
  }

  crash() {
    this.#alive = false;
    for (const sender of this.#senders) sender.abort();
    this.#engine?.ledger.close();
  }

  async stop() {
    this.crash();
    await this.#engine.log.close();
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

  #connect(ack: AckLevel) {
    const pending: Request[] = [];
    const timeoutMs = this.#world.random.pick([undefined, 500]);
    const queue = this.#engine.ingress.intake({ ack, timeoutMs }).connect<Request>({
      settle: (request, refusal) =>
        this.#check(() => {
          assert.equal(pending.shift(), request, 'a token fired twice, or out of order');
          request.promised = !refusal;
          if (!refusal && ack === 'delivered') this.#world.checker.checkDelivered(request);
        }),
      resume() {},
    });
    return { queue: queue as IngressQueue<Request>, ack, pending };
  }

  #sink(name: string): Sink {
    const { random, clock, checker } = this.#world;
    return {
      concurrency: random.pick([1, 4]),
      batchRecordsMax: random.pick([5, 100]),
      batchBytesMax: 1 << 20,
      send: async (records) => {
        await clock.sleep(random.below(10));
        if (random.chance(this.#world.sinkFaultChance)) return { outcome: 'retry', reason: 'down' };
        const poisoned = name === 'all' && records.some(({ value }) => value?.includes('"poison"'));
        if (poisoned) return { outcome: 'rejected', reason: 'poison' };
        this.#check(() => records.forEach((record) => checker.take(name, record)));
        return { outcome: 'delivered' };
      },
      close: async () => {},
    };
  }
}
