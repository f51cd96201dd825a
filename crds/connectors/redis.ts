import { z } from 'zod';
import { clientTls, duration, secret } from '../fields.ts';
import { hostAndPort } from './host-and-port.ts';
import { consumerGroup } from './consumer-group.ts';
import { contentType } from './content-type.ts';
import { redisLagScalers } from './redis-lag.ts';
import { defineSource } from './traits.ts';

const SERVER_HELP = 'set exactly one of: url, sentinel';
const CLUSTER_HELP = 'cluster needs a url, with no database but 0';

export const redisSource = z
  .strictObject({
    url: z
      .string()
      .max(2048)
      .regex(
        /^rediss?:\/\/([^\s/?#]*@)?([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[0-9]{0,5})?$/,
        'expected a URL such as redis://redis:6379 or rediss://redis:6380/0',
      )
      .optional()
      .describe('The server and database. rediss:// connects with TLS.'),
    cluster: z.boolean().optional().describe('The url names any node of a Redis Cluster.'),
    sentinel: z
      .strictObject({
        addresses: z
          .array(hostAndPort('sentinel:26379'))
          .min(1)
          .max(16)
          .describe('The Sentinels, as host:port.'),
        master: z.string().min(1).max(256).describe('The name under which they watch the primary.'),
        database: z.int().min(0).max(99_999).optional().describe("The primary's database. Default: 0."),
        username: z
          .string()
          .min(1)
          .max(1024)
          .optional()
          .describe('The ACL user to log in to the Sentinels as.'),
        password: secret.optional().describe("The Sentinels' own password."),
      })
      .optional()
      .describe('In place of url: ask Sentinels for the primary.'),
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
  .refine(({ url, sentinel }) => !url !== !sentinel, SERVER_HELP)
  .refine(({ url, cluster }) => !cluster || (url && !/\/0*[1-9][0-9]*$/.test(url)), CLUSTER_HELP)
  .meta({
    'x-kubernetes-validations': [
      { rule: 'has(self.url) != has(self.sentinel)', message: SERVER_HELP },
      {
        rule: "!has(self.cluster) || !self.cluster || (has(self.url) && !self.url.matches('/0*[1-9][0-9]*$'))",
        message: CLUSTER_HELP,
      },
    ],
  })
  .describe('Read Redis Streams in a consumer group.');
export type RedisSourceSpec = z.output<typeof redisSource>;

export const redisSourceKind = defineSource(redisSource, {
  lagScalers: redisLagScalers,
  defaultTopics: ({ streams }: RedisSourceSpec) => streams,
});
