import type { Cluster } from './protocol/cluster.ts';
import { byLeader, nameOf, partitionsOf, type Topic, type TopicPartition } from './protocol/partitions.ts';
import type { Group } from './group.ts';
import { type Edge, listOffsets } from './offsets.ts';

/** The whole group's lag, from the brokers alone: it holds while paused, and before any commit. */
export async function measureLag(
  cluster: Cluster,
  group: Group,
  topics: ReadonlyMap<string, Topic>,
  edgeOf: (partition: TopicPartition) => Edge,
): Promise<number> {
  const partitions = partitionsOf(topics);
  if (partitions.length === 0) return 0;
  const committed = await group.committed(partitions);
  const lags = await Promise.all(
    byLeader(topics, partitions).map(async ({ leader, led }) => {
      const ends = await listOffsets(cluster, leader, led, 'latest');
      const behind = led.filter(
        (each) => committed.get(nameOf(each))?.offset !== ends.get(nameOf(each))?.offset,
      );
      const starts = await listOffsets(cluster, leader, behind, 'earliest');
      return behind.map((each) => {
        const name = nameOf(each);
        const end = ends.get(name)?.offset ?? 0;
        const next = committed.get(name)?.offset ?? (edgeOf(each) === 'latest' ? end : 0);
        return Math.max(0, end - Math.max(next, starts.get(name)?.offset ?? end));
      });
    }),
  );
  return lags.flat().reduce((sum, lag) => sum + lag, 0);
}
