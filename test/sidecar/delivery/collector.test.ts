// The collector and its store, over a log that is a list, with a disk that can fail.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pino } from 'pino';
import type { Cursor } from '../../../sidecar/flow/contracts.ts';
import type { Log, Projection } from '../../../sidecar/log/contracts.ts';
import { EntryReader } from '../../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../../sidecar/record/entry-writer.ts';
import { NewerFormatError, seal } from '../../../sidecar/disk/state-file.ts';
import { DeadLetterCollector } from '../../../sidecar/delivery/dead-letters/collector.ts';
import { addDeadLetter, openDeadLetter } from '../../../sidecar/record/dead-letter.ts';
import type { SimulatedClock } from '../../simulation/clock.ts';
import { SimulatedDisk } from '../../simulation/disk.ts';
import { seeded } from '../../support/random.ts';
import { until } from '../../support/wait.ts';
import type { Scope } from '../../support/weir.ts';
import { EVENTS, recordOf } from './rig.ts';

/** A log of one position an entry, whose retention takes all that the collector lets it. */
class World {
  readonly id = '0123456789abcdef';
  readonly disk: SimulatedDisk;
  readonly errors: string[] = [];
  startPosition = 0;
  durablePosition = 0;
  collector!: DeadLetterCollector;
  #projection!: Projection;
  readonly #entries: Buffer[] = [];

  constructor(scope: Scope, random = seeded(1)) {
    const clock = { sleep: () => new Promise(setImmediate) } as unknown as SimulatedClock;
    this.disk = new SimulatedDisk(random, clock, Infinity);
    scope.after(() => this.collector.close());
  }

  set diskFull(full: boolean) {
    this.disk.capacityBytes = full ? 0 : Infinity;
  }

  /** The collector before this one has crashed: it changes nothing from now on. */
  start(takers: Record<string, { position: number }> = {}) {
    const disk = this.disk.mount();
    void this.collector?.close();
    const logger = pino({ level: 'error' }, { write: (line) => this.errors.push(line) });
    this.collector = new DeadLetterCollector({
      dataDirectory: '/data',
      log: this as unknown as Log,
      logger,
      disk,
    });
    return this.setTakers(takers);
  }

  async setTakers(takers: Record<string, { position: number }>) {
    await this.collector.retainTakers(Object.keys(takers));
    this.collector.setTakers(new Map(Object.entries(takers as Record<string, Cursor>)));
  }

  append(value: string, dead = true) {
    const writer = new EntryWriter();
    writer.beginRun(EVENTS);
    writer.addRecord(Buffer.from('an ordinary record'));
    if (dead) addDeadLetter(writer, recordOf(value), { reason: 'bad', sink: 'out' });
    this.#entries.push(Buffer.from(writer.bytes.subarray(0, writer.length)));
    this.#projection.apply(this.#entry(this.durablePosition++));
    this.#projection.flush?.(this.durablePosition);
  }

  async evict() {
    await this.collector.save().catch(() => {});
    this.startPosition = Math.max(this.startPosition, this.collector.savedPosition);
  }

  async held() {
    await until('all is settled', () => !this.collector.unsettled);
    const { store } = this.collector;
    return [...store.files].flatMap((file) => store.read(file).map(({ record }) => String(record.value)));
  }

  project(projection: Projection, from: number) {
    for (let position = from; position < this.durablePosition; position++)
      projection.apply(this.#entry(position));
    projection.flush?.(this.durablePosition);
    this.#projection = projection;
  }

  reader(start: number) {
    let position = start;
    return {
      seek: (to: number) => (position = Math.max(to, this.startPosition)),
      next: () => (position < this.durablePosition ? this.#entry(position++) : undefined),
    };
  }

  #entry(position: number) {
    const bytes = this.#entries[position];
    return new EntryReader().wrap(bytes, 0, bytes.length, position, position + 1);
  }
}

test("a dead letter gives back its record, even one whose headers look like a dead letter's", () => {
  const headers = [
    ['weir-dead-sink', Buffer.from('upstream')],
    ['weir-dead-received-at', null],
  ] as const;
  const record = recordOf(null, { key: Buffer.of(0), headers, contentType: 'a/b', receivedAtMs: 1234 });
  const writer = new EntryWriter();
  addDeadLetter(writer, record, { reason: 'why', step: 0 });
  const entry = new EntryReader().wrap(writer.bytes, 0, writer.length);
  assert.ok(entry.nextRun() && entry.nextRecord());
  const { cause, original } = openDeadLetter(entry.record());
  assert.deepEqual(
    [cause, original],
    [
      { reason: 'why', sink: undefined, step: 0, source: undefined },
      { ...record, id: undefined },
    ],
  );
});

test('through crashes, power cuts, a full disk, retention and changes of sinks, each letter is taken or held, once', async (t) => {
  for (let seed = 1; seed <= 60; seed++) {
    const random = seeded(seed);
    const world = new World(t, random);
    const letters = new Set<string>();
    const taken = new Set<string>();
    // Its cursor goes on whether or not it selects dead letters.
    const cursor = { position: 0 };
    let taking = false;
    const takers = (): Record<string, typeof cursor> => (taking ? { rejects: cursor } : {});
    await world.start();
    for (let step = 0; step < 80; step++) {
      const choice = random.below(12);
      if (choice < 5) {
        if (choice > 0) letters.add(String(world.durablePosition));
        world.append(String(world.durablePosition), choice > 0);
      } else if (choice < 7) {
        const end = Math.min(cursor.position + 3, world.durablePosition);
        for (; cursor.position < end; cursor.position++) if (taking) taken.add(String(cursor.position));
        world.collector.wake();
      } else if (choice === 7) {
        await world.evict();
      } else if (choice === 8) {
        world.diskFull = random.chance(0.3);
      } else if (choice < 11) {
        world.diskFull = false;
        taking = random.chance(0.5);
        if (choice === 9 && random.chance(0.5)) world.disk.cutPower();
        await (choice === 9 ? world.start(takers()) : world.setTakers(takers()));
      }
      for (let turns = random.below(4); turns > 0; turns--) await new Promise(setImmediate);
    }
    world.diskFull = false;
    world.disk.cutPower();
    await world.start();
    const held = await world.held();
    assert.equal(new Set(held).size, held.length, `seed ${seed}: a letter is held twice`);
    assert.deepEqual(
      [...letters].filter((letter) => !taken.has(letter) && !held.includes(letter)),
      [],
      `seed ${seed}: letters are lost`,
    );
  }
});

test('what a sink has taken is not held when the sink goes, nor after a restart', async (t) => {
  const world = new World(t);
  const cursor = { position: 0 };
  await world.start({ rejects: cursor });
  for (const value of ['a', 'b', 'c']) world.append(value);
  await world.evict();
  assert.equal(world.startPosition, 0);
  cursor.position = 1;
  await world.start({ rejects: cursor });
  cursor.position = 2;
  await world.setTakers({});
  assert.deepEqual(await world.held(), ['c']);
});

test('on a full disk a letter stays in the log, and is stored when there is room', async (t) => {
  const world = new World(t);
  await world.start();
  world.diskFull = true;
  world.append('', false);
  world.append('kept');
  await until('it is reported', () =>
    world.errors.some((line) => line.includes('cannot store dead letters')),
  );
  await world.evict();
  assert.deepEqual([world.startPosition, world.collector.backlogBytes > 200], [1, true]);
  world.diskFull = false;
  assert.deepEqual(await world.held(), ['kept']);
});

test('a flipped bit anywhere in a file costs at most one letter, and a newer format is refused', async (t) => {
  const world = new World(t);
  await world.start();
  for (const value of ['a', 'b', 'c']) world.append(value);
  await world.held();
  await world.evict();
  const path = '/data/dead/0000000000000001.letters';
  const whole = Buffer.from(world.disk.mount().readFile(path) ?? []);
  const replaceWith = (bytes: Uint8Array) =>
    world.disk.mount().open(path, 'create').write(Buffer.from(bytes), 0, bytes.length, 0);
  for (let at = 0; at < whole.length; at++) {
    replaceWith(whole.with(at, whole[at] ^ 4));
    await world.start();
    assert.match((await world.held()).join(''), /^(abc|ab|ac|bc)$/, `byte ${at}`);
  }
  assert.ok(world.errors.some((line) => line.includes('"lost":1')));

  replaceWith(seal({ magic: 'WDLF', version: 2 }, seal({ magic: 'WDLS', version: 2 }, Buffer.alloc(40))));
  assert.throws(() => world.start(), NewerFormatError);
});
