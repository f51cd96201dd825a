import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { query, startClickHouse } from '../../servers/clickhouse.ts';
import { startFront } from '../../support/front.ts';
import { until } from '../../support/wait.ts';
import { checkExactlyOnce } from './exactly-once.ts';
import { countTo, preparePipeline, serialRecords, startPipeline } from './pipeline.ts';
import { clickhouseSink, clickhouseStore, newName, PASSWORDS } from './stores.ts';

const server = await startClickHouse({ after });
const env = PASSWORDS;
const WINDOW = 'SETTINGS non_replicated_deduplication_window = 1000';
const columns = { serial: 'value.serial' };
const serialsIn = async (table: string) =>
  (await query(server, `SELECT serial FROM ${table} ORDER BY serial`)).map((row) => row.serial);

describe('the clickhouse sink', { concurrency: 3 }, () => {
  test('makes its table, and stores any record as data', async (t) => {
    const table = `we\`ird' ${newName()}`;
    const sink = clickhouseSink(server, { table: `default.${table}`, compression: 'gzip' });
    const pipeline = await preparePipeline(t, sink, { env, http: { keepHeaders: ['x-note'] } });
    assert.match((await pipeline.check()).stdout, /will be made/);
    await pipeline.weir.start();
    const values = [
      JSON.stringify({ text: "'); DROP TABLE x; --\t\\N\r\né" }),
      '{"long":\t1234567890123456789012}',
    ];
    await pipeline.post([values[0]], 'a', { 'weir-key': '\\N', 'x-note': 'a"b' });
    await pipeline.post([values[1], values[1]], 'b');
    await pipeline.delivered();
    const fields = 'topic, key, headers, value, abs(now() - toDateTime(received_at)) < 120 AS recent';
    assert.deepEqual(await query(server, `SELECT ${fields} FROM "${table}" FINAL ORDER BY topic`), [
      { topic: 'a', key: '\\N', headers: '{"x-note":"a\\"b"}', value: values[0], recent: 1 },
      ...Array(2).fill({ topic: 'b', key: null, headers: '{}', value: values[1], recent: 1 }),
    ]);
  });

  test('fills columns from CEL, and sets aside the rows that would be refused or silently changed', async (t) => {
    const table = newName();
    const definition = `serial Int32, small UInt8, tags Array(UInt8), at DateTime64(3, 'UTC'), day Date, note Nullable(String),
      level String DEFAULT 'info', doc String, CONSTRAINT lucky CHECK serial != 1300`;
    await query(server, `CREATE TABLE ${table} (${definition}) ORDER BY serial ${WINDOW}`);
    const time = 'timestamp("2020-01-02T03:04:05.678Z")';
    const all = {
      ...columns,
      small: 'value.small',
      tags: 'value.tags',
      at: time,
      day: time,
      note: 'value.?note',
      level: 'value.?level',
      doc: 'value',
    };
    const pipeline = await startPipeline(t, clickhouseSink(server, { table, columns: all }), { env });
    const records = serialRecords(0, 2000, { small: 255, tags: [1] });
    const bad = [{ small: 300 }, { small: null }, { tags: [256] }, { small: undefined }, { small: 'many' }];
    records.splice(
      700,
      0,
      ...bad.map((fields) => JSON.stringify({ serial: -1, small: 1, tags: [], ...fields })),
    );
    await pipeline.post(records);
    await pipeline.delivered();
    assert.deepEqual(
      await serialsIn(table),
      countTo(2000).filter((serial) => serial !== 1300),
    );
    assert.deepEqual(await query(server, `SELECT * FROM ${table} WHERE serial = 0`), [
      {
        serial: 0,
        small: 255,
        tags: [1],
        at: '2020-01-02 03:04:05.678',
        day: '2020-01-02',
        note: null,
        level: 'info',
        doc: records[0],
      },
    ]);
    const expected = [
      /300 does not fit the type UInt8/,
      /it is null/,
      /256 does not fit/,
      /No such key: small/,
      /ClickHouse refused a row.*Cannot parse/,
      /code 469.*lucky/,
    ];
    for (const [at, reason] of (await pipeline.deadReasons(6)).entries()) assert.match(reason, expected[at]);
  });

  test('splits an insert that has too many partitions', async (t) => {
    const table = newName();
    await query(server, `CREATE TABLE ${table} (serial Int32) PARTITION BY serial ORDER BY () ${WINDOW}`);
    const pipeline = await startPipeline(t, clickhouseSink(server, { table, columns }), { env });
    await pipeline.post(serialRecords(0, 110));
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), countTo(110));
  });

  test('holds records until the login is right and the table can tell a repeat', async (t) => {
    const table = newName();
    const pipeline = await startPipeline(t, clickhouseSink(server, { table, columns, username: 'other' }), {
      env,
    });
    await pipeline.holds(/Authentication failed/);
    await pipeline.post(serialRecords(0, 3));
    await pipeline.edit(clickhouseSink(server, { table, columns }));
    await pipeline.holds(/does not exist: make it/);
    await query(server, `CREATE TABLE ${table} (serial Int32) ENGINE = MergeTree ORDER BY ()`);
    await pipeline.holds(/would store a repeated insert twice/);
    const { code, stderr } = await pipeline.check();
    assert.deepEqual([code, await serialsIn(table)], [1, []]);
    await query(server, /run (ALTER [^,]+)/.exec(stderr)?.[1] ?? assert.fail(stderr));
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), countTo(3));

    const memory = newName();
    await query(server, `CREATE TABLE ${memory} (serial Int32) ENGINE = Memory`);
    await pipeline.edit(clickhouseSink(server, { table: memory, columns }));
    await pipeline.holds(/its engine is Memory/);
    await pipeline.post(serialRecords(3, 1));
    await pipeline.edit(clickhouseSink(server, { table: memory, columns, allowDuplicates: true }));
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(memory), [3]);
  });

  test('does not split a range whose rows the table took before its view failed', async (t) => {
    const table = newName();
    await query(server, `CREATE TABLE ${table} (serial Int32) ORDER BY () ${WINDOW}`);
    await query(
      server,
      `CREATE MATERIALIZED VIEW ${table}_view ENGINE = Memory AS SELECT throwIf(serial = 2) AS x FROM ${table}`,
    );
    const pipeline = await startPipeline(t, clickhouseSink(server, { table, columns }), { env });
    await pipeline.post(serialRecords(0, 4));
    await pipeline.holds(/throwIf/);
    await query(server, `DROP VIEW ${table}_view`);
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), countTo(4));
  });

  test('keeps the rows of a range that has landed when topics are edited, and adds the newly owed', async (t) => {
    const [table, front] = [newName(), await startFront(t, server)];
    await query(server, `CREATE TABLE ${table} (serial Int32) ORDER BY () ${WINDOW}`);
    const sink = (topics: string[], batchWait: string) => ({
      topics,
      ...clickhouseSink(server, { url: front.url, table, columns, batchWait }),
    });
    front.losesReply = ({ url }) => Boolean(url?.includes('INSERT'));
    const pipeline = await startPipeline(t, sink(['a'], '1h'), { env });
    for (const serial of countTo(6)) await pipeline.post(serialRecords(serial, 1), 'ab'[serial % 2]);
    await pipeline.edit(sink(['a'], '1ms'));
    await until('the range has landed', async () => (await serialsIn(table)).length === 3);
    await pipeline.edit(sink(['b'], '1ms'));
    await pipeline.weir.kill();
    front.losesReply = () => false;
    await pipeline.weir.start();
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), countTo(6));
  });
});

test('clickhouse holds each record exactly once, whatever fails', async (t) => {
  await checkExactlyOnce(t, await clickhouseStore(t, server));
});
