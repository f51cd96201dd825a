// Whose fault a failure is, on a clock that the test turns. failing-records.test.ts runs the same rules for real.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KeyTable } from '../../../sidecar/delivery/retry-queue/key-table.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { OverloadError, type SendResult, type Sink } from '../../../sidecar/sdk/sink.ts';
import { seeded } from '../../support/random.ts';
import { EVENTS, ManualClock, numbered, Rig } from './rig.ts';

const FAILED: SendResult = { outcome: 'retry', reason: '500' };
const isBad = (value: string) => value.startsWith('bad');
const bad = (count: number) => Array.from({ length: count }, (_, n) => `bad-${n}`);
const keyed = (key: string) => ({ key: Buffer.from(key) });

/** A sink that fails each send that holds a bad record, until `judge` is replaced. */
function setUp(t, limits: Partial<Sink> = {}, options = {}) {
  const clock = new ManualClock();
  const rig = new Rig(t);
  const world = {
    clock,
    rig,
    sends: [] as { atMs: number; values: string[] }[],
    taken: [] as string[],
    judge: (values: string[]): SendResult | undefined | Promise<SendResult | undefined> =>
      values.some(isBad) ? FAILED : undefined,
    start: () => rig.start(sink, { clock, random: seeded(1).fraction, hasTaken: true, ...options }),
    triesOf: (value: string) => world.sends.filter(({ values }) => values.join() === value),
  };
  const sink: Sink = {
    concurrency: 4,
    batchRecordsMax: 1,
    batchBytesMax: 1 << 20,
    close: async () => {},
    async send(records) {
      const values = records.map(({ value }) => String(value));
      world.sends.push({ atMs: clock.now(), values });
      await clock.sleep(1);
      const result = await world.judge(values);
      if (!result) world.taken.push(...values);
      return result ?? { outcome: 'delivered' };
    },
    ...limits,
  };
  world.start();
  return world;
}

/** Puts one failing record into the retry queue. */
async function queueOne({ rig, clock }: ReturnType<typeof setUp>, attributes?: { key: Buffer }) {
  rig.append(['bad'], attributes);
  await clock.run(20);
  rig.append(['good']);
  await clock.run(900);
  assert.deepEqual(rig.waiting(), ['bad']);
}

for (const batchRecordsMax of [1, 100]) {
  test(`batches of ${batchRecordsMax}: an outage sees three sends a second, sets nothing aside, and ends at once`, async (t) => {
    const world = setUp(t, { batchRecordsMax }, { retryLimits: { attemptsMax: 2, ageMsMax: 5000 } });
    const { rig, clock, sends, taken } = world;
    world.judge = () => FAILED;
    for (let from = 0; from < 3000; from += 50) {
      rig.append(numbered(50, from), from % 100 ? keyed(`key-${from % 7}`) : undefined);
      await clock.run(1000);
    }
    assert.ok(sends.length <= 20 + 3 * 60, `${sends.length} sends`);
    assert.deepEqual([rig.sender.health().state, rig.waiting(), rig.position], ['down', [], 0]);
    world.judge = () => undefined;
    await clock.run(2000);
    assert.deepEqual([taken.toSorted(), rig.deadLetters], [numbered(3000).sort(), []]);
    assert.equal(rig.position, rig.endPosition);
  });
}

test('good records behind more failing ones than a sender holds are found by probes', async (t) => {
  const { rig, clock, taken } = setUp(t);
  rig.append(bad(2500));
  rig.append(numbered(100));
  await clock.run(12_000);
  assert.deepEqual(taken.toSorted(), numbered(100).sort());
  assert.ok(rig.queue.records > 1400, `${rig.queue.records} wait`);
});

test('a caller behind failing records is told of its own as soon as a probe has passed', async (t) => {
  const { rig, clock } = setUp(t);
  const first = rig.append(bad(2500));
  const own = rig.append(['good']);
  await clock.run(3000);
  assert.equal(rig.position, 0);
  assert.deepEqual(
    [rig.sender.hasSettled(own, rig.endPosition), rig.sender.hasSettled(first, own)],
    [true, false],
  );
});

test('a waiting record is tried after half the time that it has failed for, from a second to an hour', async (t) => {
  const world = setUp(t);
  await queueOne(world);
  await world.clock.run(6 * 3_600_000);
  const times = world.triesOf('bad').map(({ atMs }) => atMs);
  for (let index = 3; index < times.length; index++) {
    const expectedMs = Math.min(Math.max((times[index - 1] - times[2]) / 2, 1000), 3_600_000);
    assert.ok(Math.abs(times[index] - times[index - 1] - expectedMs) < 10, `try ${index}`);
  }
  assert.ok(times.length > 25 && times.length < 35, `${times.length} tries`);
  assert.deepEqual([world.rig.sender.health().state, world.rig.deadLetters], ['ok', []]);
  world.judge = () => undefined;
  world.rig.queue.retryAll();
  await world.clock.run(10);
  assert.deepEqual([world.taken, world.rig.queue.isEmpty, world.clock.pending], [['good', 'bad'], true, 0]);
});

const NOT_THE_RECORD: [string, () => SendResult][] = [
  ['a 429', () => ({ outcome: 'retry', reason: '429', overloaded: true, sinkFault: true })],
  ['a Retry-After', () => ({ outcome: 'retry', reason: '503', afterMs: 100 })],
  ['a refused connection', () => assert.fail('connect ECONNREFUSED 127.0.0.1:1')],
];
for (const [what, answer] of NOT_THE_RECORD) {
  test(`${what} is never a record's fault`, async (t) => {
    const world = setUp(t, {}, { retryLimits: { attemptsMax: 1, ageMsMax: 1 } });
    world.judge = (values) => (values.some(isBad) ? answer() : undefined);
    world.rig.append(['bad']);
    for (let count = 0; count < 20; count++) {
      world.rig.append(numbered(1, count));
      await world.clock.run(1000);
    }
    assert.deepEqual([world.taken.length, world.rig.waiting(), world.rig.deadLetters], [20, [], []]);
  });
}

test('retry.maxAttempts and maxAge make a dead letter, after which its key goes on', async (t) => {
  for (const retryLimits of [
    { attemptsMax: 6, ageMsMax: Infinity },
    { attemptsMax: Infinity, ageMsMax: 20_000 },
  ]) {
    const world = setUp(t, {}, { retryLimits });
    await queueOne(world, keyed('k'));
    world.rig.append(['next'], keyed('k'));
    await world.clock.run(60_000);
    const tries = world.triesOf('bad');
    const lastMs = tries[tries.length - 1].atMs;
    assert.ok(retryLimits.attemptsMax === 6 ? tries.length === 6 : lastMs >= 20_000 && lastMs < 21_500);
    assert.match(world.rig.deadLetters[0].reason, /^retry\.max\w+ was reached .*: 500$/);
    assert.deepEqual([world.taken, world.rig.queue.isEmpty], [['good', 'next'], true]);
  }
});

test('the time and tries of an outage do not count toward the limits of a waiting record', async (t) => {
  const world = setUp(t, {}, { retryLimits: { attemptsMax: 7, ageMsMax: 30_000 } });
  await queueOne(world);
  world.judge = () => FAILED;
  world.rig.append(numbered(30));
  await world.clock.run(600_000);
  world.judge = (values) => (values.some(isBad) ? FAILED : undefined);
  await world.clock.run(1000);
  world.rig.queue.retryAll();
  await world.clock.run(100);
  assert.deepEqual([world.taken.length, world.rig.waiting(), world.rig.deadLetters], [31, ['bad'], []]);
});

const OUTAGES: [string, () => SendResult][] = [
  ...NOT_THE_RECORD,
  ['another status', () => ({ outcome: 'retry', reason: '503' })],
  ['a broken connection', () => assert.fail('socket hang up')],
];
for (const [what, answer] of OUTAGES) {
  test(`with no fresh records, an outage with ${what} does not count either`, async (t) => {
    const world = setUp(t, {}, { retryLimits: { attemptsMax: 5, ageMsMax: 30_000 } });
    const { rig, clock, judge } = world;
    await queueOne(world);
    world.judge = answer;
    await clock.run(600_000);
    world.judge = judge;
    rig.append(['later']);
    await clock.run(100);
    rig.sender.retryNow();
    rig.queue.retryAll();
    await clock.run(100);
    assert.deepEqual([rig.waiting(), rig.deadLetters], [['bad'], []]);
    for (let count = 0; count < 3; count++) {
      rig.append(['later']);
      await clock.run(600_000);
    }
    assert.equal(rig.deadLetters.length, 1);
  });
}

test('an outage with no fresh records makes no dead letter of those that only waited behind a record', async (t) => {
  const world = setUp(t, {}, { retryLimits: { attemptsMax: 5, ageMsMax: Infinity } });
  await queueOne(world, keyed('k'));
  world.rig.append(numbered(3), keyed('k'));
  world.judge = () => FAILED;
  await world.clock.run(600_000);
  assert.deepEqual(world.rig.waiting(), numbered(3));
});

test('a crash loses no rejected record whose dead letter is not written, when a later one of its key fails', async (t) => {
  const letters: string[] = [];
  let hasRoom = false;
  const writeDeadLetters = async (rejected) => {
    assert.ok(hasRoom, 'the log is full');
    for (const { record } of rejected) letters.push(String(record.value));
  };
  const world = setUp(t, {}, { writeDeadLetters });
  const { rig, clock, judge } = world;
  world.judge = (values) =>
    values[0] === 'invalid' ? { outcome: 'rejected', reason: '400' } : judge(values);
  rig.append(['invalid', 'bad'], keyed('k'));
  for (const stage of ['before', 'after']) {
    await clock.run(20);
    rig.append([stage]);
    await clock.run(5000);
    rig.crash(rig.position);
    hasRoom = true;
    world.start();
  }
  await clock.run(20);
  assert.deepEqual([letters, rig.waiting(), rig.position], [['invalid'], ['bad'], rig.endPosition]);
});

test('a key waits until the dead letter of a record that was given up is written', async (t) => {
  const written = Promise.withResolvers<void>();
  const retryLimits = { attemptsMax: 2, ageMsMax: Infinity };
  const { rig, clock, taken } = setUp(t, {}, { retryLimits, writeDeadLetters: () => written.promise });
  rig.append(['bad', 'next'], keyed('k'));
  await clock.run(20);
  rig.append(['other']);
  await clock.run(5000);
  assert.deepEqual([taken, rig.waiting()], [['other'], []]);
  written.resolve();
  await clock.run(20);
  assert.deepEqual([taken, rig.position], [['other', 'next'], rig.endPosition]);
});

test('a busy key gets out of the retry queue once its first record passes', async (t) => {
  const world = setUp(t, { batchRecordsMax: 100 });
  await queueOne(world, keyed('k'));
  for (let step = 0; step < 3000; step++) {
    if (step === 500) world.judge = () => undefined;
    world.rig.append(numbered(10, step * 10), keyed('k'));
    await world.clock.run(1);
  }
  assert.ok(world.rig.queue.isEmpty);
  await world.clock.run(100);
  assert.deepEqual(world.taken, ['good', 'bad', ...numbered(30_000)]);
});

test('a record that the disk refuses stays in the log until it can wait safely', async (t) => {
  const { rig, clock, taken } = setUp(t);
  rig.memory.full = true;
  rig.append(['bad']);
  await clock.run(20);
  rig.append(['good']);
  await clock.run(10_000);
  assert.deepEqual([rig.position, taken], [0, ['good']]);
  assert.match(rig.sender.health().lastError?.message ?? '', /cannot write the retry queue.*ENOSPC/);
  rig.memory.full = false;
  await clock.run(6000);
  assert.deepEqual([rig.position, rig.waiting()], [rig.endPosition, ['bad']]);
});

test('damage that takes a waiting record does not hold its key for ever', async (t) => {
  const world = setUp(t);
  await queueOne(world, keyed('k'));
  world.rig.append(['next'], keyed('k'));
  await world.clock.run(20);
  for (const bytes of world.rig.memory.files.values()) bytes[bytes.indexOf('bad')] ^= 1;
  await world.clock.run(5000);
  assert.deepEqual([world.taken, world.rig.queue.isEmpty], [['good', 'next'], true]);
});

test('the size that a slow sink takes in time is learnt, and grows back when it is quick again', async (t) => {
  const world = setUp(t, { batchRecordsMax: 1000 });
  let timeouts = 0;
  world.judge = async (values) => {
    await world.clock.sleep(Math.min(values.length * 5, 1000));
    if (values.length < 200) return undefined;
    timeouts++;
    throw new OverloadError('no answer');
  };
  world.rig.append(numbered(100_000, 100_000));
  await world.clock.run(200_000);
  assert.deepEqual([world.taken.length, world.rig.waiting()], [100_000, []]);
  assert.ok(timeouts <= 25, `${timeouts} time-outs`);
  world.judge = () => undefined;
  await world.clock.run(600_000);
  for (let count = 0; count < 20; count++) {
    world.rig.append(numbered(1000, 100_000));
    await world.clock.run(1000);
  }
  assert.equal(world.sends.at(-1)?.values.length, 1000);
});

test('a rate limit spaces every send, retries too', async (t) => {
  const { rig, clock, sends, taken } = setUp(t, {}, { sendsPerSecondMax: 50 });
  rig.append([...bad(10), ...numbered(500)]);
  await clock.run(15_000);
  assert.equal(taken.length, 500);
  for (let index = 51; index < sends.length; index++)
    assert.ok(sends[index].atMs - sends[index - 51].atMs >= 1000);
  assert.ok(sends[500].atMs < 10_100);
});

test('through bad records, outages and crashes, every record arrives and each key in order', async (t) => {
  for (let seed = 1; seed <= 25; seed++) {
    const random = seeded(seed);
    const limits = { concurrency: random.pick([2, 8]), batchRecordsMax: random.pick([1, 5, 100]) };
    const world = setUp(t, limits, { heldBytesMax: random.pick([3000, 1e6]) });
    const { rig, clock } = world;
    const earlier = new Map<string, string | undefined>();
    const lastOfKey = new Map<string, string>();
    const taken = new Set<string>();
    const faults: string[] = [];
    let failChance = 0;
    let mended = false;
    world.judge = async (values) => {
      await clock.sleep(random.below(10));
      if (random.chance(failChance) || (!mended && values.some(isBad))) return FAILED;
      for (const value of values) {
        const before = earlier.get(value);
        if (before && !taken.has(before)) faults.push(`${value} overtook ${before}`);
        taken.add(value);
      }
      return undefined;
    };
    const stream = new Label({ space: 'stream', name: 'chat', contentType: '' });
    const add = (count: number, order: string | undefined, badChance: number) => {
      const values = Array.from({ length: count }, () => {
        const value = `${random.chance(badChance) ? 'bad' : 'good'}-${earlier.size}`;
        earlier.set(value, order && lastOfKey.get(order));
        if (order) lastOfKey.set(order, value);
        return value;
      });
      rig.append(
        values,
        order && order !== 'chat' ? keyed(order) : undefined,
        order === 'chat' ? stream : EVENTS,
      );
    };
    let checkpoint = 0;
    for (let step = 0; step < 60; step++) {
      add(1 + random.below(6), random.pick([undefined, 'chat', `key-${random.below(12)}`]), 0.06);
      if (random.chance(0.1)) failChance = random.pick([0, 0, 0.3, 1]);
      if (random.chance(0.3)) checkpoint = rig.position;
      if (random.chance(0.05)) {
        rig.crash(checkpoint);
        await clock.run(20);
        world.start();
      }
      await clock.run(random.pick([0, 5, 400]));
    }
    failChance = 0;
    for (let step = 0; step < 40; step++) {
      add(1, undefined, 0);
      await clock.run(1000);
    }
    const isHeld = (value?: string): boolean =>
      value !== undefined && (isBad(value) || isHeld(earlier.get(value)));
    const held = [...earlier.keys()].filter(isHeld).sort();
    assert.deepEqual(rig.waiting().sort(), held, `seed ${seed}`);
    assert.deepEqual(
      [taken.size, rig.position],
      [earlier.size - held.length, rig.endPosition],
      `seed ${seed}`,
    );
    mended = true;
    await clock.run(120_000);
    assert.deepEqual(
      {
        faults,
        taken: taken.size,
        files: rig.memory.files.size,
        dead: rig.deadLetters,
        timers: clock.pending,
      },
      { faults: [], taken: earlier.size, files: 0, dead: [], timers: 0 },
      `seed ${seed}`,
    );
  }
});

test('the table of keys agrees with a Map', () => {
  const random = seeded(7);
  const table = new KeyTable();
  const model = new Map<number, number[]>();
  for (let id = 1; id <= 20_000; id++) {
    // Few low bits, so that keys collide.
    const key = 1 + random.below(12) * 2 ** 33 + random.below(40) * 8;
    const ids = model.get(key) ?? [];
    if (ids.length > 0 && random.chance(id < 10_000 ? 0.5 : 0.9)) {
      table.remove(key, ids.splice(random.below(ids.length), 1)[0]);
      if (ids.length > 0) table.offerFirst(key, ids[0]);
    } else {
      ids.push(id);
      table.add(key, id);
    }
    if (ids.length > 0) model.set(key, ids);
    else model.delete(key);
    assert.deepEqual([table.size, table.withoutFirst], [model.size, 0]);
    assert.ok(ids.length > 0 ? table.isFirst(key, ids[0]) : !table.has(key));
  }
});
