// The drain's plan against a model of pods and volumes, under seeded faults.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nextCount, nextStep, type ReplicaView, type Step } from '../../operator/drain/plan.ts';
import { seeded } from '../support/random.ts';

const ORDINALS = 4;

interface Slot {
  /** The drain's stage and the records lie on the volume, and outlive the pod. */
  volume?: { stage: 'serving' | 'unready' | 'closed'; records: number; marked: boolean } | undefined;
  pod?: { answers: boolean; finisher: boolean } | undefined;
}

function run(seed: number) {
  const random = seeded(seed);
  const application = random.chance(0.4);
  const slots: Slot[] = Array.from({ length: ORDINALS }, () => ({}));
  let [wanted, count, sinkUp, deleting] = [3, 0, true, false];
  const taken = new Set<Step>();

  const phaseOf = ({ volume, pod }: Slot) => {
    if (!volume || !pod?.answers) return undefined;
    if (volume.stage !== 'closed' && !pod.finisher) return volume.stage;
    return volume.records > 0 ? 'draining' : 'drained';
  };

  function take(step: Step, slot: Slot, ordinal: number, faulty: boolean) {
    const { volume } = slot;
    const crashes = () => faulty && random.chance(0.2);
    taken.add(step);
    if (step === 'startFinisher') slot.pod = { answers: false, finisher: true };
    if (step === 'removeFinisher') slot.pod = undefined;
    if (!volume) return;
    if (step === 'unmark' || step === 'cancel') volume.marked = false;
    if (step === 'cancel' && !crashes()) volume.stage = 'serving';
    if (step === 'unready') volume.stage = 'unready';
    if (step === 'close' || step === 'closeButLocal') volume.stage = 'closed';
    if (step === 'close' && !crashes()) volume.marked = volume.records === 0;
    if (step === 'deleteVolume') {
      assert.equal(volume.records, 0, `seed ${seed}: deleted a volume with records`);
      assert.ok(ordinal > 0 || deleting, `seed ${seed}: scaling deleted the first volume`);
      slot.volume = undefined;
    }
  }

  function tick(faulty: boolean) {
    for (const [ordinal, slot] of slots.entries()) {
      const { volume, pod } = slot;
      if (!pod && ordinal < count) {
        slot.volume ??= { stage: 'serving', records: 0, marked: false };
        slot.pod = { answers: false, finisher: false };
      }
      if (!pod || !volume) continue;
      if (sinkUp && pod.answers && random.chance(0.5)) volume.records = 0;
      if (pod.answers && !pod.finisher && (application || volume.stage !== 'closed'))
        volume.records += random.below(2);
      pod.answers ||= random.chance(0.5);
      const stops = !pod.finisher && ordinal >= count && random.chance(0.5);
      if (stops || (faulty && random.chance(0.05))) slot.pod = undefined;
    }
    const steps = new Map<number, Step>();
    for (const [ordinal, slot] of slots.entries()) {
      const { volume, pod } = slot;
      const view: ReplicaView = {
        ordinal,
        deleting,
        wanted: ordinal < wanted,
        counted: ordinal < count,
        pod:
          pod && !pod.finisher
            ? { started: pod.answers, ready: volume?.stage === 'serving', application }
            : undefined,
        finisher: pod?.finisher ? 'current' : undefined,
        claim: volume && 'bound',
        mark: volume?.marked ? 'empty' : undefined,
        phase: phaseOf(slot),
        sinks: sinkUp ? 'caughtUp' : 'failing',
      };
      const step = nextStep(view, random.below(10_000));
      if (step === 'release' && !application)
        assert.equal(volume?.records ?? 0, 0, `seed ${seed}: released too early`);
      steps.set(ordinal, step);
      take(step, slot, ordinal, faulty);
    }
    count = nextCount(count, wanted, steps);
  }

  for (let round = 0; round < 300; round++) {
    if (random.chance(0.06)) wanted = random.below(ORDINALS + 1);
    if (random.chance(0.05)) sinkUp = !sinkUp;
    // Someone scales the StatefulSet down by hand.
    if (random.chance(0.005)) count = random.below(count + 1);
    tick(true);
  }
  [sinkUp, deleting] = [true, random.chance(0.3)];
  if (deleting) wanted = 0;
  for (let round = 0; round < 200; round++) tick(false);

  assert.equal(count, wanted, `seed ${seed}`);
  for (const [ordinal, slot] of slots.entries()) {
    if (ordinal < wanted)
      assert.deepEqual([phaseOf(slot), slot.volume?.marked], ['serving', false], `seed ${seed}`);
    else if (ordinal === 0 && !deleting)
      assert.deepEqual([slot.pod, slot.volume?.records], [undefined, 0], `seed ${seed}`);
    else assert.deepEqual([slot.pod, slot.volume], [undefined, undefined], `seed ${seed}`);
  }
  return taken;
}

test('no volume with records is deleted, and once the faults stop every drain ends', () => {
  const taken = new Set(Array.from({ length: 300 }, (_, seed) => [...run(seed)]).flat());
  assert.equal(taken.size, 12, `the runs took only ${[...taken].join()}`);
});

const leaving: ReplicaView = {
  ordinal: 1,
  wanted: false,
  counted: true,
  deleting: false,
  claim: 'bound',
  sinks: 'failing',
};
const pod = { started: true, ready: false, application: false };

test('the intake closes only after the Service has let go of the pod', () => {
  assert.equal(nextStep({ ...leaving, pod: { ...pod, ready: true }, phase: 'unready' }, 10_000), 'wait');
  assert.equal(nextStep({ ...leaving, pod, phase: 'unready' }, 1000), 'wait');
  assert.equal(nextStep({ ...leaving, pod, phase: 'unready' }, 3000), 'close');
});

test('a replica with a backlog, or one that runs but is silent, is waited for without end', () => {
  assert.equal(nextStep({ ...leaving, pod, phase: 'draining' }, 1e9), 'close');
  assert.equal(nextStep({ ...leaving, pod }, 1e9), 'wait');
});

test('a pod that cannot start hands its volume to a finisher', () => {
  assert.equal(nextStep({ ...leaving, pod: { ...pod, started: false } }, 120_000), 'release');
  assert.equal(nextStep({ ...leaving, counted: false }, 0), 'startFinisher');
});

test('a volume that holds something else is kept, and looked at again after an edit', () => {
  assert.equal(nextStep({ ...leaving, counted: false, deleting: true, mark: 'keep' }, 0), 'keepVolume');
  assert.equal(nextStep({ ...leaving, counted: false, mark: 'stale' }, 0), 'startFinisher');
});

test('an application that outruns its sink is stopped in the end, but not while the sink is down', () => {
  const busy: ReplicaView = { ...leaving, pod: { ...pod, application: true }, phase: 'draining' };
  assert.equal(nextStep({ ...busy, sinks: 'working' }, 10_000), 'wait');
  assert.equal(nextStep({ ...busy, sinks: 'working' }, 60_000), 'release');
  assert.equal(nextStep(busy, 1e9), 'wait');
});

test('a replica without a volume is let go once its log is in the bucket, and needs no finisher', () => {
  const pod = { started: true, ready: false, application: false };
  const leaving = {
    ordinal: 1,
    wanted: false,
    counted: true,
    deleting: false,
    volumeless: true,
    sinks: 'failing',
  } as const;
  const steps = (['serving', 'unready', 'draining', 'drained', undefined] as const).map((phase) =>
    nextStep({ ...leaving, pod, phase }, 5000),
  );
  assert.deepEqual(steps, ['unready', 'close', 'close', 'release', 'wait']);
  assert.equal(nextStep({ ...leaving, counted: false }, 0), 'none');
  assert.equal(nextStep({ ...leaving, wanted: true, pod, phase: 'serving' }, 0), 'none');
});
