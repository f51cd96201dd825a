// The stores' sinks at full size: many more faults than in test/connectors/stores/, and a backlog of 1 GiB.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { type TestContext, test } from 'node:test';
import { checkExactlyOnce } from '../connectors/stores/exactly-once.ts';
import { startPipeline } from '../connectors/stores/pipeline.ts';
import * as stores from '../connectors/stores/stores.ts';
import { query, startClickHouse } from '../servers/clickhouse.ts';
import { duckdb } from '../servers/duckdb.ts';
import { KEY_FIELDS, makeBucket, startMinio } from '../servers/minio.ts';
import { call, startOpenSearch } from '../servers/opensearch.ts';
import { sql, startPostgres } from '../servers/postgres.ts';
import { until } from '../support/wait.ts';

const MIB = 2 ** 20;
const REQUEST_RECORDS = 1024;
const REQUESTS = 1024;
const DRAIN_MS_MAX = 1_800_000;

const RANGE_STORES = {
  postgres: async (t: TestContext) => stores.postgresStore(t, await startPostgres(t)),
  clickhouse: async (t: TestContext) => stores.clickhouseStore(t, await startClickHouse(t)),
  s3: async (t: TestContext) => stores.s3Store(t, await startMinio(t)),
};
for (const [name, start] of Object.entries(RANGE_STORES)) {
  test(`${name} holds each record exactly once through many faults`, async (t) => {
    t.diagnostic(JSON.stringify(await checkExactlyOnce(t, await start(t), 4, 2)));
  });

  test(`${name} holds each record exactly once when the log is in a bucket and its disks are lost`, async (t) => {
    const bucket = await makeBucket(await startMinio(t));
    const logBucket = {
      url: `s3://${bucket.name}`,
      endpoint: bucket.endpoint,
      ...KEY_FIELDS,
      flushInterval: '20ms',
    };
    t.diagnostic(JSON.stringify(await checkExactlyOnce(t, { ...(await start(t)), logBucket })));
  });
}

test('elasticsearch holds each record exactly once through its own restart too', async (t) => {
  t.diagnostic(
    JSON.stringify(await checkExactlyOnce(t, await stores.elasticsearchStore(t, await startOpenSearch(t)))),
  );
});

const inBucket = (format: string) => async (t: TestContext) => {
  const server = await startMinio(t);
  const bucket = await makeBucket(server);
  const count = () =>
    duckdb(server, `SELECT count(*) AS count FROM read_${format}('s3://${bucket.name}/**')`);
  return { sink: stores.s3Sink(bucket, { format }), count };
};

const BACKLOGS = {
  async postgres(t: TestContext) {
    const server = await startPostgres(t);
    return { sink: stores.postgresSink(server, {}), count: () => sql(server, 'SELECT count(*) FROM events') };
  },
  async clickhouse(t: TestContext) {
    const server = await startClickHouse(t);
    return {
      sink: stores.clickhouseSink(server, {}),
      count: () => query(server, 'SELECT count() AS count FROM events'),
    };
  },
  's3 as NDJSON': inBucket('ndjson'),
  's3 as Parquet': inBucket('parquet'),
  async elasticsearch(t: TestContext) {
    const server = await startOpenSearch(t);
    await call(server, 'PUT', 'events', { mappings: { dynamic: false } });
    const count = () =>
      call(server, 'POST', 'events/_refresh').then(async () => [await call(server, 'GET', 'events/_count')]);
    return { sink: stores.elasticsearchSink(server, { index: 'events' }), count };
  },
};
for (const [name, start] of Object.entries(BACKLOGS)) {
  test(`a backlog of 1 GiB drains to ${name} within 256 MiB`, async (t) => {
    const { sink, count } = await start(t);
    const options = {
      env: stores.PASSWORDS,
      args: ['--memory-limit', '256Mi'],
      spec: { log: { size: '2Gi' } },
    };
    const pipeline = await startPipeline(t, { http: { url: 'http://127.0.0.1:1' } }, options);
    // Records of 1 KiB that compress to about half, so that objects have several parts.
    const records = Array.from({ length: REQUEST_RECORDS }, () =>
      JSON.stringify({ noise: randomBytes(506).toString('hex') }),
    );
    for (let sent = 0; sent < REQUESTS; sent++)
      await until('it is taken', () => pipeline.post(records).then(() => true));
    assert.ok((await pipeline.status()).lagBytes >= 1024 * MIB);
    t.diagnostic(
      `peak resident memory before the drain: ${Math.round(pipeline.weir.peakResidentBytes() / MIB)} MiB`,
    );
    await pipeline.edit(sink);
    await pipeline.delivered(DRAIN_MS_MAX);
    const peakMiB = Math.round(pipeline.weir.peakResidentBytes() / MIB);
    t.diagnostic(`peak resident memory: ${peakMiB} MiB`);
    assert.ok(peakMiB < 256, `${peakMiB} MiB`);
    assert.equal(Number((await count())[0].count), REQUESTS * REQUEST_RECORDS);
  });
}
