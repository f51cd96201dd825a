// One seed's story: load, edits, faults and crashes; then the faults stop, and everything must arrive.
import assert from 'node:assert/strict';
import { plainTerms, type TermsMemory, type TermsStore, viewTerms } from '../../sidecar/log/terms-file.ts';
import { seeded } from '../support/random.ts';
import { Checker } from './checker.ts';
import { SimulatedClock } from './clock.ts';
import { SimulatedDisk } from './disk.ts';
import { edited, newPipeline, TOPICS } from './pipeline.ts';
import { LOG_BYTES, Replica, type World } from './replica.ts';

/** Terms on a tmpfs: they outlive a process, but not the power. */
class SimulatedTerms implements TermsStore {
  #kept: { runId: string; memory: TermsMemory } | undefined;

  find(runId: string) {
    return this.#kept?.runId === runId ? this.#kept.memory : undefined;
  }

  create(runId: string, termLength: number) {
    this.#kept = { runId, memory: { ...plainTerms(termLength), survivesCrash: true } };
    return this.#kept.memory;
  }

  remove() {
    this.#kept = undefined;
  }

  /** Takes them from the process that has crashed, with a claim that it never filled. */
  crash(openClaimBytes: number) {
    if (!this.#kept) return;
    const old = this.#kept.memory.terms;
    const memory = this.create(this.#kept.runId, old.termLength);
    old.bytes.copy(memory.terms.bytes);
    const terms = viewTerms(memory.shared);
    this.#kept.memory = { ...memory, terms };
    terms.addToTail(terms.claimTermCount, openClaimBytes);
  }
}

export interface Faults {
  /** Crashes, power cuts, and a disk that fails, fills or flips bits. Sinks fail either way. */
  storage: boolean;
}

export async function simulate(seed: number, faults: Faults) {
  const random = seeded(seed);
  const clock = new SimulatedClock();
  const capacityBytes = faults.storage ? random.pick([3 << 19, 8 << 20]) : 8 << 20;
  const disk = new SimulatedDisk(random, clock, capacityBytes);
  const terms = new SimulatedTerms();
  const checker = new Checker();
  const healthy = { picky: 0, other: 0, letters: 0 };
  const sinks = { pipeline: newPipeline(random), sinkFaultChances: healthy, mended: false };
  const world: World = { random, clock, disk, checker, terms, ...sinks, lettered: new Set() };
  /** A damaged checkpoint forgets what earlier selections were owed, so a seed has edits or that, not both. */
  const hasEdits = random.chance(0.7);
  const hasRestore = random.chance(0.35);
  let replica = new Replica(world);

  const step = async () => {
    await clock.step();
    if (world.violation) throw world.violation;
  };

  const crash = (power: boolean) => {
    replica.crash();
    clock.cancelAll();
    disk.mount();
    terms.crash(random.pick([0, 0, 64]));
    if (!power) return;
    disk.cutPower();
    terms.remove();
    checker.losePower();
  };

  /** Recovery can fail, or be cut short, in its turn. */
  const start = async () => {
    for (let tries = 0; ; tries++) {
      replica = new Replica(world);
      let outcome: unknown;
      replica.start().then(
        () => (outcome = 'started'),
        (error) => (outcome = error),
      );
      const cutShort = disk.faultChance > 0 && random.chance(0.2);
      for (let steps = cutShort ? random.below(8) : 10_000; steps > 0 && !outcome; steps--) await step();
      if (outcome === 'started' && !replica.failure) return;
      if (!cutShort && !/simulated/.test(String(replica.failure ?? outcome)))
        throw outcome ?? new Error('start hangs');
      if (tries > 3) [disk.faultChance, disk.capacityBytes] = [0, capacityBytes];
      crash(random.chance(0.5));
    }
  };

  /** A stop that waits for a full disk is killed in the end. */
  const stop = async () => {
    let stopped = false;
    void replica
      .stop()
      .catch(() => {})
      .finally(() => (stopped = true));
    for (let steps = 0; steps < 300; steps++) if (!stopped) await step();
  };

  const damage = () => {
    const path = random.pick(
      disk.paths().filter((each) => each.endsWith('segment') || (!hasEdits && each.endsWith('cursors'))),
    );
    if (!path || checker.flippedBits > 0) return;
    disk.flipBit(path);
    if (path.endsWith('segment')) checker.flippedBits++;
  };

  /** Steps until it holds, starting again after a failed sync. */
  const runUntil = async (
    holds: () => boolean,
    what: () => string,
    eachStep = () => {},
    stepsMax = 50_000,
  ) => {
    for (let steps = 0; replica.failure || !holds(); steps++) {
      if (steps === stepsMax) assert.fail(`${what()}: ${replica.summary}`);
      if (replica.failure) {
        crash(false);
        await start();
      }
      eachStep();
      await step();
    }
  };

  const apply = (pipeline: World['pipeline']) =>
    runUntil(
      () => world.pipeline === pipeline && !replica.editing,
      () => 'an edit never ends',
      () => world.pipeline === pipeline || replica.edit(pipeline),
    );

  /** A backup that is made after a power cut, when every promise that still binds is on the disk. */
  const backUp = () => {
    const [restoreFiles, requestCount, { pipeline }] = [disk.backUp(), checker.requests.length, world];
    return () => {
      restoreFiles();
      checker.restore(requestCount);
      world.pipeline = pipeline;
    };
  };

  await start();
  let restore: (() => void) | undefined;
  for (let phase = 0; phase < 5; phase++) {
    const chance = () => random.pick([0, 0, 0.2, 1]);
    world.sinkFaultChances = { picky: chance(), other: chance(), letters: chance() };
    if (faults.storage) {
      disk.faultChance = random.pick([0, 1e-9, 0.03]);
      // Something else may fill the disk, or clear it again.
      disk.capacityBytes = random.chance(0.15) ? disk.usedBytes : capacityBytes;
    }
    const sendChance = random.pick([0.05, 0.25]);
    for (let steps = random.below(40 / sendChance); steps > 0 && !replica.failure; steps--) {
      while (random.chance(sendChance)) replica.send();
      if (hasEdits && random.chance(0.05 * sendChance)) replica.edit(edited(world.pipeline, random));
      if (random.chance(0.01 * sendChance)) replica.skip();
      await step();
    }
    if (!faults.storage) continue;
    const ending = random.pick(['stop', 'crash', 'power', 'power']);
    if (ending === 'stop' && !replica.failure) await stop();
    crash(ending === 'power');
    if (restore && !checker.restored && random.chance(0.5)) {
      terms.remove();
      restore();
    } else if (ending === 'power' && hasRestore) {
      restore ??= backUp();
    }
    if (random.chance(0.1)) damage();
    await start();
  }

  [world.sinkFaultChances, disk.faultChance, disk.capacityBytes] = [healthy, 0, capacityBytes];
  await runUntil(
    () => !replica.editing,
    () => 'an edit never ends',
  );
  const { picky, other, letters } = world.pipeline;
  await apply({ picky: { ...picky, removed: false }, other: { ...other, removed: false }, letters });
  await apply({ ...world.pipeline, picky: { ...world.pipeline.picky, topics: TOPICS } });

  // While some records still fail, and a little good traffic gives evidence, they hold up only their keys.
  if (picky.concurrency > 1 && checker.flippedBits === 0) {
    const requestCount = checker.requests.length;
    let heldUp = checker.findHeldUp(requestCount);
    let lookAtMs = 0;
    const look = () => {
      if (clock.now() < lookAtMs) return;
      lookAtMs = clock.now() + 500;
      replica.sendGood('plain-1', 0);
      heldUp = checker.findHeldUp(requestCount);
    };
    await runUntil(
      () => !heldUp,
      () => `${heldUp?.text.slice(0, 50)} is held up by other records`,
      look,
    );
  }

  world.mended = true;
  replica.retryNow();
  await runUntil(
    () => replica.idle,
    () => 'no progress after the faults ended',
  );

  // A dead sink with a rare topic lets twice the log's size pass it, with crashes while space is freed.
  if (random.chance(0.25)) {
    await apply({ ...world.pipeline, other: { ...world.pipeline.other, topics: ['plain-0'] } });
    world.sinkFaultChances = { ...healthy, other: 1 };
    for (let bytes = 0; bytes < 2 * LOG_BYTES; bytes += 50_000) {
      for (const [topic, padBytes] of [
        ['plain-0', random.below(2000)],
        ['plain-1', 50_000],
      ] as const) {
        let request = replica.sendGood(topic, padBytes);
        await runUntil(
          () => request?.promised === true,
          () => 'a dead sink has stopped intake',
          () => (request ??= replica.sendGood(topic, padBytes)),
          3000,
        );
      }
      if (!faults.storage || !random.chance(0.05)) continue;
      crash(random.chance(0.7));
      await start();
    }
    world.sinkFaultChances = healthy;
    replica.retryNow();
    await runUntil(
      () => replica.idle,
      () => 'no progress after the dead sink came back',
    );
  }

  await clock.finish(replica.checkSettled());
  replica.crash();
  checker.checkAll();
  return checker.requests.filter((request) => request.promised).length;
}
