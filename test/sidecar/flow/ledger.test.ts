import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesGlob } from '../../../sidecar/base/glob.ts';
import { selects } from '../../../sidecar/flow/selection.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { connect, readValues, testEngine } from '../../support/engine.ts';
import { seeded } from '../../support/random.ts';
import { until } from '../../support/wait.ts';
import { scratchDirectory } from '../../support/weir.ts';

test('a flooding producer is refused while a quiet one is admitted, also after a restart', async (t) => {
  const directory = scratchDirectory(t);
  for (const round of ['first', 'after a restart']) {
    const engine = await testEngine(directory, { sizeBytes: 2 << 20 });
    engine.ledger.configure([{ name: 'down' }], []);
    const client = connect(engine);
    const flood = () => client.write('flood', 'x'.repeat(round === 'first' ? 40_000 : 100_000));
    let refusals: unknown[] = [];
    while (refusals.length === 0 || refusals.includes(undefined)) {
      refusals = (await Promise.all(Array.from({ length: 10 }, flood))).map(({ refusal }) => refusal?.code);
      assert.equal((await client.write('quiet', 'hello')).refusal, undefined, round);
    }
    assert.equal(refusals[0], 'overShare', round);
    assert.deepEqual(
      engine.backlog.debtors(2).map(({ producer }) => producer),
      ['flood', 'quiet'],
    );
    assert.equal(engine.gate.held, false);
    await engine.log.close();
  }
});

test('many light producers fill the log until the gate holds, and delivery opens it', async (t) => {
  const engine = await testEngine(scratchDirectory(t), { sizeBytes: 1 << 20 });
  const [cursor] = engine.ledger.configure([{ name: 'slow' }], []);
  const client = connect(engine);
  const write = (index: number) => client.write(`topic-${index}`, 'x'.repeat(index < 40 ? 15_000 : 1000));
  let index = 0;
  while (!(await write(index)).refusal) index++;
  assert.match((await write(index)).refusal?.message ?? '', /the gate is held/);
  assert.equal(cursor.lagRecords, index);
  cursor.advance(engine.log.durablePosition, new Map());
  assert.equal((await write(index)).refusal, undefined);
  assert.equal((await client.write('huge', 'x'.repeat(1 << 20))).refusal?.code, 'tooLarge');
  await engine.log.close();
});

test('a removed sink keeps its backlog, over a restart too, until it is discarded', async (t) => {
  const directory = scratchDirectory(t);
  const first = await testEngine(directory);
  first.ledger.configure([{ name: 'old' }, { name: 'unused', topics: ['other'] }], []);
  await connect(first).write('topic', 'one', 'two');
  const [renamed] = first.ledger.configure([{ name: 'new' }], []);
  assert.deepEqual(readValues(first.log.reader(renamed.position)), ['one', 'two']);
  renamed.advance(first.log.durablePosition, new Map());
  await first.log.close();

  const { ledger, log } = await testEngine(directory);
  ledger.configure([{ name: 'new' }], []);
  const lags = () =>
    ledger.cursors.map(({ selection, removed, lagRecords }) => [selection.name, removed, lagRecords]);
  assert.deepEqual(lags(), [
    ['new', false, 0],
    ['old', true, 2],
  ]);
  assert.equal(ledger.neededPosition, 0);
  ledger.configure([{ name: 'new' }], ['old']);
  assert.deepEqual(lags(), [['new', false, 0]]);
  assert.equal(ledger.neededPosition, log.durablePosition);
  await log.close();
});

test('a rename and a discard in one edit leave the backlog to the new sink, and release a waiting source', async (t) => {
  const engine = await testEngine(scratchDirectory(t));
  const { ledger, log } = engine;
  ledger.configure([{ name: 'old' }, { name: 'gone' }], []);
  const written = connect(engine, { ack: 'delivered' }).write('topic', 'one');
  await until('it is durable', () => log.durablePosition > 0);
  const [renamed] = ledger.configure([{ name: 'new' }], ['old', 'gone']);
  assert.deepEqual(readValues(log.reader(renamed.position)), ['one']);
  renamed.advance(log.durablePosition, new Map());
  assert.equal((await written).refusal, undefined);
  await log.close();
});

test('globs match as the equivalent regular expression does', () => {
  const random = seeded(1);
  const word = (letters: string) =>
    Array.from({ length: random.below(7) }, () => random.pick(letters.split(''))).join('');
  for (let trial = 0; trial < 5000; trial++) {
    const [glob, text] = [word('ab*?'), word('ab')];
    const pattern = new RegExp(`^${glob.replaceAll('?', '.').replaceAll('*', '.*')}$`);
    assert.equal(matchesGlob(glob, text), pattern.test(text), `${glob} on ${text}`);
  }
});

test('a sink takes dead letters only by name, and a replay only if it is the target', () => {
  const label = (name: string, others = {}) => new Label({ name, contentType: '', ...others });
  const labels = [
    label('a'),
    label('a', { space: 'stream' }),
    label('_dead'),
    label('a', { target: 'other' }),
  ];
  const taken = (selection: object) => labels.map((each) => selects({ name: 'sink', ...selection }, each));
  assert.deepEqual(taken({}), [true, true, false, false]);
  assert.deepEqual(taken({ topics: ['*'] }), [true, false, false, false]);
  assert.deepEqual(taken({ topics: ['_dead'], streams: ['a'] }), [false, true, true, false]);
});
