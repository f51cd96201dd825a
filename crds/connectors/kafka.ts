import { z } from 'zod';
import { clientTls, duration, secret } from '../fields.ts';
import { httpUrl } from './client-fields.ts';
import { hostAndPort } from './host-and-port.ts';
import { consumerGroup } from './consumer-group.ts';
import { contentType } from './content-type.ts';
import { kafkaLagScalers } from './kafka-lag.ts';
import { defineSink, defineSource } from './traits.ts';

export const KAFKA_TOPIC_PATTERN = /^[A-Za-z0-9._-]{1,249}$/;

const kafkaTopic = z
  .string()
  .max(249)
  .regex(KAFKA_TOPIC_PATTERN, 'expected a Kafka topic: up to 249 letters, digits, ".", "_" or "-"');

const topicOrGlob = z
  .string()
  .max(249)
  .regex(
    /^[A-Za-z0-9._*-]+$/,
    'expected a Kafka topic: up to 249 letters, digits, ".", "_" or "-", and "*" for any text',
  );

const oauth = z.strictObject({
  tokenUrl: httpUrl.describe("The identity provider's token endpoint."),
  clientId: z.string().min(1).max(1024).describe("The client's id."),
  clientSecret: secret.describe("The client's secret."),
  scope: z.string().min(1).max(2048).optional().describe('The scopes to ask for, with spaces between them.'),
  audience: z.string().min(1).max(2048).optional().describe('The audience, for a provider that wants one.'),
  tls: clientTls.optional().describe('Authorities and a client certificate, for an https tokenUrl.'),
});
export type KafkaOAuthSpec = z.output<typeof oauth>;

const PASSWORD_HELP = 'PLAIN and SCRAM need username and password, and take no token, oauth or extensions';
const BEARER_HELP = 'OAUTHBEARER needs exactly one of token and oauth, and takes no username or password';

const sasl = z
  .strictObject({
    mechanism: z
      .enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER'])
      .describe('The SASL mechanism.'),
    username: z.string().min(1).max(1024).optional().describe('For PLAIN and SCRAM, the user to log in as.'),
    password: secret.optional().describe("The user's password."),
    token: secret.optional().describe('For OAUTHBEARER, a token that something else keeps fresh.'),
    oauth: oauth.optional().describe("For OAUTHBEARER, get tokens by OAuth's client credentials grant."),
    extensions: z
      .record(
        z
          .string()
          .max(256)
          .regex(/^[A-Za-z]+$/, 'expected a name of letters'),
        z
          .string()
          .max(1024)
          .regex(/^[ -~]+$/, 'expected printable ASCII on one line'),
      )
      .refine((all) => Object.keys(all).length <= 16, 'expected at most 16 extensions')
      .meta({ maxProperties: 16 })
      .optional()
      .describe('For OAUTHBEARER, SASL extensions, such as logicalCluster.'),
  })
  .refine(
    ({ mechanism, username, password, token, oauth, extensions }) =>
      mechanism === 'OAUTHBEARER' || (username && password && !token && !oauth && !extensions),
    PASSWORD_HELP,
  )
  .refine(
    ({ mechanism, username, password, token, oauth }) =>
      mechanism !== 'OAUTHBEARER' || (!token !== !oauth && !username && !password),
    BEARER_HELP,
  )
  .meta({
    'x-kubernetes-validations': [
      {
        rule: "self.mechanism == 'OAUTHBEARER' || (has(self.username) && has(self.password) && !has(self.token) && !has(self.oauth) && !has(self.extensions))",
        message: PASSWORD_HELP,
      },
      {
        rule: "self.mechanism != 'OAUTHBEARER' || (has(self.token) != has(self.oauth) && !has(self.username) && !has(self.password))",
        message: BEARER_HELP,
      },
    ],
  });
export type KafkaSaslSpec = z.output<typeof sasl>;

const kafkaClusterFields = {
  brokers: z
    .array(hostAndPort('kafka:9092'))
    .min(1)
    .max(64)
    .describe('Brokers to ask for the rest of the cluster, as host:port.'),
  tls: clientTls.optional(),
  sasl: sasl
    .optional()
    .describe('Log in with SASL. PLAIN and OAUTHBEARER send their secret as it is, so use them with tls.'),
};
export type KafkaClusterSpec = z.output<z.ZodObject<typeof kafkaClusterFields>>;

export const kafkaSource = z
  .strictObject({
    ...kafkaClusterFields,
    topics: z.array(topicOrGlob).min(1).max(256).describe('The Kafka topics to read, as names or globs.'),
    group: consumerGroup,
    from: z
      .enum(['earliest', 'latest'])
      .default('earliest')
      .describe('Where to start in a partition for which the group has no offset.'),
    sessionTimeout: duration
      .default('15s')
      .describe('How long a replica may be silent before its partitions go to the others.'),
    keepTimestamp: z
      .boolean()
      .default(false)
      .describe(
        "Keep each record's timestamp in the header weir-kafka-timestamp, which a kafka sink restores.",
      ),
    contentType,
  })
  .describe('Consume Kafka topics in a consumer group.');
export type KafkaSourceSpec = z.output<typeof kafkaSource>;

export const kafkaSink = z
  .strictObject({
    ...kafkaClusterFields,
    topic: kafkaTopic.optional().describe("The Kafka topic to write to. Default: each record's own topic."),
    compression: z
      .enum(['none', 'gzip', 'snappy', 'lz4', 'zstd'])
      .default('none')
      .describe('How record batches are compressed.'),
    concurrency: z
      .int()
      .min(1)
      .max(16)
      .default(1)
      .describe('Batches under way at once. Above 1, records without a key may change order.'),
  })
  .describe('Produce records to Kafka.');
export type KafkaSinkSpec = z.output<typeof kafkaSink>;

export const kafkaSourceKind = defineSource(kafkaSource, {
  lagScalers: kafkaLagScalers,
  defaultTopics: ({ topics }: KafkaSourceSpec) => topics,
});

export const kafkaSinkKind = defineSink(kafkaSink, {});
