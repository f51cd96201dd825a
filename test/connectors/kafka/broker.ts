// The one broker that the tests in this folder share.
import { after } from 'node:test';
import { startKafka } from '../../servers/kafka.ts';
import type { Scope } from '../../support/weir.ts';
import { clientOf, createTopicOn, kcatOn } from './topic.ts';

export const server = await startKafka({ after });
export const BROKER = server.address;
export const CLIENT = clientOf([BROKER]);
export const kcat = kcatOn([BROKER]);

export const createTopic = (
  scope: Scope,
  partitions = 4,
  configs: Record<string, string> = {},
  create = true,
) => createTopicOn(scope, [BROKER], { partitions, configs, create });
