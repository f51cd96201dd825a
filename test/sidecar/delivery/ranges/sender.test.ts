// The range sender on a real log, against a model of a store that loses replies and rejects rows.
import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import { systemClock } from '../../../../sidecar/base/clock.ts';
import { Exclusions } from '../../../../sidecar/delivery/ranges/exclusions.ts';
import { isBefore, nameOf, PlanFile, roundOf } from '../../../../sidecar/delivery/ranges/plan.ts';
import { RangeSender, type RangeSenderOptions } from '../../../../sidecar/delivery/ranges/sender.ts';
import { localDisk } from '../../../../sidecar/disk/disk.ts';
import type { Cursor } from '../../../../sidecar/flow/contracts.ts';
import { Label } from '../../../../sidecar/record/entry.ts';
import { BadRecordError, type Point, type RangeSink } from '../../../../sidecar/sdk/range-sink.ts';
import { connect, testEngine } from '../../../support/engine.ts';
import { type Random, seeded } from '../../../support/random.ts';
import { until } from '../../../support/wait.ts';
import { defer, scratchDirectory } from '../../../support/weir.ts';

const AT_ONCE = AbortSignal.abort();
const noBackoff = {
  ...systemClock,
  after: (_: number, callback: () => void) => systemClock.after(0, callback),
};

async function openRig(t: TestContext) {
  const directory = scratchDirectory(t);
  const engine = await testEngine(directory);
  defer(t, () => engine.log.close());
  const cursor = {
    identity: 'out',
    position: engine.log.startPosition,
    topics: ['a'],
    selects: ({ name }: { name: string }) => cursor.topics.includes(name),
    advance: (position: number) => (cursor.position = position),
  };
  const dead: string[] = [];
  const start = (sink: RangeSink, options: Partial<RangeSenderOptions> = {}) => {
    const sender = new RangeSender({
      sink,
      log: engine.log,
      reader: engine.log.reader(cursor.position),
      cursor: cursor as unknown as Cursor,
      planFile: new PlanFile(localDisk, directory, 'out'),
      clock: noBackoff,
      writeDeadLetters: async (letters) =>
        void dead.push(...letters.map(({ record }) => String(record.value))),
      fail: (error) => assert.fail(error as Error),
      ...options,
    });
    engine.log.onDurable(() => sender.wake());
    defer(t, () => sender.retire(AT_ONCE));
    return sender;
  };
  const caughtUp = () => until('all is delivered', () => cursor.position === engine.log.durablePosition);
  return { engine, cursor, dead, start, caughtUp, write: connect(engine).write };
}

/** It tells a repeat by its name, or by a cursor of its own. It rejects "bad" rows, and the sink refuses "odd" ones. */
class Store {
  readonly rows: string[] = [];
  sends = 0;
  lossShare = 0;
  readonly #names = new Set<string>();
  readonly #random: Random;
  #upTo: Point = [0, 0];

  constructor(random: Random) {
    this.#random = random;
  }

  sink(tellsBy: 'name' | 'group and name' | 'cursor', batchBytesMax: number): RangeSink {
    return {
      batchBytesMax,
      batchWaitMs: 0,
      rowOverheadBytes: 0,
      layout: tellsBy === 'cursor' ? undefined : 'model:',
      groupOf: tellsBy === 'group and name' ? ({ name }) => name : undefined,
      prepare: async () => {},
      close: async () => {},
      sendRange: async (range) => {
        this.sends++;
        const [upTo, { from }] = [this.#upTo, range];
        if (tellsBy === 'cursor' && (upTo[0] - from[0] || upTo[1] - from[1]) > 0)
          return { outcome: 'overtaken', upTo };
        const rows: string[] = [];
        await range.read(({ value }) => {
          if (String(value).startsWith('odd')) throw new BadRecordError('odd');
          rows.push(String(value));
        });
        const row = rows.findIndex((each) => each.startsWith('bad'));
        // A store may blame no row, or the wrong one.
        if (row >= 0)
          return {
            outcome: 'rejected',
            reason: 'bad',
            row: this.#random.pick([row, row, row + 1, undefined]),
          };
        if (tellsBy === 'cursor' || !this.#names.has(range.group + range.name)) this.rows.push(...rows);
        this.#names.add(range.group + range.name);
        this.#upTo = range.to;
        if (this.#random.chance(this.lossShare)) throw new Error('the reply was lost');
        return { outcome: 'delivered' };
      },
    };
  }
}

for (const tellsBy of ['name', 'group and name', 'cursor'] as const) {
  test(`a store that tells repeats by ${tellsBy} gets each good record once, in order, across crashes`, async (t) => {
    for (const seed of [1, 2, 3]) {
      const random = seeded(seed);
      const [rig, store] = [await openRig(t), new Store(random)];
      rig.cursor.topics = ['a', 'b'];
      store.lossShare = 0.3;
      const owed: string[] = [];
      for (let [life, serial] = [0, 0]; life < 15; life++) {
        for (let request = 0; request < 3; request++) {
          const topic = random.pick(['a', 'b', 'other']);
          const kind = () => (random.chance(0.06) ? random.pick(['bad', 'odd']) : 'good');
          const values = Array.from({ length: 1 + random.below(9) }, () => `${kind()} ${topic} ${serial++}`);
          await rig.write(topic, ...values);
          if (topic !== 'other') owed.push(...values);
        }
        const [checkpoint, sendsMax] = [rig.cursor.position, store.sends + 1 + random.below(6)];
        const sink = store.sink(tellsBy, 50 + random.below(600));
        const crashed = Promise.withResolvers<void>();
        const sendRange: RangeSink['sendRange'] = (range, signal) =>
          sink.sendRange(range, signal).finally(() => store.sends >= sendsMax && crash());
        const sender = rig.start(
          { ...sink, sendRange },
          { onAdvance: () => rig.cursor.position === rig.engine.log.durablePosition && crash() },
        );
        const crash = () => crashed.resolve(sender.retire(AT_ONCE));
        await crashed.promise;
        if (random.chance(0.5)) rig.cursor.position = checkpoint;
      }
      rig.start(store.sink(tellsBy, 1000));
      await rig.caughtUp();
      const byTopic = (rows: string[]) =>
        tellsBy === 'group and name' ? rows.toSorted((x, y) => x[5].localeCompare(y[5])) : rows;
      const good = owed.filter((value) => value.startsWith('good'));
      assert.deepEqual(byTopic(store.rows), byTopic(good), `seed ${seed}`);
      assert.deepEqual(new Set(rig.dead), new Set(owed).difference(new Set(good)), `seed ${seed}`);
    }
  });
}

for (const tellsBy of ['name', 'cursor'] as const) {
  test(`with a store that tells repeats by ${tellsBy}, an edit that mends bad rows lands none of the dead letters`, async (t) => {
    for (const kind of ['bad', 'odd']) {
      const [rig, store] = [await openRig(t), new Store(seeded(1))];
      const values = Array.from({ length: 20 }, (_, serial) => `${serial < 15 ? kind : 'good'} ${serial}`);
      await rig.write('b', 'newly owed, but passed');
      await rig.write('a', ...values);
      await rig.write('b', 'newly owed');
      await rig.write('a', 'last');
      const retired = Promise.withResolvers<void>();
      const sender = rig.start(store.sink(tellsBy, 10_000), {
        async writeDeadLetters(letters) {
          rig.dead.push(...letters.map(({ record }) => String(record.value)));
          if (rig.dead.length >= 5) retired.resolve(sender.retire(new AbortController().signal));
        },
      });
      await retired.promise;
      rig.cursor.topics = ['a', 'b'];
      const landed: string[] = [];
      let upTo: Point = [0, 0];
      rig.start({
        ...store.sink(tellsBy, 10_000),
        async sendRange(range) {
          if (tellsBy === 'cursor' && isBefore(range.from, upTo)) return { outcome: 'overtaken', upTo };
          await range.read(({ value }) => void landed.push(String(value)));
          upTo = range.to;
          return { outcome: 'delivered' };
        },
      });
      await rig.caughtUp();
      const settled = [...rig.dead, ...landed].filter((value) => !value.endsWith('passed'));
      assert.deepEqual(settled.toSorted(), [...values, 'newly owed', 'last'].toSorted());
    }
  });
}

test('exclusions hold what a set holds, from the point that is kept', () => {
  const random = seeded(1);
  for (let round = 0; round < 200; round++) {
    const [exclusions, added] = [new Exclusions(), new Set<string>()];
    const somePoint = (): Point => [random.below(3), random.below(12)];
    for (let count = random.below(60); count > 0; count--) {
      const point = somePoint();
      exclusions.add(...point);
      added.add(point.join());
    }
    const first = somePoint();
    exclusions.forgetBefore(first);
    const stored = new Exclusions(JSON.parse(JSON.stringify(exclusions)));
    for (let at = 0; at < 3 * 13; at++) {
      const point: Point = [at % 3, Math.floor(at / 3)];
      if (!isBefore(point, first)) assert.equal(stored.has(...point), added.has(point.join()));
    }
  }
});

test('a round that takes a replay of a topic does not take the rest of that topic', () => {
  const label = (target?: string) => new Label({ name: 'b', contentType: '', target });
  const rounds = [new Map([[nameOf(label('out')), 200]])];
  assert.deepEqual([roundOf(rounds, label('out'), 200), roundOf(rounds, label(), 100)], [0, -1]);
});

test('nothing is sent before its bounds are stored and safe, nor passed before its dead letter is', async (t) => {
  const [rig, store] = [await openRig(t), new Store(seeded(1))];
  await rig.write('a', 'odd', 'good');
  const waits: (() => void)[] = [];
  rig.start(store.sink('name', 1000), { whenSafe: () => new Promise((resolve) => waits.push(resolve)) });
  await until('it waits for the bounds', () => waits[0]);
  assert.equal(store.sends, 0);
  waits[0]();
  await until('it waits for the dead letter', () => waits[1]);
  assert.deepEqual([rig.dead, store.rows], [['odd'], []]);
  waits[1]();
  await rig.caughtUp();
  assert.deepEqual(store.rows, ['good']);
});

test('a write that waits only for an open batch does not hold its source back, and is not acknowledged', async (t) => {
  const [rig, store] = [await openRig(t), new Store(seeded(1))];
  const { ledger, log, batchWaits } = rig.engine;
  const [cursor] = ledger.configure([{ name: 'out' }], []);
  const sink = { ...store.sink('name', 64 << 20), batchWaitMs: 3_600_000 };
  const sender = rig.start(sink, { cursor, demand: batchWaits, clock: systemClock });
  const source = connect(rig.engine, { ack: 'delivered' });
  let acknowledged = 0;
  // More than a connection may owe.
  for (let count = 1; count <= 50; count++) {
    void source.write('a', 'x'.repeat(100_000)).then(() => acknowledged++);
    await until('it is deferred', () => batchWaits.deferredRecords === count);
    assert.equal(source.queue.blocked, false);
  }
  await until('it is in the batch', () => sender.health().batchingRecords === 50);
  assert.deepEqual([acknowledged, store.sends], [0, 0]);
  source.queue.hurry();
  await until('all are acknowledged', () => acknowledged === 50);
  assert.deepEqual([store.sends, cursor.position, batchWaits.deferredRecords], [1, log.durablePosition, 0]);
});
