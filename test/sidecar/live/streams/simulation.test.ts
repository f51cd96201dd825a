// The real store and log against a plain model, on a disk that loses power, fills up and flips bits.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { type TestContext, test } from 'node:test';
import type { Engine } from '../../../../sidecar/ingress/engine.ts';
import type { ConnectionQueue } from '../../../../sidecar/ingress/contracts.ts';
import { NewerFormatError, seal } from '../../../../sidecar/disk/state-file.ts';
import { Head } from '../../../../sidecar/net/http/head.ts';
import type { Exchange } from '../../../../sidecar/net/http/route.ts';
import { Chunk } from '../../../../sidecar/live/streams/reader.ts';
import { whenReadable } from '../../../../sidecar/live/streams/reads.ts';
import { StreamStore } from '../../../../sidecar/live/streams/store.ts';
import { WriteHandler } from '../../../../sidecar/live/streams/writes.ts';
import { SimulatedClock } from '../../../simulation/clock.ts';
import { SimulatedDisk } from '../../../simulation/disk.ts';
import { SILENT, testEngine } from '../../../support/engine.ts';
import { type Random, seeded } from '../../../support/random.ts';

const SEEDS = Number(process.env.SEEDS ?? 12);
const NAMES = ['a', 'b', 'c', 'd', 'e'];
const CAPACITY_BYTES = 16 << 20;

interface Append {
  text: string;
  /** Known once it is acknowledged. */
  position: number;
}
interface Modelled {
  appends: Append[];
  closed: boolean;
  deleted: boolean;
  seq: number;
  parent?: string | undefined;
}
type Model = Record<string, Modelled>;
interface Step {
  method: string;
  name: string;
  headers: string[];
  append: Append;
  status: number;
  after: Model;
}

function nextStep(random: Random, before: Model): Step {
  const name = random.pick(NAMES);
  const known = before[name];
  const append = { text: random.bytes(1 + random.below(1500)).toString('hex'), position: -1 };
  const after = { ...before };
  const step = (method: string, status: number, ...headers: string[]) => ({
    method,
    name,
    headers,
    append,
    status,
    after,
  });
  if (!known && random.chance(0.8)) {
    const parent = NAMES.find((each) => before[each]?.deleted === false && random.chance(0.3));
    const appends = [...(parent ? before[parent].appends : []), append];
    after[name] = { appends, closed: false, deleted: false, seq: -1, parent };
    return step('PUT', 201, ...(parent ? ['stream-forked-from', `/v1/stream/${parent}`] : []));
  }
  if (!known || known.deleted) return step('POST', known ? 410 : 404);
  if (random.chance(known.closed ? 0.5 : 0.02)) {
    after[name] = { ...known, deleted: true };
    const hasForks = (each: string) => Object.values(after).some(({ parent }) => parent === each);
    for (let each: string | undefined = name; each && after[each].deleted && !hasForks(each); ) {
      const parent: string | undefined = after[each].parent;
      delete after[each];
      each = parent;
    }
    return step('DELETE', 204);
  }
  const seq = Math.max(0, known.seq + random.pick([1, 1, 1, 1, 0, 2]));
  const closes = random.chance(0.01);
  const headers = [
    'producer-id',
    'p',
    'producer-epoch',
    '0',
    'producer-seq',
    `${seq}`,
    'stream-closed',
    `${closes}`,
  ];
  if (seq <= known.seq) return step('POST', 204, ...headers);
  if (known.closed || seq > known.seq + 1) return step('POST', 409, ...headers);
  after[name] = { ...known, appends: [...known.appends, append], seq, closed: closes };
  return step('POST', 200, ...headers);
}

const textOf = (appends: Append[]) => appends.map(({ text }) => text).join('');

class Process {
  engine!: Engine;
  store!: StreamStore;
  #queue!: ConnectionQueue<{ handler: WriteHandler; exchange: Exchange<never> }>;

  async start(disk: SimulatedDisk, clock: SimulatedClock) {
    const mounted = disk.mount();
    this.engine = await testEngine('/data', {
      disk: mounted,
      now: clock.now,
      sizeBytes: 256 << 10,
      fail() {},
    });
    const { log, ingress, ledger } = this.engine;
    ledger.configure([], []);
    const internalInput = ingress.intake({ ack: 'durable', ungated: true });
    const limits = { recordBytes: 1 << 20, requestBytes: 1 << 20, connections: 1, streams: 100 };
    this.store = await StreamStore.open(
      { dataDirectory: '/data', log, logger: SILENT, internalInput, limits },
      mounted,
    );
    this.#queue = internalInput.connect({
      sequence: ({ handler, exchange }, batch) => handler.sequence(exchange, batch),
      settle: ({ handler, exchange }, refusal, position) => {
        Object.assign(exchange, { position });
        handler.settle(exchange, refusal, position);
      },
      resume() {},
    });
    return this;
  }

  send({ method, name, headers, append }: Step, onAnswer: (status: number) => void) {
    const head = new Head(method, `/v1/stream/${name}`, ['content-type', 'text/plain', ...headers]);
    const handler = new WriteHandler(this.store, 1 << 20, head, {
      tokenName: undefined,
      secure: false,
      sharedHeaders: '',
    });
    const answer = ({ status }: { status: number }) => {
      append.position = exchange.position;
      onAnswer(status);
    };
    const commit = () => this.#queue.push(exchange.batch, { handler, exchange });
    const parts = {
      batch: this.#queue.open(name, append.text.length),
      commit,
      reply: answer,
      refuse: answer,
    };
    const exchange = parts as unknown as Exchange<never> & { position: number };
    handler.serve(exchange, Buffer.from(append.text), 0, append.text.length);
  }

  matches(model: Model) {
    const held = [...this.store.table.byName.values()].map((stream) => [
      stream.name,
      [
        stream.tail,
        stream.closed,
        stream.deleted,
        stream.producers?.get('p')?.seq ?? -1,
        stream.parent?.name,
      ],
    ]);
    const modelled = Object.entries(model).map(([name, { appends, closed, deleted, seq, parent }]) => [
      name,
      [textOf(appends).length, closed, deleted, seq, parent],
    ]);
    return isDeepStrictEqual(Object.fromEntries(held), Object.fromEntries(modelled));
  }

  /** All that the log retains is readable, from any offset. */
  async checkData(model: Model, random: Random, retainedFrom = 0) {
    const { reader, table } = this.store;
    for (const stream of table.byName.values()) {
      const { appends } = model[stream.name];
      await whenReadable(this.store, stream.name, () => {
        const oldest = reader.oldestOffset(stream);
        const retained = appends.findIndex(({ position }) => position >= retainedFrom);
        if (retained >= 0)
          assert.ok(oldest <= textOf(appends.slice(0, retained)).length, 'retained data is missing');
        for (const from of [oldest, oldest + random.below(stream.tail - oldest)]) {
          const chunk = new Chunk();
          let text = '';
          for (chunk.next = from; chunk.next < stream.tail; text += chunk.view().toString()) {
            reader.read(stream, chunk.next, stream.tail, 20_000, chunk);
          }
          assert.ok(text === textOf(appends).slice(from), `${stream.name} differs from ${from}`);
        }
      });
    }
  }

  crash() {
    this.store.close();
    this.engine.ledger.close();
  }
}

async function simulate(t: TestContext, seed: number, ignoresSync = false) {
  const random = seeded(seed);
  const clock = new SimulatedClock();
  const disk = Object.assign(new SimulatedDisk(random, clock, CAPACITY_BYTES), { ignoresSync });
  let model: Model = {};
  let running = await clock.finish(new Process().start(disk, clock));
  let retainedFrom = 0;
  for (let life = 0; life < 8; life++) {
    // What the store may hold after a crash: the last acknowledged state, or any later one.
    const possible = [model];
    const wrong: string[] = [];
    for (let turn = 30 + random.below(120); turn > 0; turn--) {
      for (let count = possible.length < 12 ? random.below(5) : 0; count > 0; count--) {
        const step = nextStep(random, model);
        possible.push((model = step.after));
        running.send(step, (status) => {
          possible.shift();
          if (status !== step.status)
            wrong.push(`${step.method} ${step.name} gave ${status}, not ${step.status}`);
        });
      }
      if (random.chance(0.3)) running.engine.log.maintain();
      if (random.chance(0.1)) t.mock.timers.tick(1000);
      await clock.step();
    }
    assert.deepEqual(wrong, []);
    // A power cut can bring back a segment that retention had removed.
    retainedFrom = Math.max(retainedFrom, running.engine.log.streamsStartPosition);
    running.crash();
    clock.cancelAll();
    disk.cutPower();
    const indexes = disk
      .paths()
      .filter((path) => path.endsWith('.index') && disk.mount().readFile(path)?.length);
    if (indexes.length > 0) disk.flipBit(random.pick(indexes));
    running = await clock.finish(new Process().start(disk, clock));
    const found = possible.findLast((each) => running.matches(each));
    assert.ok(found, `seed ${seed}: the streams are in no state that they were in`);
    await running.checkData((model = found), random, retainedFrom);
  }
  running.crash();
  return retainedFrom;
}

test('streams keep all that was acknowledged through power cuts and retention', async (t) => {
  t.mock.timers.enable({ apis: ['setInterval'] });
  for (let seed = 1; seed <= SEEDS; seed++) assert.ok((await simulate(t, seed)) > 0, 'retention never ran');
  await assert.rejects(simulate(t, 1, true), 'a disk that ignores syncs must be noticed');
});

test('a full disk stops neither the save that retention waits for, nor reads, nor a restart', async () => {
  const random = seeded(1);
  const clock = new SimulatedClock();
  const disk = new SimulatedDisk(random, clock, CAPACITY_BYTES);
  let running = await clock.finish(new Process().start(disk, clock));
  let model: Model = {};
  for (let count = 0; count < 20; count++) {
    const step = nextStep(random, model);
    model = step.after;
    await clock.finish(new Promise((resolve) => running.send(step, resolve)));
  }
  disk.capacityBytes = 0;
  await clock.finish(running.store.save());
  assert.equal(running.store.savedPosition, running.engine.log.durablePosition);
  assert.ok(!disk.paths().some((path) => path.endsWith('.index')));
  await running.checkData(model, random);

  running.crash();
  running = await clock.finish(new Process().start(disk, clock));
  assert.ok(running.matches(model));
  await running.checkData(model, random);
  running.crash();
});

test('a snapshot in a newer format is refused, untouched', async () => {
  const clock = new SimulatedClock();
  const disk = new SimulatedDisk(seeded(1), clock, CAPACITY_BYTES);
  (await clock.finish(new Process().start(disk, clock))).crash();
  const newer = seal({ magic: 'WSTB', version: 2 }, Buffer.alloc(64));
  disk.mount().open('/data/streams/state-b', 'update').write(newer, 0, newer.length, 4096);
  const files = () =>
    ['a', 'b'].map((copy) => Buffer.from(disk.mount().readFile(`/data/streams/state-${copy}`) as Buffer));
  const before = files();
  await assert.rejects(clock.finish(new Process().start(disk, clock)), NewerFormatError);
  assert.deepEqual(files(), before);
});
