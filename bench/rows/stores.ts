// A backlog drains into each store, beside that store's own bulk load of the same rows from a file. The store
// has one core, and Weir or the loader the other.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PutBucketPolicyCommand } from '@aws-sdk/client-s3';
import { DEFAULT_DEFINITION as CLICKHOUSE_TABLE } from '../../sidecar/connectors/clickhouse/table.ts';
import { DEFAULT_DEFINITION as POSTGRES_TABLE } from '../../sidecar/connectors/postgres/table.ts';
import { AUTHORIZATION, LOGIN, query, startClickHouse } from '../../test/servers/clickhouse.ts';
import { duckdb } from '../../test/servers/duckdb.ts';
import { KEYS, makeBucket, startMinio } from '../../test/servers/minio.ts';
import { call, startOpenSearch } from '../../test/servers/opensearch.ts';
import { PASSWORD, postgresUrl, psqlProgram, sql, startPostgres } from '../../test/servers/postgres.ts';
import { until } from '../../test/support/wait.ts';
import { SERVER_CORE } from '../harness/process.ts';
import type { Contender, Row, Sample } from '../harness/row.ts';
import type { Run } from '../harness/run.ts';
import { ndjson, record } from '../harness/wrk.ts';

const DRAIN_MS_MAX = 600_000;
const REQUEST_RECORDS = 100;
const FILE_RECORDS = 2000;
const CURL = ['curl', '--silent', '--show-error', '--fail', '--noproxy', '*', '--header', 'Expect:'];

interface Store {
  sink: object;
  /** Writes the files for `records` rows, and gives the command that loads them. */
  loader(records: number): Promise<string[]>;
  count(): Promise<number>;
}

function secret(run: Run, value: string): { file: string } {
  const file = join(run.directory, `secret-${Buffer.from(value).toString('hex')}`);
  writeFileSync(file, value);
  return { file };
}

const idOf = (index: number): string =>
  `0123456789abcdef-${Math.floor(index / REQUEST_RECORDS) * 26_112}-${index % REQUEST_RECORDS}`;

function linesFrom(first: number, line: (index: number) => string): string {
  return Array.from({ length: FILE_RECORDS }, (_, at) => `${line(first + at)}\n`).join('');
}

function writeLines(run: Run, records: number, line: (index: number) => string): string {
  const file = join(run.directory, 'rows');
  for (let first = 0; first < records; first += FILE_RECORDS) appendFileSync(file, linesFrom(first, line));
  return file;
}

const valueOf = (index: number): string => record(index % REQUEST_RECORDS);
const rowOf = (time: string) => (index: number) =>
  [idOf(index), 'events', '\\N', time, '{}', valueOf(index)].join('\t');

async function postgres(run: Run): Promise<Store> {
  const server = await startPostgres(run);
  return {
    sink: { postgres: { url: postgresUrl(server), password: secret(run, PASSWORD) } },
    async loader(records) {
      await sql(server, `CREATE TABLE events ${POSTGRES_TABLE}`);
      const file = writeLines(run, records, rowOf(new Date().toISOString()));
      const psql = ['env', `PGPASSWORD=${PASSWORD}`, psqlProgram(), '--no-psqlrc', postgresUrl(server)];
      return [...psql, '--command', `\\copy events FROM '${file}'`];
    },
    count: async () => Number((await sql(server, 'SELECT count(*) FROM events'))[0].count),
  };
}

async function clickhouse(run: Run): Promise<Store> {
  const server = await startClickHouse(run);
  const url = `http://${server.address}/`;
  return {
    sink: {
      clickhouse: { url, username: LOGIN.username, password: secret(run, LOGIN.password), batchWait: '10ms' },
    },
    async loader(records) {
      await query(server, `CREATE TABLE events ${CLICKHOUSE_TABLE}`);
      const file = writeLines(run, records, rowOf('2026-01-01 00:00:00.000'));
      const insert = `${url}?async_insert=0&query=INSERT+INTO+events+FORMAT+TabSeparated`;
      return [...CURL, '--header', `Authorization: ${AUTHORIZATION}`, '--data-binary', `@${file}`, insert];
    },
    count: async () => Number((await query(server, 'SELECT count() AS count FROM events'))[0].count),
  };
}

function s3(format: 'ndjson' | 'parquet'): (run: Run) => Promise<Store> {
  return async (run) => {
    const server = await startMinio(run);
    const { name, endpoint, client } = await makeBucket(server);
    const keys = {
      accessKeyId: secret(run, KEYS.accessKeyId),
      secretAccessKey: secret(run, KEYS.secretAccessKey),
    };
    return {
      sink: { s3: { url: `s3://${name}`, endpoint, ...keys, format, batchWait: '10ms' } },
      async loader(records) {
        const file = writeLines(run, records, valueOf);
        const Statement = [
          { Effect: 'Allow', Principal: '*', Action: 's3:PutObject', Resource: `arn:aws:s3:::${name}/*` },
        ];
        const Policy = JSON.stringify({ Version: '2012-10-17', Statement });
        await client.send(new PutBucketPolicyCommand({ Bucket: name, Policy }));
        const put = [...CURL, '--upload-file', `${file}.gz`, `${endpoint}/${name}/rows.ndjson.gz`];
        return ['sh', '-ec', 'gzip -3 "$0"; exec "$@"', file, ...put];
      },
      count: async () =>
        (await duckdb(server, `SELECT count(*) AS count FROM read_${format}('s3://${name}/**')`))[0].count,
    };
  };
}

async function elasticsearch(run: Run): Promise<Store> {
  const server = await startOpenSearch(run);
  const url = `http://${server.address}`;
  return {
    sink: { elasticsearch: { url, index: 'events' } },
    async loader(records) {
      const files = Array.from({ length: records / FILE_RECORDS }, (_, at) =>
        join(run.directory, `bulk-${at}`),
      );
      const line = (index: number): string => `{"create":{"_id":"${idOf(index)}"}}\n${valueOf(index)}`;
      for (const [at, file] of files.entries()) writeFileSync(file, linesFrom(at * FILE_RECORDS, line));
      const posts = files.flatMap((file) => [
        '--upload-file',
        file,
        `${url}/events/_bulk?filter_path=errors`,
      ]);
      return [
        ...CURL,
        '--parallel',
        '--parallel-max',
        '4',
        '--header',
        'Content-Type: application/x-ndjson',
        ...posts,
      ];
    },
    async count() {
      await call(server, 'POST', 'events/_refresh');
      return (await call(server, 'GET', 'events/_count')).count;
    },
  };
}

async function expectRows(store: Store, records: number): Promise<void> {
  const found = await store.count();
  if (found !== records) throw new Error(`the store holds ${found} rows of ${records}`);
}

/** The clock runs from the edit that adds the sink until it is owed nothing. */
async function drain(run: Run, store: Store, records: number): Promise<Sample> {
  const weir = await run.startWeir(() => ({ log: { size: '4Gi' } }));
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/x-ndjson' },
    body: ndjson(REQUEST_RECORDS),
  };
  const post = async (): Promise<void> => {
    for (let sent = 0; sent < records / 4; sent += REQUEST_RECORDS) {
      const response = await fetch(`${weir.url}/v1/ingest/events`, request);
      if (!(await response.text()) || !response.ok) throw new Error(`Weir answered ${response.status}`);
    }
  };
  await Promise.all([post(), post(), post(), post()]);
  const file = join(run.directory, 'pipeline.json');
  const pipeline = JSON.parse(readFileSync(file, 'utf8'));
  pipeline.spec.sinks = [{ name: 'out', ...store.sink }];
  writeFileSync(file, JSON.stringify(pipeline));
  await until('the sink is in force', async () => (await weir.status()).sinks[0], DRAIN_MS_MAX, 5);
  const [startedAtMs, cpuBefore] = [performance.now(), weir.process.cpuSeconds()];
  await until(
    'all has landed',
    async () => (await weir.status()).sinks[0].deliveredRecords >= records,
    DRAIN_MS_MAX,
    30,
  );
  return {
    value: records / ((performance.now() - startedAtMs) / 1000),
    cpuMicrosecondsPerRecord: ((weir.process.cpuSeconds() - cpuBefore) * 1e6) / records,
    peakMiB: weir.process.status('VmHWM') / 2 ** 20,
  };
}

async function load(run: Run, store: Store, records: number): Promise<Sample> {
  const command = await store.loader(records);
  await run.spawn(['sync']).output();
  const startedAtMs = performance.now();
  await run.spawn(command, SERVER_CORE).output();
  return { value: records / ((performance.now() - startedAtMs) / 1000) };
}

/** `recordsPerSecond` sizes the load for `--seconds`. */
function row(
  name: string,
  start: (run: Run) => Promise<Store>,
  recordsPerSecond: number,
  loader?: string,
): Row {
  const contender = (title: string, fill: typeof load): Contender => ({
    name: title,
    async measure(run) {
      const records = Math.ceil((run.seconds * recordsPerSecond) / FILE_RECORDS) * FILE_RECORDS;
      const store = await start(run);
      const sample = await fill(run, store, records);
      await expectRows(store, records);
      return sample;
    },
  });
  return {
    name: `store-${name}`,
    title: `A backlog of 256-byte records lands in ${name}`,
    unit: 'rows/s',
    contenders: [contender('Weir', drain), ...(loader ? [contender(loader, load)] : [])],
  };
}

export const rows: Row[] = [
  { ...row('postgres', postgres, 100_000, 'psql \\copy'), target: { ratioMin: 0.7 } },
  row('clickhouse', clickhouse, 100_000, 'One insert by curl'),
  row('s3', s3('ndjson'), 200_000, 'gzip and curl'),
  row('parquet', s3('parquet'), 200_000),
  { ...row('elasticsearch', elasticsearch, 20_000, '_bulk by curl'), slow: true },
];
