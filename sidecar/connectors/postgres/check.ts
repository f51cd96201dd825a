import type pg from 'pg';
import type { CheckSink } from '../../sdk/check.ts';
import { Connection } from './connection.ts';
import { findTable } from './table.ts';

export const checkSink: CheckSink<'postgres'> = ({ postgres: spec }, { secrets, signal }) => {
  const connection = new Connection(spec, secrets);
  const look = async (client: pg.Client): Promise<string> => {
    const table = await findTable(client, spec);
    if (table?.hasCursors) {
      await client.query(`SELECT FROM ${table.cursorsSqlName} LIMIT 0`);
      return `${connection.address} has the table ${spec.table}`;
    }
    const missing = table ? 'weir_cursors' : spec.table;
    const schema = table?.schema ?? (spec.table.includes('.') ? spec.table.split('.')[0] : null);
    const { rows } = await client.query(
      "SELECT has_schema_privilege(coalesce($1::text, current_schema()::text), 'CREATE') AS allowed",
      [schema],
    );
    if (!rows[0].allowed)
      throw new Error(`the table ${missing} does not exist, and this user may not make it`);
    return `${connection.address} answered; the table ${missing} will be made`;
  };
  return connection.use(signal, look).finally(() => connection.close());
};
