import { z } from 'zod';
import { duration, size } from '../fields.ts';
import { httpUrl, withHttpsRule } from './client-fields.ts';
import { columns, httpStoreFields, tableName } from './store-fields.ts';
import { defineSink } from './traits.ts';

export const clickhouseSink = withHttpsRule(
  z.strictObject({
    url: httpUrl.describe("The server's HTTP interface, such as http://clickhouse:8123."),
    table: tableName.default('events').describe('The table, or database.table. Case counts.'),
    columns: columns.optional(),
    allowDuplicates: z
      .boolean()
      .default(false)
      .describe(
        'Write even to a table that cannot tell a repeated insert. A retry may then store rows twice.',
      ),
    batchBytes: size.default('8Mi').describe('About how much goes into one insert, up to 16Mi.'),
    batchWait: duration.default('1s').describe('How long a batch with room left waits for more records.'),
    ...httpStoreFields,
  }),
).describe('Write each record as a row of a ClickHouse table, exactly once.');
export type ClickHouseSinkSpec = z.output<typeof clickhouseSink>;

export const clickhouseSinkKind = defineSink(clickhouseSink, {
  takesRanges: true,
  columns: (spec) => spec.columns,
});
