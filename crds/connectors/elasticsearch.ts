import { z } from 'zod';
import { duration, secret, size } from '../fields.ts';
import { envelope, httpUrl, withHttpsRule } from './client-fields.ts';
import { httpStoreFields } from './store-fields.ts';
import { defineSink } from './traits.ts';

const LOGIN_HELP = 'set either apiKey, or username with password';

export const elasticsearchSink = withHttpsRule(
  z
    .strictObject({
      url: httpUrl.describe("The cluster's address, such as http://elasticsearch:9200."),
      index: z
        .string()
        .max(200)
        .regex(
          /^[a-z0-9]([a-z0-9._+-]|\{topic\}|\{date\})*$/,
          'expected a name that starts with a small letter or a digit, and goes on with those, ".", "_", "+", "-", {topic} or {date}',
        )
        .describe(
          'An index, an alias or a data stream. {topic} and {date}, the day of receipt, are filled in.',
        ),
      apiKey: secret.optional().describe('An API key, in its encoded form.'),
      addTimestamp: z
        .boolean()
        .default(false)
        .describe(
          'Give each document that has no @timestamp its time of receipt. A data stream always gets it.',
        ),
      envelope,
      concurrency: z.int().min(1).max(64).default(4).describe('The most requests under way at once.'),
      batchRecords: z.int().min(1).max(10_000).default(2000).describe('The most records in a request.'),
      batchBytes: size
        .default('2Mi')
        .describe('The most bytes of records in a request; a larger one goes alone.'),
      batchWait: duration
        .default('100ms')
        .describe('How long a batch with room left waits for more records.'),
      ...httpStoreFields,
    })
    .refine(({ apiKey, username, password }) => !apiKey || !(username || password), LOGIN_HELP),
  [{ rule: '!has(self.apiKey) || !has(self.username) && !has(self.password)', message: LOGIN_HELP }],
).describe('Index each record as a document in Elasticsearch or OpenSearch, exactly once.');
export type ElasticsearchSinkSpec = z.output<typeof elasticsearchSink>;

export const elasticsearchSinkKind = defineSink(elasticsearchSink, {});
