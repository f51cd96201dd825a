import { z } from 'zod';
import { clientTls, duration } from '../fields.ts';
import { httpUrl, requestHeaders } from './client-fields.ts';
import { defineSource } from './traits.ts';

const expression = z.string().min(1).max(8192);

export const pollSource = z
  .strictObject({
    url: httpUrl.describe('The URL to GET. It must answer with JSON.'),
    interval: duration.default('10s').describe('The wait after the last page.'),
    records: expression
      .default('body')
      .describe("CEL over the reply's `body` and `headers` that gives the list of records."),
    cursor: z
      .strictObject({
        param: z.string().min(1).max(256).describe('The query parameter that carries the cursor.'),
        next: expression.describe("CEL over the reply's `body` and `headers` that gives the next cursor."),
      })
      .optional()
      .describe('How to ask for what is new. Without it, every poll stores all that it gets.'),
    timeout: duration.default('30s').describe('How long a request may take, to the end of its reply.'),
    headers: requestHeaders.optional(),
    tls: clientTls.optional().describe('Authorities and a client certificate, for an https URL.'),
  })
  .describe('Poll an HTTP API for events. Only the first replica polls.');
export type PollSourceSpec = z.output<typeof pollSource>;

export const pollSourceKind = defineSource(pollSource, { folder: 'poll' });
