import { nameOf, type TopicPartition } from './protocol/partitions.ts';
import type { Edge, Place } from './offsets.ts';

/**
 * One partition, while it is read without a break: committed <= settled <= position. Tokens move only their
 * own assignment, and only current assignments are committed, so a revoked partition's late tokens commit nothing.
 */
export class PartitionAssignment implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  readonly name: string;
  /** Where to start while `position` is unknown. */
  readonly edge: Edge;
  /** The next offset to fetch. All before it has been pushed. */
  position: Place;
  /** All before it has met the ack level. */
  settled: Place;
  /** What the group is known to hold. */
  committed: number;
  /** After an error, the time until which it is left out of fetches. */
  retryAtMs = 0;
  /** The epoch of the leader whose log is known to hold `position`. */
  leaderEpoch: number | undefined;
  readonly #commitsStart: boolean;

  /** `commitsStart`: the next owner of the partition would not find the same start by itself. */
  constructor(where: TopicPartition, committed: Place, edge: Edge, commitsStart: boolean) {
    this.topic = where.topic;
    this.partition = where.partition;
    this.name = nameOf(where);
    this.edge = edge;
    this.#commitsStart = commitsStart;
    this.position = this.settled = committed;
    this.committed = committed.offset;
  }

  begin(start: Place): void {
    this.position = start;
    if (this.#commitsStart) this.settled = start;
  }

  /** Whether the group's offset, read after a rebalance, shows that nobody else has moved it. */
  survives(committed: number): boolean {
    return committed >= this.committed && committed <= this.settled.offset;
  }
}
