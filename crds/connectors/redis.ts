import { z } from 'zod';
import { clientTls, duration, secret } from '../fields.ts';
import { consumerGroup } from './consumer-group.ts';
import { contentType } from './content-type.ts';
import { redisLagScalers } from './redis-lag.ts';
import { defineSource } from './traits.ts';

export const redisSource = z
  .strictObject({
    url: z
      .string()
      .max(2048)
      .regex(
        /^rediss?:\/\/([^\s/?#]*@)?([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[0-9]{0,5})?$/,
        'expected a URL such as redis://redis:6379 or rediss://redis:6380/0',
      )
      .describe('The server and database. rediss:// connects with TLS.'),
    username: z.string().min(1).max(1024).optional().describe('The ACL user to log in as.'),
    password: secret.optional().describe('The password to log in with.'),
    tls: clientTls.optional(),
    streams: z.array(z.string().min(1).max(1024)).min(1).max(64).describe('The keys of the streams to read.'),
    group: consumerGroup,
    from: z
      .enum(['earliest', 'latest'])
      .default('earliest')
      .describe('Where the group starts in a stream, if Weir has to create it.'),
    field: z
      .string()
      .min(1)
      .max(1024)
      .optional()
      .describe("Take this field's bytes as the record. Default: a JSON object of all the entry's fields."),
    contentType: contentType.describe(
      "The content type of `field`. Default: JSON, text or binary, as each record's bytes show.",
    ),
    claimAfter: duration
      .default('30s')
      .describe('How long a consumer may be silent before its pending entries are claimed.'),
  })
  .describe('Read Redis Streams in a consumer group.');
export type RedisSourceSpec = z.output<typeof redisSource>;

export const redisSourceKind = defineSource(redisSource, {
  lagScalers: redisLagScalers,
  defaultTopics: ({ streams }: RedisSourceSpec) => streams,
});
