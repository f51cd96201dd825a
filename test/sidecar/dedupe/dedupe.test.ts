import assert from 'node:assert/strict';
import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { RememberedIds } from '../../../sidecar/dedupe/dedupe.ts';
import { localDisk } from '../../../sidecar/disk/disk.ts';
import { Label } from '../../../sidecar/record/entry.ts';
import { readValues, SILENT, testEngine } from '../../support/engine.ts';
import { scratchDirectory } from '../../support/weir.ts';

const WINDOW_MS = 60_000;

/** The real log and ingress, with a source whose records are their own ids. */
async function open(dataDirectory: string, idsMax = 10_000) {
  const engine = await testEngine(dataDirectory);
  const clock = { aheadMs: 0 };
  const now = () => Date.now() + clock.aheadMs;
  const dedupe = new RememberedIds({
    log: engine.log,
    disk: localDisk,
    dataDirectory,
    idsMax,
    logger: SILENT,
    now,
  });
  engine.ingress.dedupe = dedupe;
  const scopes = { a: dedupe.scope('a', WINDOW_MS), b: dedupe.scope('b', WINDOW_MS) };
  await dedupe.ready;
  type Write = { id: string; scope: 'a' | 'b'; isNew: boolean; done(isNew: boolean): void };
  /** Resolves to whether it was stored. Each call has a connection of its own. */
  const send = (id: string, scope: Write['scope'] = 'a', ack: 'durable' | 'delivered' = 'durable') =>
    new Promise<boolean>((done) => {
      const queue = engine.ingress.intake({ ack }).connect<Write>({
        sequence(write, batch) {
          write.isNew = !scopes[write.scope].isRepeat(write.id);
          if (!write.isNew) batch.clear();
        },
        settle: (write) => write.done(write.isNew),
        resume() {},
      });
      const batch = queue.open('t', id.length);
      assert.ok(batch);
      batch.beginRun(new Label({ name: 't', contentType: 'text/plain' }));
      batch.addRecord(Buffer.from(id));
      queue.push(batch, { id, scope, isNew: false, done });
      queue.close();
    });
  return { engine, log: engine.log, dedupe, clock, send };
}

test('a repeat in the same round is dropped, and answered only once its original is durable', async (t) => {
  const { log, send } = await open(scratchDirectory(t));
  const answers = ['x', 'x', 'x'].map(async (id) => [
    await send(id),
    readValues(log.reader(0)).includes('x'),
  ]);
  assert.deepEqual((await Promise.all(answers)).map(String).sort(), [
    'false,true',
    'false,true',
    'true,true',
  ]);
  assert.equal(await send('x', 'b'), true);
  await log.close();
});

test("a pull source's repeat is not acknowledged as delivered while a sink is owed its original", async (t) => {
  const { engine, log, send } = await open(scratchDirectory(t));
  engine.ledger.configure([{ name: 'down' }], []);
  await send('x');
  let isAcknowledged = false;
  const repeat = send('x', 'a', 'delivered').finally(() => (isAcknowledged = true));
  await send('y');
  engine.ingress.review();
  await send('z');
  assert.equal(isAcknowledged, false);
  engine.ledger.configure([], ['down']);
  engine.ingress.review();
  assert.equal(await repeat, false);
  await log.close();
});

test('an id lasts for its window from the first time, which a repeat does not prolong', async (t) => {
  const { log, send, clock } = await open(scratchDirectory(t));
  assert.equal(await send('x'), true);
  clock.aheadMs = WINDOW_MS / 2;
  assert.equal(await send('x'), false);
  clock.aheadMs = WINDOW_MS;
  assert.deepEqual([await send('x'), await send('x')], [true, false]);
  await log.close();
});

test('at the bound the largest scope forgets its oldest, and expired ids leave the disk', async (t) => {
  const directory = scratchDirectory(t);
  const { log, send, dedupe, clock } = await open(directory, 10);
  await send('quiet', 'b');
  for (let n = 0; n < 30; n++) await send(`${n}`);
  assert.deepEqual(
    [await send('quiet', 'b'), await send('29'), await send('21'), await send('20')],
    [false, false, false, true],
  );
  assert.equal(dedupe.scopes.get('a')?.forgotten, 22);
  await dedupe.save(log.durablePosition);
  assert.equal(readdirSync(join(directory, 'dedupe')).length, 3);
  clock.aheadMs = WINDOW_MS;
  await log.close();
  assert.deepEqual(readdirSync(join(directory, 'dedupe')), ['index.state']);
});

test('files that lag the log, lead it or are damaged never drop a record that is not stored', async (t) => {
  const [directory, early] = [scratchDirectory(t), scratchDirectory(t)];
  const session = async (where: string, ...ids: string[]) => {
    const { log, send } = await open(where);
    const stored = [];
    for (const id of ids) if (await send(id)) stored.push(id);
    await log.close();
    return stored;
  };
  const copyIds = (from: string, to: string) => {
    rmSync(join(to, 'dedupe'), { recursive: true });
    cpSync(join(from, 'dedupe'), join(to, 'dedupe'), { recursive: true });
  };
  await session(directory, 'one');
  cpSync(directory, early, { recursive: true });
  await session(directory, 'two', 'three');
  const late = scratchDirectory(t);
  cpSync(directory, late, { recursive: true });

  copyIds(early, directory);
  assert.deepEqual(await session(directory, 'one', 'two', 'three'), []);

  copyIds(late, early);
  // New records take the positions that the files gave to "two" and "three".
  assert.deepEqual(await session(early, 'one', 'two', 'four', 'five'), ['two', 'four', 'five']);
  assert.deepEqual(await session(early, 'two', 'three'), ['three']);

  writeFileSync(join(late, 'dedupe/index.state'), 'damaged');
  assert.deepEqual(await session(late, 'one', 'three', 'four'), ['four']);
});
