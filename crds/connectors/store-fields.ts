// Fields that the sinks for databases and search indexes share.
import { z } from 'zod';
import { clientTls, duration, secret } from '../fields.ts';
import { compression, proxy, requestHeaders } from './client-fields.ts';

const COLUMNS_MAX = 200;

/** Names are always quoted, so their case counts, and nearly any character is allowed. */
export const tableName = z
  .string()
  .max(127)
  .regex(
    /^[ -\-/-~]{1,63}(\.[ -\-/-~]{1,63})?$/,
    'expected a name of up to 63 ASCII characters, or two with a dot between',
  );

export const columns = z
  .record(z.string().min(1).max(63), z.string().min(1).max(4096))
  .refine((map) => Object.keys(map).length > 0, 'expected at least one column')
  .refine((map) => Object.keys(map).length <= COLUMNS_MAX, `expected at most ${COLUMNS_MAX} columns`)
  .meta({ minProperties: 1, maxProperties: COLUMNS_MAX })
  .describe(
    'A CEL expression for each column of a table that you have made. Without it, the columns are id, topic, key, received_at, headers and value, and a missing table is made.',
  );

/** Spread into an object with a `url`, and pass that object to `withHttpsRule`. */
export const httpStoreFields = {
  username: z
    .string()
    .max(256)
    .regex(/^[^:]+$/, 'expected a user name without a colon')
    .optional()
    .describe('The user to log in as.'),
  password: secret.optional().describe("That user's password."),
  headers: requestHeaders.optional(),
  tls: clientTls.optional().describe('Authorities and a client certificate, for an https URL.'),
  proxy,
  compression,
  timeout: duration.default('1m').describe('How long a request may take, to the end of its reply.'),
};
export type HttpStoreSpec = z.output<z.ZodObject<typeof httpStoreFields>> & { url: string };
