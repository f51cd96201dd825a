import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import fsPromises, { open } from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { outputsOnVolume } from '../../../../sidecar/sdk/output-files.ts';
import { until } from '../../../support/wait.ts';
import { defer, scratchDirectory } from '../../../support/weir.ts';
import { openSink, Rig, recordOf } from '../../delivery/rig.ts';

const SPEC = { file: { path: 'out/events.ndjson' } };

/** Opens the sink, sends the values, and closes it again. */
async function writeOnce(directory: string, ...values: string[]) {
  const cleanUps: (() => unknown)[] = [];
  const sink = await openSink({ after: (cleanUp) => cleanUps.push(cleanUp) }, SPEC, directory);
  try {
    await sink.send(
      values.map((value) => recordOf(value)),
      new AbortController().signal,
    );
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

test('a line that a crash cut short is cut off, however long', async (t) => {
  const directory = scratchDirectory(t);
  const path = join(directory, SPEC.file.path);
  await writeOnce(directory, '1', '2');
  appendFileSync(path, `{"torn":"${'x'.repeat(200_000)}`);
  await writeOnce(directory, '3');
  assert.equal(readFileSync(path, 'utf8'), '1\n2\n3\n');
});

test("the unfinished last line of someone else's file is kept", async (t) => {
  const directory = scratchDirectory(t);
  mkdirSync(join(directory, 'out'));
  writeFileSync(join(directory, SPEC.file.path), 'mine');
  await writeOnce(directory, '1');
  assert.equal(readFileSync(join(directory, SPEC.file.path), 'utf8'), 'mine\n1\n');
});

test('the cursor waits for the sync, and lines whose sync failed are written anew, once', async (t) => {
  const directory = scratchDirectory(t);
  const probe = await open(join(directory, 'probe'), 'w');
  const datasync = t.mock.method(Object.getPrototypeOf(probe), 'datasync', () =>
    Promise.reject(new Error('EIO')),
  );
  await probe.close();
  const rig = new Rig(t).start(await openSink(t, SPEC, directory));
  rig.append(['1', '2']);
  const { message } = await until('the sync fails', () => rig.sender.health().lastError);
  assert.match(message, /^cannot write .*events.ndjson: EIO$/);
  assert.equal(rig.position, 0);
  datasync.mock.restore();
  await rig.drained();
  assert.equal(readFileSync(join(directory, SPEC.file.path), 'utf8'), '1\n2\n');
});

test('a write that runs out of room half way leaves no part of a line', (t) => {
  const directory = scratchDirectory(t);
  const script = `
    import { LineFile } from ${JSON.stringify(import.meta.resolve('../../../../sidecar/connectors/file/line-file.ts'))};
    const file = LineFile.acquire(process.cwd() + '/lines', process.cwd());
    await file.append(Buffer.from('1\\n'));
    await file.append(Buffer.alloc(100000, 'long\\n')).catch((error) => console.log(error.message));
    await file.append(Buffer.from('2\\n'));
    await file.release();`;
  const args = [
    '-c',
    'ulimit -f 8 && exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    script,
  ];
  assert.match(execFileSync('sh', args, { cwd: directory, encoding: 'utf8' }), /cannot write .*EFBIG/);
  assert.equal(readFileSync(join(directory, 'lines'), 'utf8'), '1\n2\n');
});

test('a file that is renamed, emptied or deleted goes on under its path', async (t) => {
  const directory = scratchDirectory(t);
  const path = join(directory, SPEC.file.path);
  const rig = new Rig(t).start(await openSink(t, SPEC, directory));
  const rotations = [
    () => {},
    () => renameSync(path, `${path}.1`),
    () => truncateSync(path),
    () => rmSync(join(directory, 'out'), { recursive: true }),
  ];
  for (const [round, rotate] of rotations.entries()) {
    rotate();
    rig.append([String(round)]);
    await rig.drained();
    assert.equal(readFileSync(path, 'utf8'), `${round}\n`);
  }
});

test('a rotation is noticed between inode numbers that are one double', async (t) => {
  const directory = scratchDirectory(t);
  const path = join(directory, SPEC.file.path);
  const probe = await open(join(directory, 'probe'), 'w');
  const inodes: string[] = [];
  for (const owner of [fsPromises, Object.getPrototypeOf(probe)]) {
    const { stat } = owner;
    t.mock.method(owner, 'stat', async function (this: unknown, ...args: unknown[]) {
      const stats = await stat.apply(this, args);
      if (!inodes.includes(`${stats.ino}`)) inodes.push(`${stats.ino}`);
      const ino = 2n ** 63n + BigInt(inodes.indexOf(`${stats.ino}`));
      return Object.assign(stats, { ino: typeof stats.ino === 'bigint' ? ino : Number(ino) });
    });
  }
  await probe.close();
  syncBuiltinESMExports();
  defer(t, () => {
    t.mock.restoreAll();
    syncBuiltinESMExports();
  });
  const sink = await openSink(t, SPEC, directory);
  await sink.send([recordOf('1')], t.signal);
  renameSync(path, `${path}.1`);
  writeFileSync(path, '');
  await sink.send([recordOf('2')], t.signal);
  assert.equal(readFileSync(path, 'utf8'), '2\n');
});

test('two sinks that name one file never mix their lines', async (t) => {
  const directory = scratchDirectory(t);
  const rigs = [new Rig(t), new Rig(t)];
  for (const [index, rig] of rigs.entries()) {
    for (let count = 0; count < 50; count++) rig.append([String(index).repeat(100_000)]);
    rig.start(await openSink(t, SPEC, directory));
  }
  for (const rig of rigs) await rig.drained();
  const lines = readFileSync(join(directory, SPEC.file.path), 'utf8').split('\n');
  assert.deepEqual([lines.length, new Set(lines).size], [101, 3]);
});

test('output stays known after its sink is gone, until it is taken off the volume', async (t) => {
  const directory = scratchDirectory(t);
  assert.deepEqual(outputsOnVolume(directory, [SPEC.file.path]), []);
  await writeOnce(directory, '1');
  assert.deepEqual(outputsOnVolume(directory, [import.meta.filename]), [SPEC.file.path]);
  const copy = scratchDirectory(t);
  cpSync(directory, copy, { recursive: true });
  assert.deepEqual(outputsOnVolume(copy, []), [SPEC.file.path]);
  rmSync(join(directory, SPEC.file.path));
  assert.deepEqual(outputsOnVolume(directory, []), []);
});

test('the outputs on the volume can be listed when descriptors have run out', (t) => {
  const script = `
    import { openSync, writeFileSync } from 'node:fs';
    import { addOutput, outputsOnVolume } from ${JSON.stringify(import.meta.resolve('../../../../sidecar/sdk/output-files.ts'))};
    writeFileSync('lines', '1');
    await addOutput(process.cwd(), process.cwd() + '/lines');
    const { stdout } = process;
    try { for (;;) openSync('lines'); } catch (error) { stdout.write(error.code); }
    stdout.write(' ' + outputsOnVolume(process.cwd(), []));`;
  const args = [
    '-c',
    'ulimit -n 64 && exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    script,
  ];
  assert.equal(execFileSync('sh', args, { cwd: scratchDirectory(t), encoding: 'utf8' }), 'EMFILE lines');
});

test("a path that names one of Weir's own files is refused", async (t) => {
  for (const path of ['cursors', 'dead', 'drain/x', 'out/../identity', 'log/00000000000000000000.segment']) {
    await assert.rejects(openSink(t, { file: { path } }), /is a name that Weir uses for its own files/);
  }
});
