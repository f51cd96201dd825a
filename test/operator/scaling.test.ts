import assert from 'node:assert/strict';
import { test } from 'node:test';
import { observe } from '../../operator/scaling/observe.ts';
import { type Random, seeded } from '../support/random.ts';
import { CAPACITY, simulate, type World } from './simulation.ts';

const SEEDS = Number(process.env.WEIR_TEST_SEEDS ?? 5);

function scenario(
  name: string,
  world: (random: Random) => Omit<World, 'seed'>,
  check: (run: ReturnType<typeof simulate>, world: World) => void,
  seeds = SEEDS,
) {
  test(name, () => {
    for (let seed = 1; seed <= seeds; seed++) {
      const chosen = { seed, ...world(seeded(-seed)) };
      const run = simulate(chosen);
      try {
        check(run, chosen);
      } catch (cause) {
        throw new Error(`seed ${seed}: the counts were ${run.counts().join(', ')}`, { cause });
      }
    }
  });
}

const isRising = (counts: number[]) =>
  counts.every((count, index) => index === 0 || count > counts[index - 1]);

function assertFits(count: number, load: number) {
  const pressure = (100 * load) / (count * CAPACITY);
  assert.ok(
    pressure <= 80 && (100 * load) / ((count - 1) * CAPACITY) >= 55,
    `${count} replicas at ${pressure}`,
  );
}

scenario(
  'an idle pipeline stays at its minimum',
  (random) => ({
    minutes: 10,
    load: () => 0,
    settings: { minReplicas: 1 + random.below(5), targetPressure: 10 },
  }),
  ({ counts }, { settings }) => assert.equal(Math.max(...counts()), settings?.minReplicas),
);

scenario(
  'it grows within two minutes, settles where the load fits, and shrinks after',
  (random) => {
    const load = CAPACITY * (1 + random.fraction() * 6);
    return {
      minutes: 25,
      load: (minute) => (minute >= 1 && minute < 20 ? load : 0),
      spreadSeconds: 1 + random.below(60),
    };
  },
  ({ at, counts }, world) => {
    assert.ok(at(3).count > 1);
    // The last step may be one replica too many, since a saturated replica does not say by how much.
    assert.ok(isRising(counts(0, 20).slice(0, -1)) && Math.max(...counts()) <= at(19).count + 1);
    assertFits(at(19).count, world.load(19));
    assert.equal(at(24).count, 1);
  },
);

scenario(
  'replicas that take minutes to start cause no oscillation',
  (random) => ({
    minutes: 60,
    load: () => 4 * CAPACITY,
    startSeconds: 60 + random.below(240),
    settings: { scaleInDelay: '15s' },
  }),
  ({ at, counts }) => {
    assert.ok(isRising(counts()));
    assertFits(at(59).count, 4 * CAPACITY);
  },
);

scenario(
  'it climbs to 200 replicas and comes back',
  () => ({ minutes: 27, load: (minute) => (minute < 24 ? 170 * CAPACITY : 2 * CAPACITY) }),
  ({ at, counts }) => {
    assert.ok(isRising(counts(0, 24)));
    assert.deepEqual([at(23).count, at(23).reason], [200, 'AtMaximum']);
    assertFits(at(26.5).count, 2 * CAPACITY);
  },
  1,
);

scenario(
  'a sink of fixed capacity is blamed, and tried again after ever longer waits',
  (random) => {
    const capacity = 100 + random.below(400);
    // The surplus is small, so that a replica on trial can soon deliver its backlog and leave.
    return {
      minutes: 90,
      load: () => capacity * 1.3,
      sinkCapacity: () => capacity,
      throttles: random.chance(0.5),
      settings: { maxReplicas: 8 },
    };
  },
  ({ at, counts, timeline }) => {
    assert.ok(Math.max(...counts()) <= 2);
    assert.equal(at(89).reason, 'SinkLimited');
    const tries = timeline
      .filter(({ count }, index) => count > (timeline[index - 1]?.count ?? 1))
      .map(({ minute }) => minute);
    assert.ok(
      tries.length >= 4 && isRising(tries.slice(1).map((minute, index) => minute - tries[index])),
      tries.join(),
    );
  },
);

scenario(
  'it stops near where the sink stops gaining, and goes on once the sink can take more',
  (random) => ({
    minutes: 70,
    load: () => 20 * CAPACITY,
    sinkCapacity: (minute) => (minute < 25 ? 5 * CAPACITY : Infinity),
    throttles: random.chance(0.5),
  }),
  ({ at, counts }) => {
    assert.ok(Math.max(...counts(0, 25)) <= 12);
    assert.equal(at(24).reason, 'SinkLimited');
    assertFits(at(69).count, 20 * CAPACITY);
  },
);

scenario(
  'while a sink is down the count is held, whatever the load does',
  () => ({
    minutes: 20,
    replicas: 4,
    load: (minute) => (minute < 5 ? 2.8 : minute < 10 ? 9 : 0) * CAPACITY,
    sinkCapacity: (minute) => (minute < 2 ? Infinity : 0),
  }),
  ({ at, counts }) => assert.deepEqual([counts(), at(19).reason], [[4], 'SinkDown']),
);

scenario(
  'with a bucket, a sink that is down adds no replica and keeps none that the intake does not need',
  () => ({
    minutes: 20,
    replicas: 4,
    replicated: true,
    load: (minute) => (minute < 5 ? 2.8 : minute < 10 ? 9 : 0.3) * CAPACITY,
    sinkCapacity: (minute) => (minute < 2 ? Infinity : 0),
  }),
  ({ at, counts }) => assert.deepEqual([counts(0, 10), at(13).count, at(19).reason], [[4], 1, 'SinkDown']),
);

scenario(
  'a replica that runs out of CPU gets help at the next look of the HPA, and steady load keeps it',
  (random) => {
    const load = CAPACITY * (1 + 0.2 * random.fraction());
    return { minutes: 30, load: (minute) => (minute >= 1.1 ? load : 0) };
  },
  ({ at, counts }) => assert.deepEqual([at(1.3).count, counts()], [2, [1, 2]]),
);

scenario(
  'a replica that does not answer is not read as idle',
  (random) => {
    const silent = random.below(4);
    return {
      minutes: 15,
      replicas: 4,
      load: () => 0,
      isSilent: (ordinal, minute) => ordinal === silent && minute < 10,
    };
  },
  ({ at, counts }) => assert.deepEqual([counts(0, 10), at(14).count], [[4], 1]),
);

scenario(
  'a replica that stays silent does not keep the others from getting help',
  () => ({ minutes: 20, replicas: 3, load: () => 6 * CAPACITY, isSilent: (ordinal) => ordinal === 0 }),
  ({ at }) => assert.ok(at(19).count >= 7),
);

scenario(
  'replicas that no node takes are asked for once, and let go with the load',
  () => ({ minutes: 30, nodesFit: 2, load: (minute) => (minute < 25 ? 9 * CAPACITY : 0) }),
  ({ counts }) =>
    assert.deepEqual(
      counts().filter((count, index) => index < 3 || count === 1),
      [1, 2, 3, 1],
    ),
);

scenario(
  'it asks for no more replicas than the source has partitions',
  () => ({ minutes: 20, replicasUsefulMax: 4, load: () => 9 * CAPACITY }),
  ({ at, counts }) => assert.deepEqual([Math.max(...counts()), at(19).reason], [4, 'SourceLimited']),
);

scenario(
  'a burst that ends before the new replica runs does not keep it',
  () => ({ minutes: 5, startSeconds: 40, load: (minute) => (minute < 1 ? 3 * CAPACITY : 0) }),
  ({ counts }) => assert.deepEqual(counts(0, 4), [1, 2, 1]),
);

test("a replica that works on a broker's lag has load, though no batch of it is acknowledged yet", () => {
  const isLoaded = (lagRecords: number) => {
    const samples = [0, 15_000].map((atMs) => ({
      atMs,
      report: {
        startedAt: '',
        scalingPressure: 100,
        scaling: { parts: { cpu: 0, inFlight: 0, refusals: 0 } },
        sources: [{ name: 'in', acceptedRecords: 0, refusedRequests: 0, lagRecords }],
        sinks: [
          {
            name: 'out',
            state: 'ok' as const,
            deliveredRecords: atMs,
            busy: 1,
            lagRecords: 5000,
            lagBytes: 0,
          },
        ],
      },
    }));
    return observe(15_000, [{ samples, heardAtMs: 15_000, staying: true, unschedulable: false }]).replicas[0]
      .loaded;
  };
  assert.deepEqual([isLoaded(60_000), isLoaded(0)], [true, false]);
});
