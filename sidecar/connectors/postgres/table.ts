// Finds the sink's table and the table of cursors beside it, and makes them if need be.
import pg from 'pg';
import type { PostgresSinkSpec } from '../../../crds/connectors/postgres.ts';
import { checkMayCreate, writtenColumns } from '../../sdk/table-columns.ts';

const { escapeIdentifier, escapeLiteral } = pg;

export const DEFAULT_DEFINITION =
  '(id text PRIMARY KEY, topic text NOT NULL, key text, received_at timestamptz NOT NULL, ' +
  'headers jsonb NOT NULL, value jsonb NOT NULL)';
const CURSORS_DEFINITION =
  '(table_name text, sink text, run text, entry_position bigint NOT NULL, record_index integer NOT NULL, ' +
  'updated_at timestamptz NOT NULL, PRIMARY KEY (table_name, sink, run))';
/** Replicas start together, and two that make the same table at once would collide. */
const LOCK = "SELECT pg_advisory_xact_lock(hashtext('weir_cursors'))";

export interface Column {
  name: string;
  /** PostgreSQL's own name for the type, or for its elements' type. */
  type: string;
  isArray: boolean;
}

export interface Table {
  schema: string;
  name: string;
  /** Quoted, with their schema. */
  sqlName: string;
  cursorsSqlName: string;
  hasCursors: boolean;
  /** Those that the sink writes. */
  columns: Column[];
}

const sqlNameOf = (spec: PostgresSinkSpec): string => spec.table.split('.').map(escapeIdentifier).join('.');

/** Changes nothing. Undefined if the table is missing and the sink may make it. Throws if it cannot be used. */
export async function findTable(client: pg.Client, spec: PostgresSinkSpec): Promise<Table | undefined> {
  const { rows } = await client.query(`
    SELECT n.nspname AS schema, c.relname AS table, c.relpersistence = 'u' AS unlogged, a.attname AS name,
      has_column_privilege(c.oid, a.attnum, 'INSERT') AS writable,
      coalesce(e.typname, b.typname) AS type, b.typcategory = 'A' AS "isArray",
      to_regclass(quote_ident(n.nspname) || '.weir_cursors') IS NOT NULL AS "hasCursors"
    FROM pg_class c
      JOIN pg_namespace n ON n.oid = c.relnamespace
      JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      JOIN pg_type t ON t.oid = a.atttypid
      JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
      LEFT JOIN pg_type e ON e.oid = b.typelem AND b.typcategory = 'A'
    WHERE c.oid = to_regclass(${escapeLiteral(sqlNameOf(spec))})`);
  if (rows.length === 0) {
    checkMayCreate(spec);
    return undefined;
  }
  const [{ schema, table, unlogged, hasCursors }] = rows;
  if (unlogged) {
    throw new Error(
      `a crash would empty the unlogged table ${spec.table}: run ALTER TABLE ${sqlNameOf(spec)} SET LOGGED`,
    );
  }
  const columns = writtenColumns(spec, rows).map(({ name, type, isArray, writable }): Column => {
    if (!writable) throw new Error(`this user may not INSERT into the column "${name}" of ${spec.table}`);
    return { name, type, isArray };
  });
  const prefix = `${escapeIdentifier(schema)}.`;
  const sqlName = prefix + escapeIdentifier(table);
  return { schema, name: table, sqlName, cursorsSqlName: `${prefix}weir_cursors`, hasCursors, columns };
}

export async function ensureTable(client: pg.Client, spec: PostgresSinkSpec): Promise<Table> {
  const ready = await findTable(client, spec);
  if (ready?.hasCursors) return ready;
  await client.query(`BEGIN ISOLATION LEVEL READ COMMITTED; ${LOCK}`);
  const existing = await findTable(client, spec);
  if (!existing) await create(client, sqlNameOf(spec), DEFAULT_DEFINITION);
  const table = existing ?? ((await findTable(client, spec)) as Table);
  if (!table.hasCursors) await create(client, table.cursorsSqlName, CURSORS_DEFINITION);
  // A new table has none of the rows that an earlier one of its name was given.
  if (!existing)
    await client.query(`DELETE FROM ${table.cursorsSqlName} WHERE table_name = ${escapeLiteral(table.name)}`);
  await client.query('COMMIT');
  return table;
}

async function create(client: pg.Client, sqlName: string, definition: string): Promise<void> {
  const statement = `CREATE TABLE IF NOT EXISTS ${sqlName} ${definition}`;
  await client.query(statement).catch((error: Error) => {
    throw new Error(`${error.message}; allow this user to run, or run yourself: ${statement}`, {
      cause: error,
    });
  });
}
