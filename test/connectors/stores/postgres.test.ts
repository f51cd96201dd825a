import assert from 'node:assert/strict';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { after, describe, test } from 'node:test';
import { postgresUrl, sql, startPgBouncer, startPostgres } from '../../servers/postgres.ts';
import { createAuthority, writeTlsFiles } from '../../support/certificates.ts';
import { until } from '../../support/wait.ts';
import { defer, scratchDirectory } from '../../support/weir.ts';
import { checkExactlyOnce } from './exactly-once.ts';
import { countTo, preparePipeline, serialRecords, startPipeline } from './pipeline.ts';
import { newName, PASSWORDS, postgresSink, postgresStore } from './stores.ts';

const authority = await createAuthority();
const server = await startPostgres({ after }, await authority.issue(['db.example']));
const pooler = await startPgBouncer({ after }, server);
const env = PASSWORDS;
const serialsIn = async (table: string) =>
  (await sql(server, `SELECT (value->>'serial')::int AS serial FROM ${table} ORDER BY 1`)).map(
    (row) => row.serial,
  );

describe('the postgres sink', { concurrency: 3 }, () => {
  test('makes its table, and stores any record as data', async (t) => {
    const table = `We"ird'; ${newName()}`;
    const pipeline = await preparePipeline(t, postgresSink(server, { table }), {
      env,
      http: { keepHeaders: ['x-note'] },
    });
    assert.match((await pipeline.check()).stdout, /will be made/);
    assert.deepEqual(await sql(server, `SELECT FROM pg_class WHERE relname LIKE 'We"ird%'`), []);
    await pipeline.weir.start();
    const text = "'); DROP TABLE x; --\t\\N\\\r\n\\.\né";
    await pipeline.post([JSON.stringify({ text })], 'a', { 'weir-key': 'k\\.', 'x-note': 'a\t"b"' });
    await pipeline.post(['{"long":12345678901234567890.123456789}']);
    await pipeline.send('/v1/ingest/events', '\\.', { 'content-type': 'text/plain' });
    await pipeline.send('/v1/ingest/events', Buffer.from([0, 255]), { 'content-type': 'image/png' });
    await pipeline.delivered();
    const rows = await sql(
      server,
      `SELECT *, value::text AS json FROM "${table.replace('"', '""')}" ORDER BY ctid`,
    );
    const { id, received_at: receivedAt, json: _, ...first } = rows[0];
    assert.deepEqual(first, { topic: 'a', key: 'k\\.', headers: { 'x-note': 'a\t"b"' }, value: { text } });
    assert.match(id, /^[0-9a-f]{16}-\d+-0$/);
    assert.ok(Math.abs(Date.now() - receivedAt) < 120_000);
    const rest = ['{"long": 12345678901234567890.123456789}', '"\\\\."', '{"base64": "AP8="}'];
    assert.deepEqual(
      rows.slice(1).map((row) => [row.key, row.json]),
      rest.map((json) => [null, json]),
    );
  });

  test('fills columns of any type from CEL, and makes dead letters of what it cannot', async (t) => {
    const table = newName();
    await sql(
      server,
      `CREATE TABLE ${table} (n bigint, "Name" text, tags text[], at timestamptz, doc jsonb, word json, raw bytea, ok bool, note text, made serial)`,
    );
    const columns = {
      n: 'value.n',
      Name: 'topic + "/" + value.name',
      tags: 'value.tags',
      at: 'timestamp(value.at)',
      doc: 'value',
      word: 'value.name',
      raw: 'bytes(value.name)',
      ok: 'id.size() > 16 && receivedAt > timestamp(value.at)',
      note: 'value.?note',
    };
    const pipeline = await startPipeline(t, postgresSink(server, { table, columns }), { env });
    const fields = '"name":"a\\\\b","tags":["x,\\"y\\\\",null,"NULL"],"at":"2020-01-02T03:04:05.678Z"';
    await pipeline.post(['{"n":1}', `{"n":9007199254740993,${fields}}`, `{"n":"many",${fields}}`]);
    await pipeline.delivered();
    const [{ doc, ...row }, ...others] = await sql(server, `SELECT * FROM ${table}`);
    assert.deepEqual([doc.name, others], ['a\\b', []]);
    assert.deepEqual(
      { ...row, made: row.made > 0 },
      {
        n: '9007199254740993',
        Name: 'events/a\\b',
        tags: ['x,"y\\', null, 'NULL'],
        at: new Date('2020-01-02T03:04:05.678Z'),
        word: 'a\\b',
        raw: Buffer.from('a\\b'),
        ok: true,
        note: null,
        made: true,
      },
    );
    const reasons = await pipeline.deadReasons(2);
    assert.match(reasons[0], /columns\.Name failed: No such key: name/);
    assert.match(reasons[1], /22P02.*invalid input syntax for type bigint: "many"; column n/);
  });

  for (const [way, target] of Object.entries({ directly: server, 'through PgBouncer': pooler })) {
    test(`sets bad rows aside and lands their neighbours, ${way}`, async (t) => {
      const table = newName();
      await sql(
        server,
        `CREATE TABLE ${table} (value jsonb CHECK (value->>'serial' <> '9000'), UNIQUE (value) DEFERRABLE INITIALLY DEFERRED)`,
      );
      const pipeline = await startPipeline(t, postgresSink(target, { table }), { env });
      const records = serialRecords(0, 10_000, { padding: 'x'.repeat(100) });
      records.splice(7000, 0, records[6999]);
      records.splice(3, 0, '{"a":"\\u0000"}', '{"a":1e200000}');
      await pipeline.post([...records, '{"a":"\\ud800"}']);
      await pipeline.delivered();
      assert.deepEqual(
        await serialsIn(table),
        countTo(10_000).filter((serial) => serial !== 9000),
      );
      const codes = (await pipeline.deadReasons(5)).map((reason) => /\((\w+)\)/.exec(reason)?.[1]);
      assert.deepEqual(codes, ['22P05', '22003', '23505', '23514', '22P02']);
      const { deliveredRecords, retries } = await pipeline.status();
      assert.deepEqual({ deliveredRecords, retries }, { deliveredRecords: 9999, retries: 0 });
    });
  }

  test('holds records while the login, the table or a column is wrong, and says what to mend', async (t) => {
    const table = newName();
    const fields = { table, columns: { value: 'value' } };
    const wrong = postgresSink(server, { ...fields, password: { env: 'WRONG' } });
    const pipeline = await startPipeline(t, wrong, { env: { ...env, WRONG: 'no' } });
    await pipeline.holds(/password authentication failed.*28P01/);
    const refused = await pipeline.check();
    assert.deepEqual([refused.code, /password authentication failed/.test(refused.stderr)], [1, true]);
    await pipeline.post(serialRecords(0, 3));
    await pipeline.edit(postgresSink(server, fields));
    await pipeline.holds(/the table \w+ does not exist: make it/);
    await sql(server, `CREATE UNLOGGED TABLE ${table} (other int)`);
    await pipeline.holds(/SET LOGGED/);
    await sql(server, `ALTER TABLE ${table} SET LOGGED`);
    await pipeline.holds(/has no column "value"/);
    await sql(server, `ALTER TABLE ${table} ADD value jsonb`);
    await pipeline.delivered();
    assert.deepEqual([await serialsIn(table), (await pipeline.status()).deadLetters], [countTo(3), 0]);
    assert.equal((await pipeline.check()).code, 0);
  });

  test('gives up a transaction that waits for a lock, and lands it later', async (t) => {
    const table = newName();
    await sql(server, `CREATE TABLE ${table} (value jsonb)`);
    const pipeline = await startPipeline(t, postgresSink(server, { table, timeout: '2s' }), { env });
    const locked = sql(server, `BEGIN; LOCK ${table}; SELECT pg_sleep(100) AS ${table}`).catch(() => {});
    await until(
      'it is locked',
      async () => (await sql(server, `SELECT FROM pg_locks WHERE relation = '${table}'::regclass`)).length,
    );
    await pipeline.post(serialRecords(0, 3));
    await pipeline.holds(/lock timeout|no answer within/);
    await sql(server, `SELECT pg_cancel_backend(pid) FROM pg_locks WHERE relation = '${table}'::regclass`);
    await locked;
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), countTo(3));
  });

  for (const [way, target] of Object.entries({ directly: server, 'through PgBouncer': pooler })) {
    test(`ends a COPY whose connection vanished without a word, ${way}`, async (t) => {
      let vanished = false;
      // The server never hears of the end of the first connection that begins a COPY.
      const network = createServer((client) => {
        const [host, port] = target.address.split(':');
        const upstream = connect(Number(port), host);
        defer(t, () => upstream.destroy());
        for (const socket of [client, upstream]) socket.on('error', () => {});
        client.pipe(upstream).pipe(client);
        client.on('data', (chunk) => {
          if (vanished || !chunk.includes('FROM STDIN')) return;
          vanished = true;
          client.unpipe(upstream).destroy();
        });
      });
      await once(network.listen(0, '127.0.0.1'), 'listening');
      defer(t, () => network.close());
      const [table, address] = [newName(), `127.0.0.1:${(network.address() as AddressInfo).port}`];
      const pipeline = await startPipeline(t, postgresSink({ address }, { table, timeout: '2s' }), { env });
      await pipeline.post(serialRecords(0, 3));
      await pipeline.delivered();
      assert.deepEqual([vanished, await serialsIn(table)], [true, countTo(3)]);
    });
  }

  test('stops at a row that a trigger fails on, until it is skipped by its id', async (t) => {
    const table = newName();
    const raise = "BEGIN IF NEW.value->>'serial' = '1' THEN RAISE 'no %', NEW.id; END IF; RETURN NEW; END";
    await sql(
      server,
      `CREATE TABLE ${table} (id text, value jsonb);
      CREATE FUNCTION ${table}() RETURNS trigger LANGUAGE plpgsql AS $$ ${raise} $$;
      CREATE TRIGGER picky BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}()`,
    );
    const pipeline = await startPipeline(t, postgresSink(server, { table }), { env });
    await pipeline.post(serialRecords(0, 3));
    await pipeline.holds(/no \S+ \(P0001\)/);
    const id = /no (\S+)/.exec((await pipeline.status()).lastError?.message ?? '')?.[1] as string;
    await pipeline.skip('--id', id);
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), [0, 2]);
    await pipeline.deadReasons(1);
  });

  test('skips neither the rows of a stuck batch that have landed, nor its dead letters', async (t) => {
    const table = newName();
    const raise = "BEGIN IF NEW.value->>'serial' = '4' THEN RAISE 'stuck'; END IF; RETURN NEW; END";
    await sql(
      server,
      `CREATE TABLE ${table} (value jsonb CHECK (value->>'serial' <> '2'));
      CREATE FUNCTION ${table}() RETURNS trigger LANGUAGE plpgsql AS $$ ${raise} $$;
      CREATE TRIGGER picky AFTER INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}()`,
    );
    const pipeline = await startPipeline(t, postgresSink(server, { table }), { env });
    await pipeline.post(serialRecords(0, 5));
    await pipeline.holds(/stuck/);
    await pipeline.skip('--topic', 'events');
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), [0, 1, 3]);
    await pipeline.deadReasons(2);
  });

  test('checks the certificate of a server that speaks TLS', async (t) => {
    const table = newName();
    const tls = writeTlsFiles(scratchDirectory(t), { ca: authority.ca });
    const pipeline = await startPipeline(t, postgresSink(server, { table, tls: {} }), { env });
    await pipeline.post(serialRecords(0, 1));
    await pipeline.holds(/unable to verify/);
    await pipeline.edit(postgresSink(server, { table, tls }));
    await pipeline.holds(/does not match certificate/);
    await pipeline.edit(postgresSink(server, { table, tls: { ...tls, serverName: 'db.example' } }));
    await pipeline.delivered();
    await sql(server, `ALTER TABLE ${table} ADD backend int DEFAULT pg_backend_pid()`);
    await pipeline.edit(postgresSink(server, { table, url: `${postgresUrl(server)}?sslmode=require` }));
    await pipeline.post(serialRecords(1, 1));
    await pipeline.delivered();
    assert.deepEqual(await serialsIn(table), [0, 1]);
    assert.deepEqual(await sql(server, `SELECT ssl FROM pg_stat_ssl JOIN ${table} ON pid = backend`), [
      { ssl: true },
    ]);
  });

  test('stores each record once when two processes race with copies of one log', async (t) => {
    const table = newName();
    const sink = (batchBytes: string) =>
      postgresSink(pooler, { table, batchBytes, columns: { value: 'value' } });
    const first = await startPipeline(t, sink('4Ki'), { env });
    for (let serial = 0; serial < 4000; serial += 20) await first.post(serialRecords(serial, 20));
    await first.weir.stop();
    const second = await preparePipeline(t, sink('7Ki'), { env });
    cpSync(first.weir.dataDirectory, second.weir.dataDirectory, { recursive: true });
    await sql(server, `CREATE TABLE ${table} (value jsonb)`);
    await Promise.all([first, second].map((each) => each.weir.start().then(() => each.delivered())));
    assert.deepEqual(await serialsIn(table), countTo(4000));
  });
});

test('postgres holds each record exactly once, whatever fails', async (t) => {
  await checkExactlyOnce(t, await postgresStore(t, server, pooler));
});
