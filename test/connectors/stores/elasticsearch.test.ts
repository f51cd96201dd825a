import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { call, startOpenSearch } from '../../servers/opensearch.ts';
import { startFront } from '../../support/front.ts';
import { checkExactlyOnce } from './exactly-once.ts';
import { serialRecords, startPipeline } from './pipeline.ts';
import { documentsIn, elasticsearchSink, elasticsearchStore, newName } from './stores.ts';

const server = await startOpenSearch({ after });
const sourcesIn = async (index: string) => (await documentsIn(server, index)).map((hit) => hit._source);

describe('the elasticsearch sink', { concurrency: 4 }, () => {
  test('logs in, indexes records as they are, and sets aside those that the index refuses', async (t) => {
    const [index, front] = [newName(), await startFront(t, server)];
    front.refuse = ({ headers }) =>
      headers.authorization === `Basic ${btoa('weir:p%41ss:')}` ? undefined : 401;
    const fields = {
      url: front.url,
      index: `${index}-{topic}-{date}`,
      password: { env: 'PASSWORD' },
      compression: 'gzip',
    };
    const pipeline = await startPipeline(t, elasticsearchSink(server, { ...fields, username: 'other' }), {
      env: { PASSWORD: 'p%41ss:' },
    });
    const action = { delete: { _index: 'x', _id: '1' } };
    await pipeline.post(
      ['{"serial":0}', '{"serial":"many"}', JSON.stringify(action), '[1]', '{"_id":"mine"}', '{"serial":1}'],
      'Orders',
    );
    await pipeline.send('/v1/ingest/Orders', '{\n"serial": 2\n}', { 'content-type': 'application/json' });
    await pipeline.send('/v1/ingest/Orders', 'a line', { 'content-type': 'text/plain' });
    await pipeline.holds(/answered 401/);
    assert.equal((await pipeline.check()).code, 1);
    await pipeline.edit(elasticsearchSink(server, { ...fields, username: 'weir' }));
    assert.match((await pipeline.check()).stdout, /runs version \d/);
    await pipeline.delivered();
    const hits = await documentsIn(server, `${index}-*`);
    assert.match(hits[0]._index, /-orders-\d{4}\.\d\d\.\d\d$/);
    const expected = [{ serial: 0 }, action, { serial: 1 }, { serial: 2 }, { message: 'a line' }];
    assert.deepEqual(new Set(hits.map((hit) => hit._source)), new Set(expected));
    assert.match((await pipeline.deadReasons(3))[0], /400 mapper_parsing_exception.*\[serial\]/);
  });

  test('writes to a data stream, and gives a time to the records that have none', async (t) => {
    const index = newName();
    await call(server, 'PUT', `_index_template/${index}`, { index_patterns: [index], data_stream: {} });
    const pipeline = await startPipeline(t, elasticsearchSink(server, { index }));
    const own = '2020-01-02T03:04:05Z';
    await pipeline.post([
      '{"serial":0,"inner":{"@timestamp":1}}',
      `{"serial":1,"@timestamp":"${own}"}`,
      '{ }',
    ]);
    await pipeline.delivered();
    const times = (await sourcesIn(index)).map((source) => source['@timestamp']);
    assert.deepEqual(
      times.map((time) => (Date.now() - Date.parse(time) < 120_000 ? 'recent' : time)),
      ['recent', own, 'recent'],
    );
  });

  test('holds records while the index is blocked or closed', async (t) => {
    const index = newName();
    await call(server, 'PUT', index, { settings: { 'index.blocks.write': true } });
    const pipeline = await startPipeline(t, elasticsearchSink(server, { index }));
    await pipeline.post(serialRecords(0, 3));
    await pipeline.holds(/403 cluster_block_exception/);
    await call(server, 'POST', `${index}/_close`);
    await call(server, 'PUT', `${index}/_settings`, { 'index.blocks.write': false });
    await pipeline.holds(/index_closed_exception/);
    await call(server, 'POST', `${index}/_open`);
    await pipeline.delivered();
    assert.deepEqual([(await sourcesIn(index)).length, (await pipeline.status()).deadLetters], [3, 0]);
  });

  // A start of OpenSearch takes too long for this suite: test/long/ restarts it too.
  test('holds each record exactly once, whatever fails', async (t) => {
    await checkExactlyOnce(t, { ...(await elasticsearchStore(t, server)), restart: undefined });
  });
});
