import { redactUrl } from '../../net/http/client.ts';
import type { CheckSink } from '../../sdk/check.ts';
import { Client } from './client.ts';
import { findColumns } from './table.ts';

export const checkSink: CheckSink<'clickhouse'> = async ({ clickhouse: spec }, { secrets, signal }) => {
  const client = new Client(spec, secrets);
  const columns = await findColumns(client, spec, signal).finally(() => client.close());
  const address = redactUrl(spec.url);
  return columns
    ? `${address} has the table ${spec.table}`
    : `${address} answered; the table ${spec.table} will be made`;
};
