import { z } from 'zod';
import { duration } from '../fields.ts';
import { kafkaClusterFields, kafkaTopic } from '../kafka.ts';
import { consumerGroup } from '../connectors/consumer-group.ts';
import { contentType } from '../connectors/content-type.ts';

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
