import { z } from 'zod';
import { clientTls, duration } from '../fields.ts';
import { httpUrl, proxy, requestHeaders } from './client-fields.ts';
import { defineSource } from './traits.ts';

const expression = z.string().min(1).max(8192);

const CURSOR_HELP = 'set exactly one of: param with next, nextUrl, link';

const cursor = z
  .strictObject({
    param: z.string().min(1).max(256).optional().describe('The query parameter that carries the cursor.'),
    next: expression
      .optional()
      .describe("With param, CEL over the reply's `body` and `headers` that gives the next cursor."),
    nextUrl: expression
      .optional()
      .describe("CEL over the reply's `body` and `headers` that gives the next page's URL."),
    link: z.boolean().optional().describe('Follow the Link header with rel="next".'),
    inclusive: z
      .boolean()
      .optional()
      .describe('The API repeats the records at the cursor, as with since=<time>. Store them only once.'),
  })
  .refine(
    ({ param, next, nextUrl, link }) =>
      !param === !next && [next, nextUrl, link].filter(Boolean).length === 1,
    CURSOR_HELP,
  )
  .meta({
    'x-kubernetes-validations': [
      {
        rule: 'has(self.param) == has(self.next) && [has(self.next), has(self.nextUrl), has(self.link) && self.link].exists_one(x, x)',
        message: CURSOR_HELP,
      },
    ],
  });

export const pollSource = z
  .strictObject({
    url: httpUrl.describe('The URL to GET. It must answer with JSON or NDJSON.'),
    interval: duration.default('10s').describe('The wait after the last page.'),
    records: expression
      .default('body')
      .describe("CEL over the reply's `body` and `headers` that gives the list of records."),
    format: z
      .enum(['json', 'ndjson'])
      .optional()
      .describe(
        'With ndjson, `body` is the list of the lines. Default: that for a reply of several lines, else json.',
      ),
    cursor: cursor
      .optional()
      .describe('How to ask for what is new. Without it, every poll stores all that it gets.'),
    conditional: z
      .boolean()
      .default(false)
      .describe(
        "Send back the last reply's ETag and Last-Modified, and store nothing while it is unchanged.",
      ),
    timeout: duration.default('30s').describe('How long a request may take, to the end of its reply.'),
    headers: requestHeaders.optional(),
    proxy,
    tls: clientTls.optional().describe('Authorities and a client certificate, for an https URL.'),
  })
  .describe('Poll an HTTP API for events. Only the first replica polls.');
export type PollSourceSpec = z.output<typeof pollSource>;

export const pollSourceKind = defineSource(pollSource, { folder: 'poll' });
