// `weir check --connect`. The contract suite in test/connectors/ tries each kind against its server.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { runCommand } from '../support/command.ts';
import { freePort, startWeir, Weir } from '../support/weir.ts';

function fileOf(t: TestContext, spec: object) {
  const weir = new Weir(t, 0, {});
  weir.configure(spec);
  return weir;
}

test('it names each part that cannot be reached, and exits 1', async (t) => {
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;
  const keys = { accessKeyId: { env: 'KEY' }, secretAccessKey: { env: 'KEY' } };
  const named = (kinds: object) =>
    Object.entries(kinds).map(([kind, fields]) => ({ name: kind, [kind]: fields }));
  const sources = named({
    http: { port: await freePort(), tls: { cert: { env: 'UNSET' }, key: { env: 'KEY' } } },
    kafka: { brokers: [address], topics: ['a'] },
    redis: { url: `redis://${address}`, streams: ['a'] },
    poll: { url },
  });
  const sinks = named({
    http: { url },
    grpc: { address },
    otlp: { endpoint: url },
    kafka: { brokers: [address] },
    postgres: { url: `postgres://weir:hidden@${address}/app`, columns: { env: 'value.env' } },
    clickhouse: { url },
    elasticsearch: { url, index: 'a' },
    s3: { url: 's3://lake', endpoint: url, ...keys },
    file: { path: 'blocked/out.ndjson' },
  });
  const { file, directory } = fileOf(t, {
    sources,
    sinks,
    log: { bucket: { url: 's3://log', endpoint: url, ...keys } },
  });
  writeFileSync(join(directory, 'blocked'), '');
  const args = ['check', '--connect', '--data-dir', directory, file];
  const { code, stdout, stderr } = await runCommand(t, args, undefined, { KEY: 'hidden' });
  assert.deepEqual([code, stdout, stderr.includes('hidden')], [1, '', false]);
  const failures = stderr.split('\n').filter((line) => line.includes(' failed: '));
  assert.equal(failures.length, sources.length + sinks.length + 1, stderr);
  const expected = (line: string) =>
    line.includes('source "http"')
      ? /UNSET is not set/
      : line.includes('sink "file"')
        ? /is a file/
        : /ECONNREFUSED/;
  for (const line of failures) assert.match(line, expected(line));
});

test('it passes beside a running pipeline, and stores nothing there or here', async (t) => {
  const [port, grpcPort] = [await freePort(), await freePort()];
  const sources = [
    { name: 'web', http: { port } },
    { name: 'rpc', grpc: { port: grpcPort } },
  ];
  const running = await startWeir(t, { sources });
  const sinks = [
    { name: 'a', http: { url: `http://127.0.0.1:${port}/v1/ingest/a` } },
    { name: 'b', grpc: { address: `127.0.0.1:${grpcPort}` } },
    { name: 'c', otlp: { endpoint: `http://127.0.0.1:${port}` } },
    { name: 'd', file: { path: 'out/d.ndjson' } },
  ];
  const { file, dataDirectory } = fileOf(t, { sources, sinks });
  const { code, stdout, stderr } = await runCommand(t, [
    'check',
    '--connect',
    '--data-dir',
    dataDirectory,
    file,
  ]);
  assert.equal(code, 0, stderr);
  assert.match(stdout, /source "web": TCP port \d+ is in use[^]*sink "d": .* can be written\n.*: ok\n$/);
  assert.equal(existsSync(dataDirectory), false);
  assert.deepEqual(
    (await running.status()).sources.map((source) => source.acceptedRecords),
    [0, 0],
  );
});

test('without it, an expression in `columns` is still compiled', async (t) => {
  const sinks = [
    { name: 'a', postgres: { url: 'postgres://127.0.0.1/app', columns: { total: 'valeu.total' } } },
  ];
  const { code, stderr } = await runCommand(t, [
    'check',
    fileOf(t, { sources: [{ name: 'in', http: {} }], sinks }).file,
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /sinks\[0\]\.postgres\.columns\.total: .*valeu/);
});
