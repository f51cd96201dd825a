import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { DEBT_BYTES_MAX, POOL_BATCHES_MAX, QUEUE_DEPTH } from '../../../sidecar/ingress/connection-queue.ts';
import { localDisk } from '../../../sidecar/disk/disk.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { openDeadLetter } from '../../../sidecar/record/dead-letter.ts';
import { compileSteps } from '../../../sidecar/steps/steps.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { until } from '../../support/wait.ts';
import { defer, type Scope, scratchDirectory } from '../../support/weir.ts';

async function open(scope: Scope, options = {}) {
  const engine = await testEngine(scratchDirectory(scope), { termLength: 1 << 20, ...options });
  defer(scope, () => engine.log.close());
  return engine;
}

test('a round makes one claim for all connections, and starts with another each time', async (t) => {
  const engine = await open(t);
  const clients = ['a', 'b', 'c'].map((name) => ({ name, ...connect(engine) }));
  for (let round = 0; round < 3; round++) {
    await Promise.all(
      clients.flatMap(({ name, write }) => [write('topic', name), write('topic', name.toUpperCase())]),
    );
  }
  assert.equal(readValues(engine.log.reader(0)).join(''), 'aAbBcC' + 'bBcCaA' + 'cCaAbB');
  assert.deepEqual(engine.ingress.drainer.counts, { rounds: 3, claims: 3, blockedPushes: 0 });
});

test('a full queue parks its producer, which is woken, and cannot lengthen the round', async (t) => {
  const engine = await open(t);
  const label = new Label({ name: 'topic', contentType: '' });
  const batches = new Set();
  let [pushed, settled] = [0, 0];
  const pushAll = () => {
    while (!queue.blocked && pushed < 1000) {
      const batch = queue.open('topic', 1);
      assert.ok(batch);
      batches.add(batch);
      batch.beginRun(label);
      batch.addRecord(Buffer.from('greedy'));
      queue.push(batch, pushed++);
    }
  };
  const queue = engine.ingress.intake({ ack: 'durable' }).connect<number>({
    settle: (token) => assert.equal(token, settled++),
    resume: pushAll,
  });
  pushAll();
  assert.equal(pushed, QUEUE_DEPTH);
  assert.deepEqual(engine.ingress.drainer.queueDepths(), { sum: QUEUE_DEPTH, max: QUEUE_DEPTH });
  await connect(engine).write('topic', 'modest');
  await until('all have settled', () => settled === 1000);
  assert.equal(readValues(engine.log.reader(0)).indexOf('modest'), QUEUE_DEPTH);
  assert.ok(batches.size <= POOL_BATCHES_MAX, `${batches.size} buffers were used`);
  assert.ok(engine.ingress.drainer.counts.blockedPushes > 0);
});

test('a closed connection is pruned only after its queue is stored', async (t) => {
  const engine = await open(t);
  const intake = engine.ingress.intake({ ack: 'durable' });
  const queue = intake.connect({ settle() {}, resume() {} });
  const batch = queue.open('topic', 4);
  assert.ok(batch);
  batch.beginRun(new Label({ name: 'topic', contentType: '' }));
  batch.addRecord(Buffer.from('last'));
  queue.push(batch, 0);
  queue.close();
  assert.equal(intake.connections, 1);
  await until('it is pruned', () => intake.connections === 0);
  assert.deepEqual(readValues(engine.log.reader(0)), ['last']);
  assert.deepEqual([engine.admission.inFlightBytes, engine.ingress.pooledBytes], [0, 0]);
});

test("a connection owes each sink's copy, is blocked alone, and goes on when the sinks take it", async (t) => {
  const engine = await open(t);
  const cursors = engine.ledger.configure(
    [
      { name: 'a', topics: ['owed'] },
      { name: 'b', topics: ['owed'] },
    ],
    [],
  );
  const [debtor, other] = [connect(engine, { ack: 'delivered' }), connect(engine, { ack: 'delivered' })];
  const written = debtor.write('owed', 'x'.repeat(DEBT_BYTES_MAX / 2));
  assert.equal(debtor.queue.blocked, false);
  assert.equal((await other.write('free', 'no sink waits for this')).refusal, undefined);
  assert.deepEqual([debtor.queue.blocked, other.queue.blocked], [true, false]);
  cursors[0].advance(engine.log.durablePosition, new Map());
  assert.equal(debtor.queue.unsettled, 1);
  cursors[1].advance(engine.log.durablePosition, new Map());
  assert.equal((await written).refusal, undefined);
  assert.deepEqual([debtor.queue.blocked, debtor.resumes], [false, 1]);
});

test("a caller's wait for delivery ends in a refusal, and a pull source's does not", async (t) => {
  let nowMs = 1;
  const engine = await open(t, { now: () => nowMs });
  engine.ledger.configure([{ name: 'down' }], []);
  const pull = connect(engine, { ack: 'delivered' });
  void pull.write('topic', 'pulled');
  const pushed = connect(engine, { ack: 'delivered', timeoutMs: 1000 }).write('topic', 'pushed');
  await until('both are durable', () => readValues(engine.log.reader(0)).length === 2);
  nowMs += 1000;
  engine.ingress.review();
  assert.equal((await pushed).refusal?.code, 'timeout');
  assert.equal(pull.queue.unsettled, 1);
});

test('a large request is stored as sub-blocks within the byte budget, and appears all at once', async (t) => {
  const engine = await open(t);
  const values = Array.from({ length: 3000 }, (_, index) => `${index}`.padEnd(1000));
  const seen = new Set<number>();
  engine.log.onDurable(() => seen.add(readValues(engine.log.reader(0)).length));
  await connect(engine).write('topic', ...values);
  assert.deepEqual([...seen], [0, values.length]);
  const reader = engine.log.reader(0);
  for (let entry = reader.next(); entry; entry = reader.next()) {
    assert.ok(entry.end - entry.start <= engine.admission.budget.bytes);
  }
  assert.deepEqual(readValues(engine.log.reader(0)), values);
});

test('bytes in flight are bounded, with room kept for small requests and for one huge one', async (t) => {
  const engine = await open(t, { inFlightBytesMax: 4 << 20 });
  const { queue } = connect(engine);
  const huge = queue.open('topic', 8 << 20);
  assert.ok(huge);
  queue.abandon(huge);
  let admitted = 0;
  while (queue.open('topic', 1 << 20)) admitted++;
  assert.deepEqual([admitted, queue.refusal.code], [2, 'held']);
  assert.ok(queue.open('topic', 100));
});

test('a failed write refuses its callers and holds the gate until the disk works again', async (t) => {
  let broken = false;
  const disk = {
    ...localDisk,
    open(...parameters: Parameters<typeof localDisk.open>) {
      if (broken) throw new Error('EIO');
      return localDisk.open(...parameters);
    },
  };
  const engine = await open(t, { disk });
  const client = connect(engine, { ack: 'durable', timeoutMs: 1000 });
  broken = true;
  assert.equal((await client.write('topic', 'first')).refusal?.code, 'failed');
  assert.match((await client.write('topic', 'second')).refusal?.message ?? '', /disk/);
  assert.equal(engine.log.durablePosition, 0);
  broken = false;
  engine.log.maintain();
  await engine.log.flush();
  await nextTurn();
  assert.equal((await client.write('topic', 'third')).refusal, undefined);
});

test('with the terms full and the log unwritable, every waiting caller is refused, in order', async (t) => {
  let broken = true;
  const openFile = (...parameters: Parameters<typeof localDisk.open>) => {
    if (broken && parameters[0].includes('segment')) throw new Error('EIO');
    return localDisk.open(...parameters);
  };
  const engine = await open(t, { disk: { ...localDisk, open: openFile }, termLength: 1 << 16 });
  const [caller, pull] = [connect(engine, { ack: 'durable', timeoutMs: 1000 }), connect(engine)];
  const values = ['small', 'x'.repeat(400_000), ...Array.from({ length: 2 * QUEUE_DEPTH }, () => 'queued')];
  const outcomes: string[] = [];
  for (const [index, value] of values.entries())
    void caller.write('topic', value).then(({ refusal }) => outcomes.push(`${index} ${refusal?.code}`));
  const pulled = pull.write('topic', 'pulled');
  await until('all are refused', () => outcomes.length === values.length, 5000);
  assert.deepEqual(
    outcomes,
    values.map((_, index) => `${index} failed`),
  );
  assert.deepEqual([caller.queue.blocked, pull.queue.unsettled], [false, 1]);

  broken = false;
  engine.log.maintain();
  assert.equal((await pulled).refusal, undefined);
  assert.equal((await caller.write('topic', 'again')).refusal, undefined);
  assert.deepEqual(readValues(engine.log.reader(0)), ['small', values[1], 'pulled', 'again']);
  assert.deepEqual(
    [outcomes.length, engine.ingress.unsettled, engine.admission.inFlightBytes],
    [values.length, 0, 0],
  );
});

test('what the steps make too large is refused to a caller, and else its records become dead letters', async (t) => {
  const engine = await open(t, { sizeBytes: 4 << 20, termLength: 1 << 16 });
  const limits = { recordBytes: 1 << 20, requestBytes: 8 << 20, connections: 1, streams: 1 };
  const steps = [{ split: 'value' }, { map: `'${'x'.repeat(4000)}'` }];
  engine.ingress.steps = compileSteps(steps, limits, 256 << 20);
  const list = (length: number) => JSON.stringify(Array(length).fill(1));
  const values = [list(40), list(600), list(3)];
  const write = (options: Parameters<typeof connect>[1]) =>
    connect(engine, options).write('topic', ...values);
  assert.equal((await write({ ack: 'durable', timeoutMs: 1000 })).refusal?.code, 'tooLarge');
  assert.equal((await write({ ack: 'durable' })).refusal, undefined);
  const letters: string[] = [];
  let kept = 0;
  const reader = engine.log.reader(0);
  for (let entry = reader.next(); entry; entry = reader.next()) {
    while (entry.nextRun()) {
      if (entry.label.name === 'topic') kept += entry.runRecordCount;
      else if (entry.nextRecord()) {
        const { cause, original } = openDeadLetter(entry.record());
        assert.match(cause.reason, /the steps make more than/);
        letters.push(String(original.value));
      }
    }
  }
  assert.deepEqual([kept, letters], [43, [values[1]]]);
});
