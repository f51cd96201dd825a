import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import type { Engine } from '../../../sidecar/ingress/engine.ts';
import { openStoppedLog } from '../../../sidecar/log/inspect.ts';
import { SEGMENT_HEADER_BYTES } from '../../../sidecar/log/segments.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { seeded } from '../../support/random.ts';
import { type Scope, scratchDirectory } from '../../support/weir.ts';

const OPTIONS = { sizeBytes: 2 << 20 };
const SINKS = [{ name: 'dead', topics: ['rare'] }];
const isRare = (value: string) => value.startsWith('rare');

/** Fills most of a log, and compacts it. `before` is a copy of the segments as they were. */
async function compactedLog(scope: Scope, seed: number) {
  const [directory, before, random] = [scratchDirectory(scope), scratchDirectory(scope), seeded(seed)];
  const engine = await testEngine(directory, OPTIONS);
  engine.ledger.configure(SINKS, []);
  engine.log.retention.compacts = false;
  // Several connections, so that the chunks of large requests lie among other entries and across segments.
  const clients = Array.from({ length: 3 }, () => connect(engine, { ack: 'durable', ungated: true }));
  while (engine.log.durablePosition < 1_600_000) {
    const write = (client: (typeof clients)[number]) => {
      const topic = random.chance(0.2) ? 'rare' : 'busy';
      return client.write(
        topic,
        `${topic} ${random.below(1e9)}`.padEnd(random.below(random.pick([100, 5000, 60_000]))),
      );
    };
    await Promise.all(clients.map(write));
  }
  const owed = readValues(engine.log.reader(0)).filter(isRare);
  cpSync(join(directory, 'log'), before, { recursive: true });
  engine.log.retention.compacts = true;
  engine.log.maintain();
  await engine.log.retention.idle();
  const compacted = engine.log.segments.all.filter(({ tableBytes }) => tableBytes);
  assert.ok(compacted.length > 0 && engine.log.segments.storedBytes < 1_200_000);
  await engine.ledger.save();
  await engine.log.close();
  return { directory, before, owed, compacted, runId: engine.log.runs.current.id };
}

async function reopened<Result>(directory: string, read: (engine: Engine) => Result) {
  const engine = await testEngine(directory, OPTIONS);
  try {
    return read(engine);
  } finally {
    await engine.log.close();
  }
}

const owedAndDamage = ({ log }: Engine) => [readValues(log.reader(0)).filter(isRare), log.damage.bytes];

function flipBit(path: string, offset: number) {
  const bytes = readFileSync(path);
  bytes[offset] ^= 1;
  writeFileSync(path, bytes);
}

test('compaction keeps exactly what is owed readable, and what it frees is no damage', async (t) => {
  for (let seed = 1; seed <= 4; seed++) {
    const { directory, owed } = await compactedLog(t, seed);
    assert.deepEqual(await reopened(directory, owedAndDamage), [owed, 0]);
    const stopped = await openStoppedLog(directory);
    assert.deepEqual([readValues(stopped.reader()).filter(isRare), stopped.damage.size], [owed, 0]);
    stopped.close();
  }
});

test('segments that a crash left beside their replacement give no record twice', async (t) => {
  const { directory, before, owed } = await compactedLog(t, 5);
  const present = readdirSync(join(directory, 'log'));
  const removed = readdirSync(before).filter((name) => !present.includes(name));
  assert.ok(removed.length > 1);
  // They are removed oldest first, so the newest are the ones that can be left.
  for (const name of removed.toSorted().toReversed()) {
    cpSync(join(before, name), join(directory, 'log', name));
    assert.deepEqual(await reopened(directory, owedAndDamage), [owed, 0]);
  }
});

test('damage to a compacted segment costs no record, unless it is in the record', async (t) => {
  const { directory, owed, compacted, runId } = await compactedLog(t, 6);
  const [{ path, basePosition, tableBytes = 0 }] = compacted;
  for (const offset of [20, SEGMENT_HEADER_BYTES, SEGMENT_HEADER_BYTES + 17]) {
    flipBit(path, offset);
    assert.deepEqual(await reopened(directory, owedAndDamage), [owed, 0]);
    assert.equal(await reopened(directory, ({ log }) => log.runs.at(basePosition).id), runId);
    flipBit(path, offset);
  }
  flipBit(path, SEGMENT_HEADER_BYTES + tableBytes + 40);
  const [left, damagedBytes] = await reopened(directory, owedAndDamage);
  assert.deepEqual(left, owed.slice(1));
  assert.notEqual(damagedBytes, 0);
});

test('what a sink gets again after a crash has no hole that compaction made', async (t) => {
  const directory = scratchDirectory(t);
  const engine = await testEngine(directory, OPTIONS);
  const [, live] = engine.ledger.configure([...SINKS, { name: 'live', topics: ['busy'] }], []);
  await engine.ledger.save();
  const client = connect(engine, { ack: 'durable', ungated: true });
  const sent: string[] = [];
  const writeBusy = (length: number) => {
    sent.push(`busy ${sent.length}`.padEnd(length));
    return client.write('busy', sent[sent.length - 1]);
  };
  // The other sink needs nearly all of the first segment, so this record stays.
  await writeBusy(10);
  for (let count = 0; count < 40; count++) await client.write('rare', 'rare'.padEnd(4000));
  while (engine.log.durablePosition < 1_600_000) await writeBusy(4000);
  live.advance(engine.log.durablePosition, new Map());
  engine.log.maintain();
  await engine.log.retention.idle();
  assert.ok(engine.log.segments.all.some(({ tableBytes }) => tableBytes));
  const crashed = scratchDirectory(t);
  cpSync(directory, crashed, { recursive: true });
  await engine.log.close();

  const again = await reopened(crashed, ({ log, ledger }) =>
    readValues(log.reader(ledger.named('live')?.position ?? 0)).filter((value) => !isRare(value)),
  );
  // With a hole, a key's last record to arrive could be an old one.
  assert.deepEqual(
    again.map((value) => value.trim()),
    sent.slice(sent.length - again.length).map((value) => value.trim()),
  );
});
