// Each store as `checkExactlyOnce` needs it. Their tables have no key, so a duplicate would show.
import { randomBytes } from 'node:crypto';
import { gunzipSync, zstdDecompressSync } from 'node:zlib';
import { LOGIN, query } from '../../servers/clickhouse.ts';
import { KEY_FIELDS, makeBucket } from '../../servers/minio.ts';
import { call } from '../../servers/opensearch.ts';
import { PASSWORD, postgresUrl, sql } from '../../servers/postgres.ts';
import type { Server } from '../../servers/support/server.ts';
import { startFront } from '../../support/front.ts';
import { startProxy } from '../../support/proxy.ts';
import type { Scope } from '../../support/weir.ts';
import type { StoreUnderTest } from './exactly-once.ts';

export const newName = () => `t_${randomBytes(6).toString('hex')}`;
export const PASSWORDS = { POSTGRES_PASSWORD: PASSWORD, CLICKHOUSE_PASSWORD: LOGIN.password };

export const postgresSink = (server: Pick<Server, 'address'>, fields: object) => ({
  postgres: {
    url: postgresUrl(server),
    password: { env: 'POSTGRES_PASSWORD' },
    batchWait: '10ms',
    ...fields,
  },
});

export const clickhouseSink = ({ address }: Pick<Server, 'address'>, fields: object) => ({
  clickhouse: {
    url: `http://${address}`,
    username: LOGIN.username,
    password: { env: 'CLICKHOUSE_PASSWORD' },
    batchWait: '10ms',
    ...fields,
  },
});

export const s3Sink = ({ name, endpoint }: { name: string; endpoint: string }, fields: object) => ({
  s3: { url: `s3://${name}/lake`, endpoint, ...KEY_FIELDS, batchWait: '10ms', ...fields },
});

export const elasticsearchSink = ({ address }: Pick<Server, 'address'>, fields: object) => ({
  elasticsearch: { url: `http://${address}`, batchWait: '10ms', ...fields },
});

const batching = (edition: number) => ({
  batchBytes: ['1Mi', '16Ki'][edition % 2],
  batchWait: `${30 + 7 * edition}ms`,
});

/** `through` is PgBouncer, if Weir should use that. */
export async function postgresStore(scope: Scope, server: Server, through = server): Promise<StoreUnderTest> {
  const [table, proxy] = [newName(), await startProxy(scope, through.address)];
  await sql(server, `CREATE TABLE ${table} (serial int, value jsonb)`);
  const address = `127.0.0.1:${proxy.port}`;
  const columns = [undefined, { serial: 'value.serial', value: 'value' }];
  return {
    env: PASSWORDS,
    sink: (edition) =>
      postgresSink({ address }, { table, columns: columns[edition % 2], ...batching(edition) }),
    serials: async () =>
      (await sql(server, `SELECT (value->>'serial')::int AS serial FROM ${table}`)).map((row) => row.serial),
    loseReplies: (loses) =>
      (proxy.answer = (reply) => (reply.includes('COMMIT\0') && loses() ? undefined : reply)),
    restart: () => server.restart(),
  };
}

export async function clickhouseStore(scope: Scope, server: Server): Promise<StoreUnderTest> {
  const [table, front] = [newName(), await startFront(scope, server)];
  await query(
    server,
    `CREATE TABLE ${table} (value String) ORDER BY () SETTINGS non_replicated_deduplication_window = 1000`,
  );
  const columns = [undefined, { value: '{"serial": value.serial, "edited": 1}' }];
  return {
    env: PASSWORDS,
    sink: (edition) =>
      clickhouseSink(server, { url: front.url, table, columns: columns[edition % 2], ...batching(edition) }),
    serials: async () =>
      (await query(server, `SELECT value FROM ${table}`)).map((row) => JSON.parse(row.value).serial),
    loseReplies: (loses) => (front.losesReply = ({ url }) => Boolean(url?.includes('INSERT')) && loses()),
    restart: () => server.restart(),
  };
}

export async function linesIn(bucket: Awaited<ReturnType<typeof makeBucket>>) {
  const lines: string[] = [];
  for (const key of await bucket.keys()) {
    const bytes = await bucket.read(key);
    const text = key.endsWith('.gz')
      ? gunzipSync(bytes)
      : key.endsWith('.zst')
        ? zstdDecompressSync(bytes)
        : bytes;
    for (const line of text.toString().split('\n')) if (line) lines.push(line);
  }
  return lines;
}

export async function s3Store(scope: Scope, server: Server): Promise<StoreUnderTest> {
  const [bucket, front] = [await makeBucket(server), await startFront(scope, server)];
  const compressions = ['gzip', 'zstd', 'none'];
  return {
    sink: (edition) =>
      s3Sink(bucket, { endpoint: front.url, compression: compressions[edition % 3], ...batching(edition) }),
    serials: async () => (await linesIn(bucket)).map((line) => JSON.parse(line).serial),
    loseReplies: (loses) => (front.losesReply = ({ method }) => method === 'PUT' && loses()),
    restart: () => server.restart(),
  };
}

export async function documentsIn(server: Server, index: string) {
  await call(server, 'POST', `${index}/_refresh`);
  const documents = [];
  for (let after; ; ) {
    const search = { size: 10_000, sort: ['_index', '_id'], search_after: after };
    const { hits } = (await call(server, 'POST', `${index}/_search`, search)).hits;
    if (hits.length === 0) return documents;
    documents.push(...hits);
    after = hits.at(-1).sort;
  }
}

export async function elasticsearchStore(scope: Scope, server: Server): Promise<StoreUnderTest> {
  const [index, front] = [newName(), await startFront(scope, server)];
  return {
    sink: (edition) => elasticsearchSink(server, { url: front.url, index, ...batching(edition) }),
    serials: async () => (await documentsIn(server, index)).map((hit) => hit._source.serial),
    loseReplies: (loses) => (front.losesReply = loses),
    restart: () => server.restart(),
  };
}
