// One seed's story: two disks that both run as one replica, and two adopters that take its log at any
// moment, under crashes, lost disks and a faulty store. Then the faults stop, and everything must arrive.
import assert from 'node:assert/strict';
import { seeded } from '../../support/random.ts';
import { SimulatedClock } from '../clock.ts';
import { SimulatedDisk } from '../disk.ts';
import { ORDINAL, Process, RETENTION_MS, type World } from './process.ts';
import { SimulatedStore } from './store.ts';

const DISK_BYTES = 64 << 20;
const ADOPTERS_FROM = 2;

/** Resolves to the number of acknowledged records that it has checked. */
export async function simulateBucket(seed: number) {
  const random = seeded(seed);
  const clock = new SimulatedClock();
  const store = new SimulatedStore(random, clock);
  /** For a record that was acknowledged as durable: the disk with which it may be lost. */
  const owed = new Map<number, SimulatedDisk | undefined>();
  const delivered = new Map<number, { id: string; position: number | undefined }>();
  const recordsById = new Map<string, number>();
  const bytesOf = (number: number) =>
    Buffer.from(`${number}.`.padEnd(1 + ((number * 7919) % 1500), `${number}`));
  const numberOf = (record: Buffer) => Number.parseInt(record.toString('latin1', 0, 12), 10);
  let recordCount = 0;
  let violation: unknown;
  const world: World = {
    random,
    clock,
    store,
    sinkIsUp: false,
    nextRecord: () => bytesOf(recordCount++),
    acknowledge: (record, level, disk) => owed.set(numberOf(record), level === 'durable' ? disk : undefined),
    deliver(record, log) {
      const value = record.value as Buffer;
      const number = numberOf(value);
      const id = log.runs.recordId(record);
      const before = delivered.get(number);
      assert.ok(value.equals(bytesOf(number)), `record ${number} has changed`);
      assert.equal(id, before?.id ?? id, `record ${number} has two ids`);
      assert.equal(recordsById.get(id) ?? number, number, `two records have the id ${id}`);
      const wasReplicated = owed.has(number) && !owed.get(number);
      assert.ok(!(record.id && wasReplicated), `record ${number} was acknowledged, and only a disk had it`);
      // Until the bucket has it, its place is only one process's idea.
      const position = record.position < log.replicatedPosition ? record.position : before?.position;
      if (before?.position !== undefined && before.position >= log.startPosition)
        assert.equal(position, before.position, `record ${number} is in the log twice`);
      delivered.set(number, { id, position });
      recordsById.set(id, number);
    },
    violate: (error) => (violation ??= error),
  };
  const newDisk = () => new SimulatedDisk(random, clock, DISK_BYTES);
  const disks = [newDisk(), newDisk()];
  const processes: (Process | undefined)[] = [];
  const isAlive = (place: number) => (processes[place]?.state ?? 'ended') !== 'ended';
  const start = (place: number) => {
    if (!isAlive(place))
      processes[place] = new Process(world, disks[place] ?? newDisk(), place >= ADOPTERS_FROM);
    return processes[place] as Process;
  };
  const loseDisk = (place: number) => {
    processes[place]?.kill();
    for (const [number, disk] of owed) if (disk === disks[place]) owed.delete(number);
    disks[place] = newDisk();
  };
  const runUntil = async (what: string, isDone: () => boolean, limitMs = 120_000) => {
    const deadlineMs = clock.now() + limitMs;
    const cancel = clock.after(limitMs + 1, () => {});
    while (!isDone()) {
      assert.ok(clock.now() <= deadlineMs, `it never came to pass that ${what}`);
      await clock.step();
      if (violation) throw violation;
    }
    cancel();
  };
  const runFor = (delayMs: number) => {
    let isOver = false;
    clock.after(delayMs, () => (isOver = true));
    return runUntil('time passes', () => isOver);
  };

  store.faultChance = random.pick([0, 0.02, 0.1]);
  store.slowChance = random.pick([0.02, 0.1, 0.2]);
  store.readDelayMsMax = random.pick([0, 0, 400]);
  const sinkUpChance = random.pick([0, 0, 0.5, 1]);
  const calmChance = random.pick([0.6, 0.9, 0.97]);
  start(0);
  for (let turn = 0; turn < 400; turn++) {
    await runFor(random.below(80));
    for (const [place, process] of processes.entries())
      if (random.chance(place < ADOPTERS_FROM ? 0.9 : 0.1))
        process?.write(random.chance(0.8) ? 'replicated' : 'durable');
    if (random.chance(0.1)) world.sinkIsUp = random.chance(sinkUpChance);
    if (!isAlive(0) && !isAlive(1) && random.chance(0.15)) {
      const place = random.chance(0.8) ? 0 : 1;
      // A disk that comes back would make up for an acknowledgement that came too early.
      if (processes[place]?.wasFenced && random.chance(0.5)) loseDisk(place);
      start(place);
    }
    if (random.chance(calmChance)) continue;
    const place = random.below(4);
    const process = processes[place];
    random.pick([
      () => start(place),
      () => start(ADOPTERS_FROM + random.below(2)),
      () => process?.kill(),
      () => void process?.stop(),
      () => place < ADOPTERS_FROM && loseDisk(place),
      () => place < ADOPTERS_FROM && (process?.kill(), disks[place].cutPower()),
      () => process && (process.stalledUntilMs = clock.now() + random.below(3000)),
      () => random.chance(0.2) && (store.downUntilMs = clock.now() + random.below(3000)),
    ])();
  }

  store.faultChance = store.slowChance = store.readDelayMsMax = store.downUntilMs = 0;
  for (const process of processes) process?.kill();
  // Late requests are still on their way.
  await runFor(30_000);
  world.sinkIsUp = true;
  let last: Process | undefined;
  for (const disk of [newDisk(), ...disks]) {
    void last?.stop();
    await runUntil('the log is released', () => (last?.state ?? 'ended') === 'ended');
    const process = (last = new Process(world, disk, false));
    await runUntil('all is delivered', () => process.state === 'running' && process.isDelivered);
  }
  const lost = [...owed.keys()].filter((number) => !delivered.has(number));
  assert.deepEqual(lost, [], 'acknowledged records are lost');

  await runFor(10 * RETENTION_MS);
  const left = [...store.objects.keys()].filter((key) => key.startsWith(`${ORDINAL}/log/`));
  assert.deepEqual(left, [], 'chunks that nothing needs are left');
  assert.ok(
    store.objects.size <= 2,
    `state that nothing needs is left: ${[...store.objects.keys()].join(' ')}`,
  );
  const { writes } = store;
  await runFor(5000);
  assert.equal(store.writes, writes, 'an idle replica writes');
  last?.kill();
  return owed.size;
}
