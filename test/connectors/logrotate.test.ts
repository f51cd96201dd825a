import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { install } from '../servers/logrotate.ts';
import { run } from '../support/connectors.ts';
import { Load } from '../support/load.ts';
import { until } from '../support/wait.ts';
import { freePort, scratchDirectory, startWeir } from '../support/weir.ts';

const ROTATIONS = 25;

test('logrotate with compress, under load, loses no acknowledged line', async (t) => {
  const [logrotate, port, directory, out] = [
    await install(),
    await freePort(),
    scratchDirectory(t),
    scratchDirectory(t),
  ];
  const [path, config] = [join(out, 'events.ndjson'), join(directory, 'logrotate.conf')];
  writeFileSync(config, `${path} {\n rotate 1000\n compress\n nocreate\n missingok\n}\n`, { mode: 0o644 });
  const weir = await startWeir(
    t,
    { sources: [{ name: 'web', http: { port } }], sinks: [{ name: 'out', file: { path } }] },
    { env: { NODE_OPTIONS: `--import ${join(import.meta.dirname, 'logrotate/slow-writes.ts')}` } },
  );
  const load = new Load(t, [port]);
  await until(
    `there are ${ROTATIONS} rotated files`,
    async () => {
      await load.progress(5);
      await run(t, logrotate, ['--force', '--state', join(directory, 'state'), config]);
      return readdirSync(out).length > ROTATIONS;
    },
    110_000,
  );
  await load.stop();
  await until('all is written', async () => (await weir.status()).sinks[0].lagRecords === 0);

  const lines = new Set(
    readdirSync(out).flatMap((name) => {
      const bytes = readFileSync(join(out, name));
      return (name.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString().split('\n');
    }),
  );
  const acknowledged = load.requests.flatMap((request) => (request.acknowledged ? request.records : []));
  assert.ok(acknowledged.length >= 5 * ROTATIONS);
  assert.equal(acknowledged.filter((record) => !lines.has(record)).length, 0, 'lines that are in no file');
});
