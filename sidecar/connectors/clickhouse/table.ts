// Finds the sink's table, makes it if need be, and checks that it can tell a repeated insert.
import type { ClickHouseSinkSpec } from '../../../crds/connectors/clickhouse.ts';
import { checkMayCreate, writtenColumns } from '../../sdk/table-columns.ts';
import { type Client, quoteName, quoteText } from './client.ts';

const WINDOW_BLOCKS = 10_000;
/** Should a retry come after the window, merges remove its rows, since the sorting key holds the id. */
export const DEFAULT_DEFINITION = `(id String, topic LowCardinality(String), key Nullable(String),
    received_at DateTime64(3, 'UTC'), headers String, value String CODEC(ZSTD(1)))
  ENGINE = ReplacingMergeTree PARTITION BY toYYYYMM(received_at) ORDER BY (topic, received_at, id)
  SETTINGS non_replicated_deduplication_window = ${WINDOW_BLOCKS}, fsync_after_insert = 1, fsync_part_directory = 1`;

export interface Column {
  name: string;
  type: string;
  hasDefault: boolean;
}

export const sqlNameOf = ({ table }: ClickHouseSinkSpec): string => table.split('.').map(quoteName).join('.');

/**
 * The columns that the sink writes. Changes nothing. Undefined if the table is missing and the sink may
 * make it. Throws if it cannot be used.
 */
export async function findColumns(
  client: Client,
  spec: ClickHouseSinkSpec,
  signal: AbortSignal,
): Promise<Column[] | undefined> {
  const [name, database] = spec.table.split('.').map(quoteText).reverse();
  const inDatabase = `database = ${database ?? 'currentDatabase()'}`;
  const [table] = await client.select<{ engine: string; engine_full: string }>(
    `SELECT engine, engine_full FROM system.tables WHERE ${inDatabase} AND name = ${name}`,
    signal,
  );
  if (!table) {
    checkMayCreate(spec);
    return undefined;
  }
  if (!spec.allowDuplicates) await checkWindow(client, spec, table.engine, table.engine_full, signal);
  const rows = await client.select<{ name: string; type: string; default_kind: string }>(
    `SELECT name, type, default_kind FROM system.columns WHERE ${inDatabase} AND table = ${name}`,
    signal,
  );
  return writtenColumns(spec, rows).map((row) => ({
    name: row.name,
    type: row.type,
    hasDefault: row.default_kind !== '',
  }));
}

export async function ensureColumns(
  client: Client,
  spec: ClickHouseSinkSpec,
  signal: AbortSignal,
): Promise<Column[]> {
  const existing = await findColumns(client, spec, signal);
  if (existing) return existing;
  await client.execute(
    Buffer.from(`CREATE TABLE IF NOT EXISTS ${sqlNameOf(spec)} ${DEFAULT_DEFINITION}`),
    {},
    signal,
  );
  const made = await findColumns(client, spec, signal);
  if (!made) throw new Error(`the table ${spec.table} was made, but this user cannot see it`);
  return made;
}

async function checkWindow(
  client: Client,
  spec: ClickHouseSinkSpec,
  engine: string,
  definition: string,
  signal: AbortSignal,
): Promise<void> {
  const problem = `the table ${spec.table} would store a repeated insert twice`;
  const otherwise = 'or set `allowDuplicates: true` on the sink';
  if (!engine.endsWith('MergeTree'))
    throw new Error(`${problem}, as its engine is ${engine}: write to a MergeTree table, ${otherwise}`);
  const isReplicated = /^(Replicated|Shared)/.test(engine);
  const setting = `${isReplicated ? '' : 'non_'}replicated_deduplication_window`;
  let blocks = new RegExp(`\\b${setting} = '?(\\d+)`).exec(definition)?.[1];
  if (blocks === undefined) {
    const defaults = `system.${isReplicated ? 'replicated_' : ''}merge_tree_settings`;
    const statement = `SELECT value FROM ${defaults} WHERE name = '${setting}'`;
    blocks = (await client.select<{ value: string }>(statement, signal))[0]?.value;
  }
  if (Number(blocks) > 0) return;
  throw new Error(
    `${problem}: run ALTER TABLE ${sqlNameOf(spec)} MODIFY SETTING ${setting} = ${WINDOW_BLOCKS}, ${otherwise}`,
  );
}
