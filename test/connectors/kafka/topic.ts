import { pbkdf2Sync, randomBytes } from 'node:crypto';
import { Admin, alterUserScramCredentialsV0, Connection } from '@platformatic/kafka';
import { run, unique } from '../../support/connectors.ts';
import { until } from '../../support/wait.ts';
import { defer, type Scope } from '../../support/weir.ts';

export const clientOf = (bootstrapBrokers: string[]) => ({
  clientId: 'test',
  bootstrapBrokers,
  retries: 20,
  retryDelay: 250,
});

export const kcatOn = (brokers: string[]) => (scope: Scope, args: string[], input?: string | Buffer) =>
  run(scope, 'kcat', ['-b', brokers.join(), '-q', ...args], input);

export async function setScramUser(broker: string, name: string, bits: 256 | 512, password: string) {
  const [salt, iterations] = [randomBytes(16), 4096];
  const saltedPassword = pbkdf2Sync(password, salt, iterations, bits / 8, `sha${bits}`);
  const connection = new Connection('test');
  await connection.connect(broker.split(':')[0], Number(broker.split(':')[1]));
  const user = { name, mechanism: bits / 256, iterations, salt, saltedPassword };
  await alterUserScramCredentialsV0.api.async(connection, [], [user]);
  await connection.close();
  return name;
}

/** A topic and a group of the same new name, seen through clients other than Weir's. */
export async function createTopicOn(
  scope: Scope,
  brokers: string[],
  {
    name = unique('t'),
    partitions = 4,
    replicas = 1,
    configs = {} as Record<string, string>,
    create = true,
  } = {},
) {
  const kcat = kcatOn(brokers);
  const admin = new Admin(clientOf(brokers));
  const indexes = () => [...Array(partitions).keys()];
  const topic = {
    name,
    admin,
    source: (kafka: object = {}, fields: object = {}) => ({
      name: 'bus',
      kafka: { brokers, topics: [name], group: name, ...kafka },
      ...fields,
    }),
    async create(count = partitions) {
      partitions = count;
      const entries = Object.entries(configs).map(([name, value]) => ({ name, value }));
      await admin.createTopics({ topics: [name], partitions, replicas, configs: entries });
      await until('the topic has leaders', () => topic.ends());
    },
    configure: (setting: string, value: string) =>
      admin.incrementalAlterConfigs({
        resources: [
          { resourceType: 2, resourceName: name, configs: [{ name: setting, value, configOperation: 0 }] },
        ],
      }),
    async grow(count: number) {
      await admin.createPartitions({ topics: [{ name, count, assignments: null }], validateOnly: false });
      partitions = count;
      await until('the new partitions have leaders', () => topic.ends());
    },
    /** Dealt out to the partitions in turn, unless one is named. */
    async produce(lines: string[], partition?: number, args: string[] = []) {
      for (const index of partition === undefined ? indexes() : [partition]) {
        const own = partition === undefined ? lines.filter((_, at) => at % partitions === index) : lines;
        if (own.length)
          await kcat(scope, ['-P', '-t', name, '-p', `${index}`, ...args], `${own.join('\n')}\n`);
      }
    },
    consume: async (format = '%s') =>
      (await kcat(scope, ['-C', '-e', '-t', name, '-X', 'fetch.wait.max.ms=10', '-f', `${format}\n`]))
        .split('\n')
        .slice(0, -1),
    async ends() {
      const text = await kcat(scope, ['-Q', ...indexes().flatMap((index) => ['-t', `${name}:${index}:-1`])]);
      return indexes().map((index) => Number(new RegExp(`\\[${index}\\] offset (\\d+)`).exec(text)![1]));
    },
    /** -1 where the group has no offset. */
    async committed() {
      const groups = [{ groupId: name, topics: [{ name, partitionIndexes: indexes() }] }];
      const [{ topics }] = await admin.listConsumerGroupOffsets({ groups });
      return topics[0].partitions
        .toSorted((a, b) => a.partitionIndex - b.partitionIndex)
        .map(({ committedOffset }) => Number(committedOffset));
    },
    allCommitted: (timeoutMs?: number) =>
      until(
        'the group has committed everything',
        async () => {
          const [ends, committed] = [await topic.ends(), await topic.committed()];
          return ends.every((end, index) => end === Math.max(committed[index], 0));
        },
        timeoutMs,
      ),
    /** The members' ids, once the group is stable with that many. */
    members: (count: number) =>
      until(`the group has ${count} members`, async () => {
        const group = (await admin.describeGroups({ groups: [name] })).get(name)!;
        const isSettled = count === 0 || /stable/i.test(group.state);
        return isSettled && group.members.size === count && [...group.members.keys()];
      }),
  };
  defer(scope, async () => {
    await admin.deleteTopics({ topics: [name] });
    await admin.close();
  });
  if (create) await topic.create();
  return topic;
}
