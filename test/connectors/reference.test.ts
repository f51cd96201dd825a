// Runs the examples that open the reference pages: each page's pipeline, and then its commands or queries.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { parse } from 'yaml';
import { LOGIN, query, startClickHouse } from '../servers/clickhouse.ts';
import { duckdb } from '../servers/duckdb.ts';
import { KEY_ENVIRONMENT, makeBucket, startMinio } from '../servers/minio.ts';
import { PASSWORD, sql, startPostgres } from '../servers/postgres.ts';
import { debian } from '../servers/support/install.ts';
import { startProgram } from '../support/command.ts';
import { blocksOf, ROOT, read } from '../support/manual.ts';
import { until } from '../support/wait.ts';
import { defer, freePort, MAIN, type Scope, scratchDirectory, startWeir } from '../support/weir.ts';

await debian('curl', 'curl');
await debian('logger', 'bsdutils');
await debian('nc', 'netcat-openbsd');

const blocks = (page: string, language: string) => blocksOf(`docs/reference/${page}.md`, language);
const opening = (page: string) => blocks(page, 'yaml')[0];

/** Runs the pipeline's first source on a free port, into a `stdout` sink. */
async function listen(scope: Scope, pipeline: string, shownPort: number, more: object = {}) {
  const port = `${await freePort()}`;
  const swap = (text: string) => text.replaceAll(`${shownPort}`, port);
  const document = parse(swap(pipeline));
  const [source] = (document.spec ?? document).sources;
  if (source.http) Object.assign(source.http, more);
  const weir = await startWeir(scope, { sources: [source], sinks: [{ name: 'out', stdout: {} }] });
  return {
    swap,
    /** Leaves it running, since some commands follow a topic for ever. */
    start: (script: string) => {
      const shell = startProgram(scope, 'bash', ['-ec', swap(script)], { detached: true });
      defer(
        scope,
        () => shell.child.exitCode === null && process.kill(-(shell.child.pid as number), 'SIGKILL'),
      );
      return shell;
    },
    stored: (count: number) =>
      until(`${count} records are stored`, () => {
        const lines = weir.stdout.split('\n').slice(0, -1);
        return lines.length >= count && lines;
      }),
  };
}

/** What a block's last line, a comment, says of its result. */
const remarkIn = (script: string) => /^# (?:stores )?(.*)\n$/m.exec(script)?.[1];

describe('a source takes what its page sends', { concurrency: 2 }, () => {
  test('the README', async (t) => {
    const { start, stored } = await listen(t, read('examples/hello.yaml'), 4437);
    start(blocksOf('README.md', 'sh')[1]);
    assert.deepEqual(await stored(1), ['{"hello":"world"}']);
  });

  test('HTTP, and then a tail', async (t) => {
    const more = { routes: ['ingest', 'tail'], decode: ['csv'] };
    const { start, stored } = await listen(t, opening('http'), 4437, more);
    const [json, csv] = blocks('http', 'sh');
    const first = start(json);
    assert.equal(await first.exited, 0);
    assert.equal(first.stdout.trim(), remarkIn(json));
    start(csv);
    assert.deepEqual(await stored(3), ['{"id":1}', '{"id":2}', remarkIn(csv)]);
    const tail = start(blocks('tails', 'sh')[0]);
    await until('the tail shows the first record', () => /^data: ?\{"id":1\}$/m.test(tail.stdout));
  });

  test('streams', async (t) => {
    const { start } = await listen(t, read('examples/hello.yaml'), 4437);
    const shell = start(blocks('streams', 'sh')[0]);
    await until('the stream is read, and then followed', () =>
      /\[\{"id":1\},\{"id":2\}\].*event: ?control/s.test(shell.stdout),
    );
  });

  test('OpenTelemetry', async (t) => {
    const { start, stored } = await listen(t, opening('otlp'), 4318);
    start(blocks('otlp', 'sh')[0]);
    assert.match((await stored(1))[0], /"stringValue":"hello"/);
  });

  test('syslog', async (t) => {
    const { start, stored } = await listen(t, opening('syslog'), 5514);
    start(blocks('syslog', 'sh')[0]);
    const steady = (json: string) => json.replace(/("(timestamp|hostname)"):"[^"]+"/g, '$1').trim();
    assert.deepEqual((await stored(1)).map(steady), blocks('syslog', 'json').map(steady));
  });

  test('TCP', async (t) => {
    const { start, stored } = await listen(t, opening('tcp'), 5170);
    assert.equal(await start(blocks('tcp', 'sh')[0]).exited, 0);
    assert.deepEqual(await stored(2), ['first line', 'second line']);
  });

  test('gRPC', async (t) => {
    const { swap, stored } = await listen(t, opening('grpc'), 4317);
    const args = ['--input-type=module', '--eval', swap(blocks('grpc', 'js')[0])];
    startProgram(t, process.execPath, args, { cwd: ROOT });
    assert.deepEqual(await stored(1), ['{"id":1}']);
  });
});

test('weir test prints what the page on steps shows, and then guards the same steps', async (t) => {
  const cwd = scratchDirectory(t);
  const pipeline = parse(read('examples/hello.yaml'));
  Object.assign(pipeline.spec, parse(opening('steps')), { sinks: [{ name: 'store', stdout: {} }] });
  writeFileSync(join(cwd, 'pipeline.yaml'), JSON.stringify(pipeline));
  writeFileSync(join(cwd, 'samples.ndjson'), '{"level":"warn"}\n');
  const run = async (script: string) => {
    const weir = `weir() { '${process.execPath}' '${MAIN}' "$@"; }\n`;
    const shell = startProgram(t, 'bash', ['-ec', weir + script], { cwd });
    assert.equal(await shell.exited, 0, shell.stderr);
    return shell.stdout;
  };
  const [, command, shown] = /^\$ (.*?)\n(.*)/s.exec(blocks('steps', 'console')[0]) ?? assert.fail();
  assert.equal(await run(command), shown);
  await run(blocks('steps', 'sh')[0]);
});

/** Sends one order to the page's sink, with `fields` changed, and waits until it has landed. */
async function land(scope: Scope, page: string, fields: object, env: Record<string, string>) {
  const port = await freePort();
  const { sinks } = parse(opening(page));
  Object.assign(sinks[0][page], fields);
  const weir = await startWeir(
    scope,
    { sources: [{ name: 'web', ack: 'delivered', http: { port } }], sinks },
    { env },
  );
  const reply = await fetch(`http://127.0.0.1:${port}/v1/ingest/orders`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '{"total":7.5}',
  });
  assert.equal(reply.status, 200, weir.stderr);
  await weir.stop();
}

const valuesOf = (rows: object[]) => rows.map((row) => Object.values(row).map(String));

describe("a store answers its page's queries", () => {
  test('PostgreSQL', async (t) => {
    const server = await startPostgres(t);
    await land(t, 'postgres', { url: `postgres://weir@${server.address}/postgres` }, { PASSWORD });
    assert.equal(valuesOf(await sql(server, blocks('postgres', 'sql')[0]))[0][1], '7.5');
  });

  test('ClickHouse', async (t) => {
    const server = await startClickHouse(t);
    await land(t, 'clickhouse', { url: `http://${server.address}` }, { PASSWORD: LOGIN.password });
    const [sum, create] = blocks('clickhouse', 'sql');
    assert.deepEqual(valuesOf(await query(server, sum)), [['orders', '7.5']]);
    await query(server, create);
  });

  test('S3', async (t) => {
    const server = await startMinio(t);
    const bucket = await makeBucket(server);
    const { name, endpoint } = bucket;
    const fields = { url: `s3://${name}/events`, endpoint };
    const [ndjson, parquet] = blocks('s3', 'sql').map((text) => text.replace('s3://lake', `s3://${name}`));
    await land(t, 's3', fields, KEY_ENVIRONMENT);
    const today = /date=([\d-]+)/.exec((await bucket.keys())[0])?.[1] ?? assert.fail();
    assert.deepEqual(valuesOf(await duckdb(server, ndjson.replace('2031-05-06', today))), [['1']]);
    await land(t, 's3', { ...fields, format: 'parquet' }, KEY_ENVIRONMENT);
    assert.deepEqual(valuesOf(await duckdb(server, parquet)), [['7.5']]);
  });
});
