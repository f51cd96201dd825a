// The promise of every store's sink, under everything that can go wrong at once.
import assert from 'node:assert/strict';
import { cpSync, renameSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { seeded } from '../../support/random.ts';
import { until } from '../../support/wait.ts';
import type { Scope } from '../../support/weir.ts';
import { serialRecords, startPipeline } from './pipeline.ts';

export interface StoreUnderTest {
  /** The sink's fields, which differ for each edition in ways that would cut or name its batches anew. */
  sink(edition: number): object;
  env?: Record<string, string>;
  /** The `serial` of every record that it holds, as often as it holds it. */
  serials(): Promise<number[]>;
  /** Each time that the store has answered a write, `loses` says whether Weir never gets that answer. */
  loseReplies(loses: () => boolean): void;
  /** Kills it and starts it again. */
  restart?(): Promise<unknown>;
  /** The pipeline's `log.bucket`. With it, each kill also loses the disk. */
  logBucket?: object;
}

const EVENTS = [
  'kill',
  'killOnReply',
  'edit',
  'rename',
  'killOnReply',
  'restartStore',
  'editWhileDown',
  'stop',
] as const;
const DRAIN_MS_MAX = 100_000;

/** One round has each event once. */
export async function checkExactlyOnce(scope: Scope, store: StoreUnderTest, rounds = 1, seed = 1) {
  const random = seeded(seed);
  let [edition, name] = [0, 'out'];
  const sink = () => ({ name, ...store.sink(edition) });
  const pipeline = await startPipeline(scope, sink(), {
    env: store.env,
    spec: { log: { bucket: store.logBucket } },
  });
  const { weir } = pipeline;

  let [replies, lostReplies, lossShare] = [0, 0, 0.2];
  let onReply: (() => void) | undefined;
  store.loseReplies(() => {
    const loses = onReply !== undefined || random.chance(lossShare);
    onReply?.();
    onReply = undefined;
    replies++;
    if (loses) lostReplies++;
    return loses;
  });

  // A request that fails is not sent again, so its records may be stored, but only once.
  const acknowledged: number[] = [];
  let nextSerial = 0;
  const postSome = async () => {
    const [first, count] = [nextSerial, 1 + random.below(40)];
    nextSerial += count;
    await pipeline.post(serialRecords(first, count), random.pick(['orders', 'clicks']));
    for (let serial = first; serial < first + count; serial++) acknowledged.push(serial);
  };
  let isPosting = true;
  scope.after(() => (isPosting = false));
  const posting = (async () => {
    while (isPosting) await Promise.all([postSome().catch(() => {}), sleep(25)]);
  })();

  const kill = async () => {
    await weir.kill();
    if (store.logBucket) rmSync(weir.dataDirectory, { recursive: true });
  };
  // The store has the batch, and Weir will never learn of it.
  const killOnReply = () =>
    new Promise((resolve) => {
      onReply = () => resolve(kill());
    });
  const happen = {
    kill: () => kill().then(() => weir.start()),
    killOnReply: () => killOnReply().then(() => weir.start()),
    stop: () => weir.stop().then(() => weir.start()),
    restartStore: () => store.restart?.(),
    edit: () => (edition++, pipeline.edit(sink())),
    rename: () => ((name = `out-${replies}`), pipeline.edit(sink())),
    async editWhileDown() {
      await killOnReply();
      edition++;
      pipeline.configure(sink());
      await weir.start();
    },
  };
  for (let round = 0; round < rounds; round++) {
    for (const event of EVENTS) {
      const before = replies;
      await until(`the store answers before "${event}"`, () => replies > before + 1, DRAIN_MS_MAX);
      await sleep(random.below(60));
      await happen[event]();
    }
  }
  isPosting = false;
  await posting;
  lossShare = 0;

  const assertHeld = async (serials: number[]) => {
    await pipeline.delivered(DRAIN_MS_MAX);
    const times = new Map<number, number>();
    for (const serial of await store.serials()) times.set(serial, (times.get(serial) ?? 0) + 1);
    assert.deepEqual(
      serials.filter((serial) => !times.has(serial)),
      [],
      'lost',
    );
    assert.deepEqual(
      [...times].filter(([, count]) => count > 1),
      [],
      'stored twice',
    );
    const { deadLetters, removedSinks } = await weir.status();
    assert.deepEqual([deadLetters.records, removedSinks], [0, []]);
  };
  await assertHeld(acknowledged);
  assert.ok(acknowledged.length > 100 && lostReplies >= 3 * rounds);

  const counts = { acknowledged: acknowledged.length, lostReplies };
  if (store.logBucket) return counts;

  // A restored directory uses the same positions again, here for records of the very same size.
  const copy = `${weir.dataDirectory}.copy`;
  const firstNew = 10_000_000;
  await weir.stop();
  cpSync(weir.dataDirectory, copy, { recursive: true });
  for (const first of [firstNew, firstNew + 100]) {
    await weir.start();
    await pipeline.post(serialRecords(first, 100));
    acknowledged.push(...Array.from({ length: 100 }, (_, at) => first + at));
    await assertHeld(acknowledged);
    await weir.stop();
    rmSync(weir.dataDirectory, { recursive: true });
    if (first === firstNew) renameSync(copy, weir.dataDirectory);
  }
  return counts;
}
