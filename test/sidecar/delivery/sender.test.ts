// The sender's arithmetic, on a clock that the test turns. http-sink.test.ts has its rules over real sockets.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Label, type LogRecord } from '../../../sidecar/record/entry.ts';
import { EntryReader } from '../../../sidecar/record/entry-reader.ts';
import { backoffMs } from '../../../sidecar/base/backoff.ts';
import type { SendResult, Sink } from '../../../sidecar/sdk/sink.ts';
import { seeded } from '../../support/random.ts';
import { EVENTS, ManualClock, numbered, Rig, UNSELECTED } from './rig.ts';

const DELIVERED: SendResult = { outcome: 'delivered' };

function sinkOf(send: Sink['send'], limits: Partial<Sink> = {}): Sink {
  return {
    concurrency: 4,
    batchRecordsMax: 100,
    batchBytesMax: 65_536,
    send,
    close: async () => {},
    ...limits,
  };
}

test('the back-off starts at 100 ms, has jitter, and never passes 5 s', () => {
  assert.deepEqual([backoffMs(1, () => 0), backoffMs(1, () => 1), backoffMs(2, () => 0)], [100, 200, 200]);
  assert.deepEqual([backoffMs(9999, () => 0), backoffMs(9999, () => 1)], [2500, 5000]);
});

test('under random failures, each record is settled once, in key order, or is waiting when the cursor passes it', async (t) => {
  for (let seed = 1; seed <= 60; seed++) {
    const random = seeded(seed);
    const clock = new ManualClock();
    const rig = new Rig(t);
    const unsettled = new Map<string, number>();
    const lastOfKey = new Map<string, number>();
    const sendingKeys = new Set<string>();
    const faults: string[] = [];
    const isBad = ({ value }: LogRecord) => Number(value) % 17 === 0;
    const settle = (record: LogRecord) => {
      if (!unsettled.delete(String(record.value))) faults.push(`${String(record.value)} was settled twice`);
    };
    const send: Sink['send'] = async (records) => {
      const keys = new Set(records.flatMap(({ key }) => key?.toString() ?? []));
      if ([...keys].some((key) => sendingKeys.has(key))) faults.push('a key is in two sends');
      for (const key of keys) sendingKeys.add(key);
      await clock.sleep(random.below(30));
      for (const key of keys) sendingKeys.delete(key);
      if (random.chance(0.1)) throw new Error('broken');
      if (random.chance(0.15)) return { outcome: 'retry', reason: 'busy', overloaded: true };
      const rejected = records.flatMap((record, index) => (isBad(record) ? { index, reason: 'bad' } : []));
      if (rejected.length > 0 && random.chance(0.7)) return { outcome: 'rejected', reason: 'bad' };
      for (const record of records.filter((each) => !isBad(each))) {
        const key = record.key?.toString();
        if (key && Number(record.value) < (lastOfKey.get(key) ?? 0)) faults.push(`${key} is out of order`);
        if (key) lastOfKey.set(key, Number(record.value));
        settle(record);
      }
      return { outcome: 'delivered', rejected };
    };
    rig.start(
      sinkOf(send, { concurrency: random.pick([1, 2, 8]), batchRecordsMax: random.pick([1, 3, 50]) }),
      {
        clock,
        random: random.fraction,
        heldBytesMax: random.pick([1, 2000, 1e6]),
        async writeDeadLetters(letters) {
          await clock.sleep(3);
          if (random.chance(0.2)) throw new Error('the disk is full');
          for (const { record } of letters) settle(record);
          if (!letters.every(({ record }) => isBad(record)))
            faults.push('a good record became a dead letter');
        },
        onAdvance() {
          const waiting = new Set(rig.waiting());
          if ([...unsettled].some(([value, position]) => position < rig.position && !waiting.has(value)))
            faults.push('the cursor is early');
        },
      },
    );
    let serial = 0;
    const someKey = () => (random.chance(0.6) ? { key: Buffer.from(`key-${random.below(5)}`) } : undefined);
    for (let entries = 0; entries < 20; entries++) {
      rig.write((writer) => {
        for (let runs = 1 + random.below(3); runs > 0; runs--) {
          const label = random.pick([EVENTS, UNSELECTED, new Label({ name: 'b', contentType: '' })]);
          writer.beginRun(label, someKey());
          for (let records = random.below(8); records > 0; records--) {
            writer.addRecord(Buffer.from(String(++serial)), someKey());
            if (label !== UNSELECTED) unsettled.set(String(serial), rig.endPosition);
          }
        }
      });
      await clock.run(random.below(40));
    }
    await clock.run(3_600_000);
    assert.deepEqual(
      {
        faults,
        left: unsettled.size,
        lag: [rig.lagRecords, rig.lagBytes],
        at: rig.position,
        timers: clock.pending,
      },
      { faults: [], left: 0, lag: [0, 0], at: rig.endPosition, timers: 0 },
      `seed ${seed}`,
    );
  }
});

test('a sink gets each record exactly as the log holds it', async (t) => {
  const random = seeded(3);
  const clock = new ManualClock();
  const rig = new Rig(t);
  const bytes = () => random.bytes(random.pick([0, 1, 50, 3000]));
  const attributes = () =>
    random.chance(0.5)
      ? undefined
      : {
          key: random.chance(0.5) ? bytes() : undefined,
          contentType: random.pick([undefined, 'text/é']),
          headers: Array.from(
            { length: random.below(3) },
            () => ['né', random.chance(0.8) ? bytes() : null] as const,
          ),
        };
  const expected: LogRecord[] = [];
  for (let count = 0; count < 50; count++) {
    const position = rig.write((writer) => {
      for (let runs = 0; runs < 3; runs++) {
        writer.beginRun(
          new Label({ name: random.pick(['a', 'b']), contentType: 'a/b' }),
          attributes(),
          0,
          count,
        );
        for (let left = random.below(5); left > 0; left--)
          writer.addRecord(random.chance(0.9) ? bytes() : null, attributes());
      }
    });
    const stored = rig.entries.get(position) as Buffer;
    const entry = new EntryReader().wrap(stored, 0, stored.length, position);
    while (entry.nextRun()) while (entry.nextRecord()) expected.push(entry.record());
  }
  let seen = 0;
  const send: Sink['send'] = async (records) => {
    assert.deepEqual(records, expected.slice(seen, seen + records.length));
    seen += records.length;
    return DELIVERED;
  };
  rig.start(sinkOf(send, { concurrency: 1 }), { clock });
  await clock.run(100);
  assert.deepEqual([rig.sender.health().lastError, seen], [undefined, expected.length]);
});

test('a stuck sink holds a bounded part of an entry of a million records', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  const one = Buffer.from('1');
  rig.write((writer) => {
    writer.beginRun(EVENTS);
    for (let count = 0; count < 1_000_000; count++) writer.add(one, 0, 1);
  });
  // With concurrency to spare, all that it holds is in sends, and can be counted.
  let taken = 0;
  const open = Promise.withResolvers<void>();
  const send: Sink['send'] = (records) => {
    taken += records.length;
    return open.promise.then(() => DELIVERED);
  };
  rig.start(sinkOf(send, { concurrency: 10_000, batchRecordsMax: 1000 }), { clock, heldBytesMax: 1 << 20 });
  await clock.run(1000);
  assert.ok(taken > 10_000 && taken < 40_000, `${taken} records are held`);
  assert.equal(rig.position, 0);
  open.resolve();
  await clock.run(10_000);
  assert.equal(taken, 1_000_000);
  await rig.drained();
});

test('it yields while it skips a long backlog, and moves the cursor over it', async (t) => {
  const rig = new Rig(t);
  for (let count = 0; count < 200; count++) rig.append([Buffer.alloc(200_000)], undefined, UNSELECTED);
  const positions: number[] = [];
  rig.start(sinkOf(() => assert.fail('nothing is selected')));
  while (rig.position < rig.endPosition) {
    await new Promise(setImmediate);
    positions.push(rig.position);
  }
  assert.ok(new Set(positions).size >= 8, `${positions.length} turns`);
});

test("a stream's records go in order without a key", async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  const random = seeded(1);
  const seen: string[] = [];
  rig.append(
    numbered(30),
    undefined,
    new Label({ space: 'stream', name: 'chat', contentType: 'text/plain' }),
  );
  const send: Sink['send'] = async ([record]) => {
    await clock.sleep(random.below(50));
    seen.push(String(record.value));
    return DELIVERED;
  };
  rig.start(sinkOf(send, { batchRecordsMax: 1 }), { clock });
  await clock.run(10_000);
  assert.deepEqual(seen, numbered(30));
});

test('a sink that names every record as rejected is slowed like one that rejects every batch', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  rig.append(numbered(5000));
  const send: Sink['send'] = async (records) => ({
    outcome: 'delivered',
    rejected: records.map((_, index) => ({ index, reason: 'no' })),
  });
  rig.start(sinkOf(send), { clock });
  await clock.run(20_000);
  assert.equal(rig.sender.health().state, 'suspect');
  assert.ok(rig.deadLetters.length > 55 && rig.deadLetters.length < 70, `${rig.deadLetters.length} in 20 s`);
});

test('a record that was partly taken is kept whole, never sent again, and casts no suspicion', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  let sends = 0;
  const send: Sink['send'] = async () => {
    sends++;
    return { outcome: 'delivered', rejected: [{ index: 0, reason: 'one item' }], partly: true };
  };
  rig.append(numbered(200));
  rig.start(sinkOf(send, { batchRecordsMax: 1, divide: (record) => [record, record] }), { clock });
  await clock.run(100);
  assert.deepEqual([sends, rig.deadLetters.length, rig.sender.health().state], [200, 200, 'ok']);
});

test('busy shows a saturated sink, not a lightly used one, and falls to zero when idle', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  rig.start(
    sinkOf(() => clock.sleep(50).then(() => DELIVERED)),
    { clock },
  );
  for (let step = 0; step < 500; step++) {
    rig.append(numbered(1));
    await clock.run(10);
  }
  assert.ok(rig.sender.health().busy < 0.1);
  for (let step = 0; step < 100; step++) {
    rig.append(numbered(1000));
    await clock.run(100);
  }
  assert.ok(rig.sender.health().busy > 0.95);
  await clock.run(20_000);
  assert.deepEqual([rig.sender.health().busy, rig.sender.health().state, clock.pending], [0, 'ok', 0]);
});

test('a sink is throttled while some sends pass, down when none does or all hang, and then ok', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  let sends = 0;
  let answer = async (): Promise<SendResult> =>
    sends++ % 2 ? DELIVERED : { outcome: 'retry', reason: '429', overloaded: true };
  rig.start(
    sinkOf(() => answer(), { batchRecordsMax: 1, concurrency: 1 }),
    { clock },
  );
  const stateAfter = async (durationMs: number) => {
    await clock.run(durationMs);
    return rig.sender.health().state;
  };
  rig.append(numbered(200));
  for (let look = 0; look < 10; look++) assert.equal(await stateAfter(777), 'throttled');
  assert.ok(rig.sender.health().busy > 0.9);
  answer = () => Promise.reject(new Error('refused'));
  assert.equal(await stateAfter(3000), 'down');
  answer = async () => DELIVERED;
  assert.equal(await stateAfter(10_000), 'ok');
  answer = () => new Promise(() => {});
  rig.append(numbered(1));
  assert.equal(await stateAfter(1000), 'ok');
  assert.equal(await stateAfter(20_000), 'down');
});

test('a sender that retires finishes the entry it has begun, so that its successor repeats nothing', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  const seen: string[] = [];
  const send: Sink['send'] = async (records) => {
    await clock.sleep(10);
    seen.push(...records.map(({ value }) => String(value)));
    return DELIVERED;
  };
  for (let from = 0; from < 500; from += 100) rig.append(numbered(100, from));
  const sink = sinkOf(send, { batchRecordsMax: 7 });
  rig.start(sink, { clock, heldBytesMax: 2000 });
  await clock.run(15);
  await Promise.all([rig.sender.retire(new AbortController().signal), clock.run(1000)]);
  assert.ok(rig.position > 0 && rig.position < rig.endPosition);
  rig.start(sink, { clock });
  await clock.run(1000);
  assert.deepEqual(seen.sort(), numbered(500).sort());
});

test('a log that cannot be read just now holds the sink, which goes on by itself', async (t) => {
  const clock = new ManualClock();
  const rig = new Rig(t);
  const failures: unknown[] = [];
  rig.append(numbered(3));
  rig.readError = Object.assign(new Error('too many open files'), { code: 'EMFILE', syscall: 'open' });
  rig.start(
    sinkOf(async () => DELIVERED),
    { clock, fail: (error) => failures.push(error) },
  );
  await clock.run(60_000);
  const { state, lastError } = rig.sender.health();
  assert.deepEqual([state, rig.position, failures.length], ['down', 0, 0]);
  assert.match(lastError?.message ?? '', /^cannot read the log.*too many open files/);

  rig.readError = undefined;
  await clock.run(6000);
  assert.deepEqual([rig.sender.health().state, rig.position, clock.pending], ['ok', rig.endPosition, 0]);

  rig.readError = new Error('a malformed run');
  rig.append(numbered(1));
  await clock.run(10);
  assert.deepEqual(failures, [rig.readError]);
});
