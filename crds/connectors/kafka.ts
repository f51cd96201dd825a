import { z } from 'zod';
import { clientTls, duration, secret } from '../fields.ts';
import { consumerGroup } from './consumer-group.ts';
import { contentType } from './content-type.ts';
import { kafkaLagScalers } from './kafka-lag.ts';
import { defineSink, defineSource } from './traits.ts';

export const KAFKA_TOPIC_PATTERN = /^[A-Za-z0-9._-]{1,249}$/;

export const kafkaTopic = z
  .string()
  .max(249)
  .regex(KAFKA_TOPIC_PATTERN, 'expected a Kafka topic: up to 249 letters, digits, ".", "_" or "-"');

const PORT = '([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])';

const broker = z
  .string()
  .max(300)
  .regex(
    new RegExp(`^([A-Za-z0-9._-]+|\\[[0-9A-Fa-f:.]+\\]):${PORT}$`),
    'expected host:port, such as kafka:9092',
  );

export const kafkaClusterFields = {
  brokers: z
    .array(broker)
    .min(1)
    .max(64)
    .describe('Brokers to ask for the rest of the cluster, as host:port.'),
  tls: clientTls.optional(),
  sasl: z
    .strictObject({
      mechanism: z.enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']).describe('The SASL mechanism.'),
      username: z.string().min(1).max(1024).describe('The user to log in as.'),
      password: secret.describe("The user's password."),
    })
    .optional()
    .describe('Log in with SASL. PLAIN sends the password as it is, so use it with tls.'),
};
export type KafkaClusterSpec = z.output<z.ZodObject<typeof kafkaClusterFields>>;

export const kafkaSource = z
  .strictObject({
    ...kafkaClusterFields,
    topics: z.array(kafkaTopic).min(1).max(256).describe('The Kafka topics to read.'),
    group: consumerGroup,
    from: z
      .enum(['earliest', 'latest'])
      .default('earliest')
      .describe('Where to start in a partition for which the group has no offset.'),
    sessionTimeout: duration
      .default('15s')
      .describe('How long a replica may be silent before its partitions go to the others.'),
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
