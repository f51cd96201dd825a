// Membership of a consumer group, by the classic protocol. Where the broker allows, the member is static, so
// that after a crash it can evict its former self and need not wait for that session to run out.
import {
  decodeConsumerProtocolAssignment,
  decodeConsumerProtocolSubscription,
  encodeConsumerProtocolAssignment,
  encodeConsumerProtocolSubscription,
  type joinGroupV5,
  type syncGroupV3,
} from '@platformatic/kafka';
import type { KafkaSourceSpec } from '../../../crds/connectors/kafka.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { type Channel, type Cluster, errorId, KafkaError, REQUEST_TIMEOUT_MS } from './protocol/cluster.ts';
import { type Broker, byTopic, nameOf, type Topic, type TopicPartition } from './protocol/partitions.ts';
import {
  FIND_COORDINATOR,
  HEARTBEAT,
  JOIN_GROUP,
  LEAVE_GROUP,
  OFFSET_COMMIT,
  OFFSET_FETCH,
  type Session,
  SYNC_GROUP,
} from './protocol/versions.ts';
import type { Offsets, Place } from './offsets.ts';

const REBALANCE_TIMEOUT_MS = 30_000;
const JOINING: Channel = { name: 'join', timeoutMs: REBALANCE_TIMEOUT_MS + REQUEST_TIMEOUT_MS };
const GROUP_KEY_TYPE = 0;
/** Only the leader assigns, so the names need merely overlap with those of other clients in the group. */
const ASSIGNORS = ['roundrobin', 'range'];
const FORGOTTEN = new Set(['UNKNOWN_MEMBER_ID', 'FENCED_INSTANCE_ID']);
const OUTDATED = new Set([...FORGOTTEN, 'ILLEGAL_GENERATION', 'REBALANCE_IN_PROGRESS', 'MEMBER_ID_REQUIRED']);

export interface Assignment {
  generation: number;
  partitions: TopicPartition[];
  /** Only for the leader: the topics as it saw them when it dealt them out. */
  topics: Map<string, Topic> | undefined;
}

/** Whether the group has moved on, so that the member must join again. */
export function isOutdated(error: unknown): boolean {
  return error instanceof KafkaError && OUTDATED.has(error.id);
}

export class Group {
  readonly #cluster: Cluster;
  readonly #spec: KafkaSourceSpec;
  readonly #instanceId: string;
  #coordinator: Broker | undefined;
  #memberId = '';

  constructor(cluster: Cluster, spec: KafkaSourceSpec, instanceId: string) {
    this.#cluster = cluster;
    this.#spec = spec;
    this.#instanceId = instanceId;
  }

  /** `userData` that differs from the last makes the group rebalance, whichever member sends it. */
  async join(topics: string[], userData: string, signal: AbortSignal): Promise<Assignment> {
    if (!this.#memberId) await this.leave();
    signal.throwIfAborted();
    const { group, sessionTimeout } = this.#spec;
    const metadata = encodeConsumerProtocolSubscription({ version: 0, topics, userData });
    const joined = await this.#ask(
      (session) =>
        session.send(
          JOIN_GROUP,
          group,
          Math.min(toMilliseconds(sessionTimeout), 2 ** 31 - 1),
          REBALANCE_TIMEOUT_MS,
          this.#memberId,
          this.#instanceIdFor(session),
          'consumer',
          ASSIGNORS.map((name) => ({ name, metadata })),
        ),
      JOINING,
    );
    this.#memberId = joined.memberId || this.#memberId;
    this.#check(joined.errorCode);
    const { generationId: generation, memberId } = joined;
    const dealt = joined.leader === memberId ? await this.#assign(joined.members) : undefined;
    const shares = dealt?.shares ?? [];
    const synced = await this.#ask(
      (session) =>
        session.send(
          SYNC_GROUP,
          group,
          generation,
          memberId,
          this.#instanceIdFor(session),
          null,
          null,
          shares,
        ),
      JOINING,
    );
    this.#check(synced.errorCode);
    const partitions = decodeConsumerProtocolAssignment(synced.assignment).assignedPartitions.flatMap(
      ({ topic, partitions }) => partitions.map((partition) => ({ topic, partition })),
    );
    return { generation, partitions, topics: dealt?.topics };
  }

  async heartbeat(generation: number): Promise<void> {
    const { errorCode } = await this.#ask((session) =>
      session.send(HEARTBEAT, this.#spec.group, generation, this.#memberId, this.#instanceIdFor(session)),
    );
    this.#check(errorCode);
  }

  /** The coordinator refuses it unless `generation` is still the group's. */
  async commit(generation: number, offsets: readonly (TopicPartition & Place)[]): Promise<void> {
    const topics = byTopic(offsets, ({ partition, offset, epoch }) => ({
      partitionIndex: partition,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: epoch,
      committedMetadata: '',
    }));
    const { group } = this.#spec;
    const answer = await this.#ask((session) =>
      session.send(OFFSET_COMMIT, group, generation, this.#memberId, this.#instanceIdFor(session), topics),
    );
    for (const { errorCode } of answer.topics.flatMap(({ partitions }) => partitions)) this.#check(errorCode);
  }

  /** Partitions for which the group has no offset are left out. */
  async committed(partitions: readonly TopicPartition[]): Promise<Offsets> {
    const topics = byTopic(partitions, ({ partition }) => partition).map(({ name, partitions }) => ({
      name,
      partitionIndexes: partitions,
    }));
    const answer = await this.#ask((session) =>
      session.send(OFFSET_FETCH, [{ groupId: this.#spec.group, topics }], false),
    );
    this.#check(answer.errorCode);
    const offsets: Offsets = new Map();
    for (const { name: topic, partitions } of answer.topics) {
      for (const {
        partitionIndex: partition,
        errorCode,
        committedOffset,
        committedLeaderEpoch,
      } of partitions) {
        this.#check(errorCode);
        const place = { offset: Number(committedOffset), epoch: committedLeaderEpoch };
        if (place.offset >= 0) offsets.set(nameOf({ topic, partition }), place);
      }
    }
    return offsets;
  }

  /** Removes whichever member has this instance's name, or without static members, this one. */
  async leave(): Promise<void> {
    const { errorCode } = await this.#ask(async (session) => {
      const groupInstanceId = this.#instanceIdFor(session);
      const memberId = groupInstanceId ? '' : this.#memberId;
      if (!groupInstanceId && !memberId) return { errorCode: 0 };
      return session.send(LEAVE_GROUP, this.#spec.group, [{ memberId, groupInstanceId }]);
    });
    this.#memberId = '';
    if (!['UNKNOWN_MEMBER_ID', 'GROUP_ID_NOT_FOUND'].includes(errorId(errorCode))) this.#check(errorCode);
  }

  #instanceIdFor(session: Session): string | null {
    return session.hasStaticMembers ? this.#instanceId : null;
  }

  /** Round robin over all topics, so that as many replicas have work as there are partitions. */
  async #assign(
    joined: joinGroupV5.JoinGroupResponseMember[],
  ): Promise<{ shares: syncGroupV3.SyncGroupRequestAssignment[]; topics: Map<string, Topic> }> {
    const members = joined
      .toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1))
      .map(({ memberId, metadata }) => ({
        memberId,
        topics: decodeConsumerProtocolSubscription(metadata).topics,
        share: [] as TopicPartition[],
      }));
    const names = [...new Set(members.flatMap(({ topics }) => topics))].sort();
    const described = await this.#cluster.describe(names);
    let turn = 0;
    for (const topic of names) {
      const readers = members.filter(({ topics }) => topics.includes(topic));
      for (const partition of described.get(topic)?.leaders.keys() ?? []) {
        readers[turn++ % readers.length].share.push({ topic, partition });
      }
    }
    const shares = members.map(({ memberId, share }) => {
      const assignedPartitions = byTopic(share, ({ partition }) => partition).map(({ name, partitions }) => ({
        topic: name,
        partitions,
      }));
      return { memberId, assignment: encodeConsumerProtocolAssignment({ version: 0, assignedPartitions }) };
    });
    return { shares, topics: described };
  }

  async #ask<Answer>(request: (session: Session) => Promise<Answer>, channel?: Channel): Promise<Answer> {
    try {
      const coordinator = this.#coordinator ?? (await this.#findCoordinator());
      this.#coordinator = coordinator;
      return await this.#cluster.ask(coordinator, request, channel);
    } catch (error) {
      this.#coordinator = undefined;
      throw error;
    }
  }

  async #findCoordinator(): Promise<Broker> {
    const { coordinators } = await this.#cluster.askAny((session) =>
      session.send(FIND_COORDINATOR, GROUP_KEY_TYPE, [this.#spec.group]),
    );
    this.#check(coordinators[0].errorCode);
    return coordinators[0];
  }

  #check(errorCode: number): void {
    if (!errorCode) return;
    const error = new KafkaError(`group ${this.#spec.group}`, errorCode);
    if (FORGOTTEN.has(error.id)) this.#memberId = '';
    if (!isOutdated(error)) this.#coordinator = undefined;
    throw error;
  }
}
