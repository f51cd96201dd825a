import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { localDisk } from '../../../sidecar/disk/disk.ts';
import { SEGMENT_HEADER_BYTES } from '../../../sidecar/log/segments.ts';
import { seal } from '../../../sidecar/disk/state-file.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { seeded } from '../../support/random.ts';
import { until } from '../../support/wait.ts';
import { type Scope, scratchDirectory } from '../../support/weir.ts';

const VALUES = Array.from(
  { length: 30 },
  (_, index) => `${index} ${'abc'.repeat(index === 12 ? 9000 : index * 9)}`,
);

/** A data directory as a clean stop leaves it, and a copy as a power cut after the last ack would. */
async function written(scope: Scope) {
  const [stopped, cut] = [scratchDirectory(scope), scratchDirectory(scope)];
  const engine = await testEngine(stopped, { sizeBytes: 2 << 20 });
  engine.ledger.configure([{ name: 'sink' }], []);
  const client = connect(engine);
  const positions: number[] = [];
  for (const value of VALUES) positions.push((await client.write('topic', value)).position);
  cpSync(stopped, cut, { recursive: true });
  await engine.log.close();
  return { stopped, cut, positions, endPosition: engine.log.durablePosition };
}

const segmentOf = (directory: string) =>
  join(directory, 'log', readdirSync(join(directory, 'log')).sort()[0]);

function edit(path: string, change: (bytes: Buffer) => unknown) {
  const bytes = readFileSync(path);
  change(bytes);
  writeFileSync(path, bytes);
}

/** Opens it, checks that it takes a new record, and returns the old ones. */
async function reopen(directory: string) {
  const engine = await testEngine(directory, { sizeBytes: 2 << 20 });
  await connect(engine).write('topic', 'new');
  const values = readValues(engine.log.reader(0));
  assert.equal(values.pop(), 'new');
  const damagedBytes = engine.log.damage.bytes;
  if (damagedBytes > 0) {
    await until('a copy is kept', () =>
      localDisk.list(join(directory, 'damaged')).some((name) => name.endsWith('.bytes')),
    );
  }
  await engine.log.close();
  return { values, damagedBytes };
}

test('a flipped bit anywhere costs at most its request, and is counted', async (t) => {
  const { stopped, cut, endPosition } = await written(t);
  const random = seeded(1);
  let losses = 0;
  for (let trial = 0; trial < 40; trial++) {
    const directory = scratchDirectory(t);
    cpSync(trial % 2 ? stopped : cut, directory, { recursive: true });
    // The first trials aim at the segment's header and a frame's; the last request is a torn tail to a cut.
    const offset =
      trial < 4
        ? 20 + trial
        : SEGMENT_HEADER_BYTES + (trial < 12 ? (trial - 4) * 4 : random.below(endPosition - 900));
    edit(segmentOf(directory), (bytes) => (bytes[offset] ^= 1 << random.below(8)));
    const { values, damagedBytes } = await reopen(directory);
    const lost = VALUES.filter((value) => !values.includes(value));
    assert.deepEqual(
      values,
      VALUES.filter((value) => value !== lost[0]),
      `offset ${offset}`,
    );
    assert.equal(damagedBytes > 0, lost.length > 0, `offset ${offset}`);
    losses += lost.length;
  }
  assert.ok(losses > 20);
});

test('random garbage over a segment never yields a record that was not written', async (t) => {
  const { cut, endPosition } = await written(t);
  for (let seed = 0; seed < 15; seed++) {
    const random = seeded(seed);
    const directory = scratchDirectory(t);
    cpSync(cut, directory, { recursive: true });
    edit(segmentOf(directory), (bytes) => {
      const spot = () => SEGMENT_HEADER_BYTES + 32 * random.below(endPosition / 32);
      random.bytes(random.below(600)).copy(bytes, spot());
      // Whole frames of this very log, in the wrong place.
      bytes.copy(bytes, spot(), SEGMENT_HEADER_BYTES, SEGMENT_HEADER_BYTES + 1024);
    });
    const { values } = await reopen(directory);
    assert.deepEqual(
      values,
      VALUES.filter((value) => values.includes(value)),
      `seed ${seed}`,
    );
    assert.ok(values.length >= 15);
  }
});

test('a torn tail is cut off, and is no damage', async (t) => {
  const { cut, positions } = await written(t);
  edit(segmentOf(cut), (bytes) => bytes.fill(0, SEGMENT_HEADER_BYTES + positions[29] + 100));
  assert.deepEqual(await reopen(cut), { values: VALUES.slice(0, 29), damagedBytes: 0 });
});

test('a damaged last request after a clean stop is damage, and its position is not used again', async (t) => {
  const { stopped, positions, endPosition } = await written(t);
  edit(segmentOf(stopped), (bytes) => (bytes[SEGMENT_HEADER_BYTES + positions[29] + 100] ^= 1));
  assert.deepEqual(await reopen(stopped), {
    values: VALUES.slice(0, 29),
    damagedBytes: endPosition - positions[29],
  });
});

test('a missing or damaged identity or cursor file is rebuilt, toward delivering again', async (t) => {
  const { stopped } = await written(t);
  for (const spoil of [rmSync, (path: string) => edit(path, (bytes) => (bytes[5] ^= 4))]) {
    const first = await testEngine(stopped);
    first.ledger.configure([{ name: 'sink' }], [])[0].advance(first.log.durablePosition, new Map());
    await first.log.close();
    spoil(join(stopped, 'identity'));
    spoil(join(stopped, 'cursors'));
    const { log, ledger } = await testEngine(stopped);
    const [cursor] = ledger.configure([{ name: 'sink' }], []);
    assert.equal(log.id, first.log.id);
    assert.deepEqual(readValues(log.reader(cursor.position)), VALUES);
    assert.equal(cursor.lagRecords, VALUES.length);
    await log.close();
  }
});

test('a newer format is refused, and nothing is changed', async (t) => {
  const { cut } = await written(t);
  const snapshot = (directory: string) =>
    readdirSync(directory, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => [entry.name, readFileSync(join(entry.parentPath, entry.name))]);
  for (const [magic, pathIn] of [
    ['WEIR', (directory: string) => join(directory, 'identity')],
    ['WSEG', segmentOf],
    ['WCUR', (directory: string) => join(directory, 'cursors')],
  ] as const) {
    const directory = scratchDirectory(t);
    cpSync(cut, directory, { recursive: true });
    writeFileSync(pathIn(directory), seal({ magic, version: 3 }, Buffer.from('{}')));
    const before = snapshot(directory);
    await assert.rejects(testEngine(directory), /format version 3.*run a newer Weir/);
    assert.deepEqual(snapshot(directory), before);
  }
});
