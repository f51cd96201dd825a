import { type Cluster, KafkaError } from './protocol/cluster.ts';
import { type Broker, byTopic, nameOf, type TopicPartition } from './protocol/partitions.ts';
import { NOT_A_REPLICA, READ_COMMITTED } from './protocol/requests.ts';
import { EPOCH_END, LIST_OFFSETS } from './protocol/versions.ts';

export type Edge = 'earliest' | 'latest';

export const UNKNOWN = -1;

/** An election can give an offset to another record, so an offset goes with the leader epoch before it. */
export interface Place {
  readonly offset: number;
  readonly epoch: number;
}
export const NOWHERE: Place = { offset: UNKNOWN, epoch: UNKNOWN };

/** Places by `nameOf` their partition. */
export type Offsets = Map<string, Place>;

/** `latest` stops short of open transactions. Partitions that the leader cannot answer for are left out. */
export async function listOffsets(
  cluster: Cluster,
  leader: Broker,
  partitions: readonly TopicPartition[],
  edge: Edge,
): Promise<Offsets> {
  const offsets: Offsets = new Map();
  if (partitions.length === 0) return offsets;
  const timestamp = edge === 'earliest' ? -2n : -1n;
  const topics = byTopic(partitions, (each) => ({
    partitionIndex: each.partition,
    currentLeaderEpoch: -1,
    timestamp,
  }));
  const answer = await cluster.ask(leader, (session) =>
    session.send(LIST_OFFSETS, NOT_A_REPLICA, READ_COMMITTED, topics),
  );
  for (const { name: topic, partitions } of answer.topics) {
    for (const { partitionIndex: partition, errorCode, offset, leaderEpoch: epoch } of partitions) {
      if (!errorCode && offset >= 0n)
        offsets.set(nameOf({ topic, partition }), { offset: Number(offset), epoch });
    }
  }
  return offsets;
}

/** Where each position's epoch ends in the log of the leader of `leaderEpoch`. Undefined if it cannot be asked. */
export async function findEpochEnds(
  cluster: Cluster,
  leader: Broker,
  positions: readonly (TopicPartition & { epoch: number; leaderEpoch: number })[],
): Promise<Map<string, Place | KafkaError> | undefined> {
  const topics = byTopic(positions, ({ partition, epoch, leaderEpoch }) => ({
    partitionIndex: partition,
    currentLeaderEpoch: leaderEpoch,
    leaderEpoch: epoch,
  }));
  const answer = await cluster.ask(leader, async (session) =>
    session.supports(EPOCH_END) ? session.send(EPOCH_END, NOT_A_REPLICA, topics) : undefined,
  );
  if (!answer) return undefined;
  const ends = new Map<string, Place | KafkaError>();
  for (const { topic, partitions } of answer.topics) {
    for (const { partition, errorCode, endOffset, leaderEpoch: epoch } of partitions) {
      const name = nameOf({ topic, partition });
      ends.set(name, errorCode ? new KafkaError(name, errorCode) : { offset: Number(endOffset), epoch });
    }
  }
  return ends;
}
