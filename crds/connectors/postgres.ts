import { z } from 'zod';
import { clientTls, duration, secret, size } from '../fields.ts';
import { columns, tableName } from './store-fields.ts';
import { defineSink } from './traits.ts';

const URL_HELP =
  'expected a URL such as postgres://user@host:5432/database, with no parameter but sslmode=disable, require or verify-full';

export const postgresSink = z
  .strictObject({
    url: z
      .string()
      .max(1024)
      .regex(/^postgres(ql)?:\/\/[^\s/?#]+(\/[^\s/?#]*)?(\?sslmode=(disable|require|verify-full))?$/, {
        error: URL_HELP,
        abort: true,
      })
      .refine((url) => URL.parse(url)?.hostname, 'expected a URL with a valid host and port')
      .describe('The server, user and database, as postgres://user@host:5432/database.'),
    password: secret.optional().describe('The password to log in with.'),
    tls: clientTls.optional(),
    table: tableName.default('events').describe('The table, or schema.table. Case counts.'),
    columns: columns.optional(),
    batchBytes: size.default('8Mi').describe('About how much goes into one transaction, up to 64Mi.'),
    batchWait: duration.default('100ms').describe('How long a batch with room left waits for more records.'),
    timeout: duration.default('1m').describe('How long a transaction may take.'),
  })
  .describe('Write each record as a row of a PostgreSQL table, exactly once.');
export type PostgresSinkSpec = z.output<typeof postgresSink>;

export const postgresSinkKind = defineSink(postgresSink, {
  takesRanges: true,
  columns: (spec) => spec.columns,
});
