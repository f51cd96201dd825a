// Partitions, and the brokers that lead them.

export interface Broker {
  host: string;
  port: number;
}

export interface Topic {
  /** Tells a topic from an earlier one of the same name. Undefined before Kafka 2.8. */
  id: string | undefined;
  /** Each partition's leader; undefined while it has none. */
  leaders: (Broker | undefined)[];
  /** Each partition's count of elections. */
  leaderEpochs: number[];
  errorCode: number;
}

export interface TopicPartition {
  topic: string;
  partition: number;
}

export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}[${partition}]`;
}

export function addressOf({ host, port }: Broker): string {
  return `${host}:${port}`;
}

/** As requests list partitions: each topic once. */
export function byTopic<Item extends TopicPartition, Entry>(
  items: Iterable<Item>,
  entry: (item: Item) => Entry,
): { name: string; partitions: Entry[] }[] {
  return [...Map.groupBy(items, ({ topic }) => topic)].map(([name, own]) => ({
    name,
    partitions: own.map(entry),
  }));
}

/** As `byTopic`, but a topic is listed again wherever that is needed to keep the order. */
export function inOrder<Item extends TopicPartition>(
  items: Iterable<Item>,
): { name: string; partitions: Item[] }[] {
  const runs: { name: string; partitions: Item[] }[] = [];
  for (const item of items) {
    const last = runs.at(-1);
    if (last?.name === item.topic) last.partitions.push(item);
    else runs.push({ name: item.topic, partitions: [item] });
  }
  return runs;
}

export function partitionsOf(topics: ReadonlyMap<string, Topic>): TopicPartition[] {
  return [...topics].flatMap(([topic, { leaders }]) => leaders.map((_, partition) => ({ topic, partition })));
}

/** Leaves out the partitions that have no leader. */
export function byLeader<Item extends TopicPartition>(
  topics: ReadonlyMap<string, Topic>,
  items: Iterable<Item>,
): { leader: Broker; led: Item[] }[] {
  const groups = new Map<string, { leader: Broker; led: Item[] }>();
  for (const item of items) {
    const leader = topics.get(item.topic)?.leaders[item.partition];
    if (!leader) continue;
    const group = groups.get(addressOf(leader)) ?? { leader, led: [] };
    group.led.push(item);
    groups.set(addressOf(leader), group);
  }
  return [...groups.values()];
}
