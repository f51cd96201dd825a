import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, describe, test } from 'node:test';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { duckdb } from '../../servers/duckdb.ts';
import { KEYS, makeBucket, startMinio } from '../../servers/minio.ts';
import { startFront } from '../../support/front.ts';
import { checkExactlyOnce } from './exactly-once.ts';
import { countTo, serialRecords, startPipeline } from './pipeline.ts';
import { linesIn, newName, s3Sink, s3Store } from './stores.ts';

const server = await startMinio({ after });
const TEXT = 'é "quoted"\n\\';

describe('the s3 sink', { concurrency: 3 }, () => {
  test('writes NDJSON, in each compression, that DuckDB reads by topic and date', async (t) => {
    const bucket = await makeBucket(server);
    const pipeline = await startPipeline(t, s3Sink(bucket, {}));
    for (const [at, compression] of ['gzip', 'zstd', 'none'].entries()) {
      if (at > 0) await pipeline.edit(s3Sink(bucket, { compression }));
      await pipeline.post(serialRecords(at * 10_000, 9000, { text: TEXT }), 'orders');
      await pipeline.post(serialRecords(at * 10_000 + 9000, 1000, { text: TEXT }), 'clicks');
      await pipeline.delivered();
    }
    const keys = await bucket.keys();
    for (const key of keys)
      assert.match(key, /^lake\/topic=\w+\/date=\d{4}-\d\d-\d\d\/hour=\d\d\/out-[\w-]+\.ndjson/);
    assert.deepEqual(new Set(keys.map((key) => key.split('.').at(-1))), new Set(['gz', 'zst', 'ndjson']));
    const from = `read_ndjson('s3://${bucket.name}/lake/**', hive_partitioning = true)`;
    const figures =
      'count(*) AS rows, count(DISTINCT serial) AS serials, min(serial) AS first, list(DISTINCT text) AS texts';
    assert.deepEqual(
      await duckdb(
        server,
        `SELECT topic, ${figures} FROM ${from} WHERE date >= current_date - 1 GROUP BY 1 ORDER BY 1`,
      ),
      [
        { topic: 'clicks', rows: 3000, serials: 3000, first: 9000, texts: [TEXT] },
        { topic: 'orders', rows: 27_000, serials: 27_000, first: 0, texts: [TEXT] },
      ],
    );
  });

  test('writes Parquet that DuckDB reads, whatever bytes the records hold', async (t) => {
    const bucket = await makeBucket(server);
    const pipeline = await startPipeline(t, s3Sink(bucket, { format: 'parquet' }), {
      http: { keepHeaders: ['x-note'] },
    });
    await pipeline.post(serialRecords(0, 30_000, { text: TEXT }), 'orders');
    await pipeline.send('/v1/ingest/odd', Buffer.from([255, 0]), {
      'content-type': 'image/png',
      'weir-key': '\xff',
      'x-note': '\xfe',
    });
    await pipeline.send('/v1/ingest/odd', 'plain', { 'content-type': 'text/plain', 'weir-key': 'k' });
    await pipeline.delivered();
    const from = `read_parquet('s3://${bucket.name}/lake/**/*.parquet')`;
    const figures = `count(*) AS rows, count(DISTINCT id) AS ids, count(key) AS keys, sum((value->>'serial')::int)::int AS sum,
      list(DISTINCT value->>'text') AS texts, bool_and(abs(epoch(received_at) - epoch(now())) < 120)::int AS recent`;
    assert.deepEqual(await duckdb(server, `SELECT ${figures} FROM ${from} WHERE topic = 'orders'`), [
      { rows: 30_000, ids: 30_000, keys: 0, sum: (30_000 * 29_999) / 2, texts: [TEXT], recent: 1 },
    ]);
    assert.deepEqual(
      await duckdb(server, `SELECT key, headers, value FROM ${from} WHERE topic = 'odd' ORDER BY key`),
      [
        { key: 'k', headers: '{}', value: '"plain"' },
        { key: '{"base64":"/w=="}', headers: '{"x-note":{"base64":"/g=="}}', value: '{"base64":"/wA="}' },
      ],
    );
  });

  test('uploads a large object in parts, once, though a part fails and the last reply is lost', async (t) => {
    const [bucket, front] = [await makeBucket(server), await startFront(t, server)];
    let [failures, completions] = [0, 0];
    front.refuse = ({ url }) => (url?.includes('partNumber=2') && failures++ === 0 ? 503 : undefined);
    front.losesReply = ({ method, url }) =>
      method === 'POST' && Boolean(url?.includes('uploadId')) && completions++ === 0;
    const pipeline = await startPipeline(t, s3Sink(bucket, { endpoint: front.url, batchWait: '1h' }));
    const records = countTo(1000).map((serial) =>
      JSON.stringify({ serial, noise: randomBytes(8000).toString('base64') }),
    );
    for (let first = 0; first < 1000; first += 100) await pipeline.post(records.slice(first, first + 100));
    await pipeline.edit(s3Sink(bucket, { endpoint: front.url }));
    await pipeline.delivered();
    assert.deepEqual(await linesIn(bucket), records);
    assert.equal(completions, 2);
    const { Uploads = [] } = await bucket.client.send(
      new ListMultipartUploadsCommand({ Bucket: bucket.name }),
    );
    assert.deepEqual(Uploads, []);
  });

  test('lands the rest of a stored range once a topic is skipped', async (t) => {
    const [bucket, front] = [await makeBucket(server), await startFront(t, server)];
    front.refuse = ({ method }) => (method === 'PUT' ? 503 : undefined);
    const pipeline = await startPipeline(t, s3Sink(bucket, { endpoint: front.url, batchWait: '1h' }));
    for (const serial of countTo(4)) await pipeline.post(serialRecords(serial, 1), 'ab'[serial % 2]);
    await pipeline.edit(s3Sink(bucket, { endpoint: front.url }));
    await pipeline.holds(/503/);
    await pipeline.skip('--topic', 'a');
    front.refuse = () => undefined;
    await pipeline.delivered();
    assert.deepEqual(await linesIn(bucket), ['{"serial":1}', '{"serial":3}']);
    await pipeline.deadReasons(2);
  });

  test("takes the environment's own keys with ambientCredentials", async (t) => {
    const bucket = await makeBucket(server);
    const sink = s3Sink(bucket, {
      accessKeyId: undefined,
      secretAccessKey: undefined,
      ambientCredentials: true,
    });
    const keys = { AWS_ACCESS_KEY_ID: KEYS.accessKeyId, AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey };
    const pipeline = await startPipeline(t, sink, {
      env: { ...keys, AWS_PROFILE: '', AWS_EC2_METADATA_DISABLED: 'true' },
    });
    await pipeline.post(serialRecords(0, 1));
    await pipeline.delivered();
    assert.deepEqual(await linesIn(bucket), ['{"serial":0}']);
  });

  test('holds records while the key is wrong or the bucket is missing', async (t) => {
    const [name, endpoint] = [newName().replace('_', '-'), `http://${server.address}`];
    const wrong = s3Sink({ name, endpoint }, { secretAccessKey: { env: 'WRONG' } });
    const pipeline = await startPipeline(t, wrong, { env: { WRONG: 'not-the-key' } });
    await pipeline.holds(/403 SignatureDoesNotMatch/);
    await pipeline.post(serialRecords(0, 1));
    await pipeline.edit(s3Sink({ name, endpoint }, { envelope: true }));
    await pipeline.holds(/404 NoSuchBucket/);
    assert.equal((await pipeline.check()).code, 1);
    const bucket = await makeBucket(server, name);
    assert.equal((await pipeline.check()).code, 0);
    await pipeline.delivered();
    const stored = (await linesIn(bucket))
      .map((line) => JSON.parse(line))
      .map(({ topic, value }) => ({ topic, value }));
    assert.deepEqual(stored, [{ topic: 'events', value: { serial: 0 } }]);
  });
});

test('s3 holds each record exactly once, whatever fails', async (t) => {
  await checkExactlyOnce(t, await s3Store(t, server));
});
