// Three kinds of loop: one watches the topics and the lag, one keeps the membership and commits, and
// one for each leading broker fetches. Only the last kind ever waits for the gate.
import type { SourceSpecOf } from '../../../crds/source.ts';
import type { KafkaSourceSpec } from '../../../crds/connectors/kafka.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { Cluster, errorId, KafkaError } from './protocol/cluster.ts';
import {
  addressOf,
  byLeader,
  nameOf,
  partitionsOf,
  type Topic,
  type TopicPartition,
} from './protocol/partitions.ts';
import type { PullWriter } from '../../sdk/pull/writer.ts';
import { consumerName, type Puller, startPulling } from '../../sdk/pull/lifecycle.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { retryLoop } from '../../sdk/pull/retry-loop.ts';
import type { SourceContext, StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import { PartitionAssignment } from './assignment.ts';
import { Fetcher, type FetcherContext } from './fetcher.ts';
import { type Assignment, Group, isOutdated } from './group.ts';
import { measureLag } from './lag.ts';
import { type Edge, NOWHERE, type Place, UNKNOWN } from './offsets.ts';
import { Subscription } from './subscription.ts';

const WATCH_INTERVAL_MS = 2000;
const HEARTBEAT_INTERVAL_MS = 1000;
const COMMIT_INTERVAL_MS = 200;
/** How long a rebalance waits for what is in flight, which the next owner would otherwise repeat. */
const HANDOVER_MS_MAX = 3000;
/** Producers fill a batch by its compressed size, so a low `limits.requestBytes` must not refuse it. */
const EXPANDED_BYTES_MAX = 32 * 1024 * 1024;

/** A topic's id, and how many of its partitions `from` applies to: those that were there at the start. */
type FirstSeen = Map<string, { id: string | undefined; partitions: number }>;

export const start: StartSource<'kafka'> = async (spec, context) =>
  startPulling(context, (writer, tracker) => new Consumer(spec, context, writer, tracker));

class Consumer implements Puller {
  readonly #spec: KafkaSourceSpec;
  readonly #context: SourceContext;
  readonly #writer: PullWriter;
  readonly #tracker: SourceHealthTracker;
  readonly #cluster: Cluster;
  readonly #group: Group;
  readonly #fetcherContext: FetcherContext;
  /** A topic or a partition that appears later holds only new records, and none may be skipped. */
  readonly #firstSeen: FirstSeen = new Map();
  readonly #subscription: Subscription;
  readonly #topicWriters = new Map<string, TopicWriter>();
  #hasDescribed = false;
  #topics = new Map<string, Topic>();
  #lagRecords: number | undefined;

  #assignments = new Map<string, PartitionAssignment>();
  /** The generation in which the assignments were given. */
  #generation = UNKNOWN;
  /** The partition counts with which it last joined; undefined when it has to join again. */
  #joinedWith: string | undefined;
  #pendingAssignment: Assignment | undefined;
  #fetching: { routes: string; controller: AbortController } | undefined;

  constructor(
    spec: SourceSpecOf<'kafka'>,
    context: SourceContext,
    writer: PullWriter,
    tracker: SourceHealthTracker,
  ) {
    this.#spec = spec.kafka;
    this.#context = context;
    this.#writer = writer;
    this.#tracker = tracker;
    this.#cluster = new Cluster(this.#spec, context.secrets);
    this.#group = new Group(this.#cluster, this.#spec, consumerName(spec, context));
    this.#subscription = new Subscription(this.#cluster, this.#spec.topics);
    this.#fetcherContext = {
      cluster: this.#cluster,
      writer,
      tracker,
      expandedBytesMax: Math.max(EXPANDED_BYTES_MAX, context.limits.requestBytes),
      keepTimestamp: this.#spec.keepTimestamp,
      writerFor: (topic) => {
        const topicWriter =
          this.#topicWriters.get(topic) ?? new TopicWriter(spec, context, topic, this.#spec.contentType);
        this.#topicWriters.set(topic, topicWriter);
        return topicWriter;
      },
      leaderEpochOf: ({ topic, partition }) => this.#topics.get(topic)?.leaderEpochs[partition] ?? UNKNOWN,
      startOver: (assignment, from) => {
        this.#startOver(assignment, from);
        this.#route();
      },
    };
    retryLoop(tracker, 'topics', writer.signal, () => this.#watch());
    retryLoop(tracker, 'group', writer.signal, () => this.#keepMembership());
  }

  health(): SourceHealth {
    const partitions = partitionsOf(this.#topics).length;
    const lagShare =
      this.#generation === UNKNOWN ? 1 : Math.min(this.#assignments.size / (partitions || 1), 1);
    return { lagRecords: this.#lagRecords, lagShare, replicasUsefulMax: partitions || undefined };
  }

  async finish(): Promise<void> {
    try {
      await this.#commit();
    } finally {
      await this.#group.leave();
    }
  }

  close(): void {
    this.#stopFetching();
    this.#cluster.close();
  }

  async #watch(): Promise<number> {
    try {
      await this.#describe();
      this.#lagRecords = await measureLag(this.#cluster, this.#group, this.#topics, (each) =>
        this.#edgeOf(each),
      );
    } catch (error) {
      this.#lagRecords = undefined;
      throw error;
    }
    return WATCH_INTERVAL_MS;
  }

  async #describe(isJoining = false): Promise<void> {
    const former = this.#topics;
    const topics = await this.#cluster.describe(await this.#subscription.topics(isJoining));
    for (const [name, topic] of topics) {
      if (!topic.errorCode || isMissing(topic.errorCode)) this.#recognise(name, topic);
      // A topic that a glob matched may be deleted; one that is named is waited for.
      if (isMissing(topic.errorCode) && !this.#subscription.isNamed(name)) topics.delete(name);
      else this.#tracker.report(`topic ${name}`, topicFault(name, topic));
    }
    this.#topics = topics;
    this.#hasDescribed = true;
    for (const name of former.keys()) if (!topics.has(name)) this.#tracker.report(`topic ${name}`, undefined);
    const globs = this.#subscription.globs.join(', ');
    this.#tracker.report('globs', topics.size > 0 ? undefined : new Error(`no topic matches ${globs} yet`));
    this.#route();
  }

  /** Globs may match ever new topics, so nothing is kept of one that is gone and no longer assigned. */
  #forgetDeletedTopics(): void {
    const assigned = new Set([...this.#assignments.values()].map(({ topic }) => topic));
    for (const name of this.#firstSeen.keys()) {
      if (this.#topics.has(name) || assigned.has(name)) continue;
      this.#firstSeen.delete(name);
      this.#topicWriters.delete(name);
    }
  }

  /** Fetches and commits go by name, so the offsets of a deleted topic would skip records of its successor. */
  #recognise(name: string, { id, leaders }: Topic): void {
    const seen = this.#firstSeen.get(name) ?? { id, partitions: this.#hasDescribed ? 0 : leaders.length };
    this.#firstSeen.set(name, seen);
    const isNew = id !== undefined && seen.id !== undefined && id !== seen.id;
    seen.id = id ?? seen.id;
    if (isNew || leaders.length === 0) seen.partitions = 0;
    if (!isNew) return;
    for (const assignment of this.#assignments.values()) {
      if (assignment.topic === name) this.#startOver(assignment, { offset: 0, epoch: UNKNOWN });
    }
  }

  async #keepMembership(): Promise<number> {
    try {
      if (this.#joinedWith !== partitionCounts(this.#topics.keys(), this.#topics)) await this.#rejoin();
      if (this.#pendingAssignment) await this.#takeUp(this.#pendingAssignment);
      try {
        await this.#commit();
      } finally {
        await this.#group.heartbeat(this.#generation);
      }
    } catch (error) {
      if (!isOutdated(error)) throw error;
      this.#joinedWith = undefined;
      this.#stopFetching();
      // Two processes that share a name would fence each other without end: that must show.
      if ((error as KafkaError).id === 'FENCED_INSTANCE_ID') throw error;
      return COMMIT_INTERVAL_MS;
    }
    const inFlight = [...this.#assignments.values()].some(
      ({ position, committed }) => position.offset !== committed,
    );
    if (inFlight && !this.#context.intake.held) return COMMIT_INTERVAL_MS;
    return Math.min(HEARTBEAT_INTERVAL_MS, toMilliseconds(this.#spec.sessionTimeout) / 3);
  }

  async #rejoin(): Promise<void> {
    this.#joinedWith = undefined;
    this.#stopFetching();
    await this.#describe(true);
    await this.#writer.settled(AbortSignal.timeout(HANDOVER_MS_MAX));
    // A refusal means that it is too late, which costs duplicates and must not keep it from joining.
    await this.#commit().catch(() => {});
    const names = [...this.#topics.keys()];
    const counts = partitionCounts(names, this.#topics);
    this.#pendingAssignment = await this.#group.join(names, counts, this.#writer.signal);
    // A broker that has just started may have left a topic out of what the leader dealt.
    const { topics } = this.#pendingAssignment;
    this.#joinedWith = topics ? partitionCounts(names, topics) : counts;
  }

  /** A partition that stays keeps its assignment, so that what is in flight is neither repeated nor forgotten. */
  async #takeUp({ generation, partitions }: Assignment): Promise<void> {
    const offsets = await this.#group.committed(partitions);
    const former = this.#assignments;
    this.#assignments = new Map();
    for (const where of partitions) {
      const committed = offsets.get(nameOf(where)) ?? NOWHERE;
      const kept = former.get(nameOf(where));
      // "latest" would be later after a crash, and skip what came between, also in a partition that was added.
      const commitsStart = this.#spec.from === 'latest';
      const assignment = kept?.survives(committed.offset)
        ? kept
        : new PartitionAssignment(where, committed, this.#edgeOf(where), commitsStart);
      this.#assignments.set(assignment.name, assignment);
    }
    for (const name of former.keys()) this.#tracker.report(name, undefined);
    this.#forgetDeletedTopics();
    this.#generation = generation;
    this.#pendingAssignment = undefined;
    this.#tracker.logger.info({ partitions: [...this.#assignments.keys()] }, 'joined the Kafka group');
    this.#route();
  }

  async #commit(): Promise<void> {
    const due = [...this.#assignments.values()]
      .filter(({ settled, committed }) => settled.offset > committed)
      .map((assignment) => ({
        assignment,
        topic: assignment.topic,
        partition: assignment.partition,
        ...assignment.settled,
      }));
    if (due.length === 0) return;
    await this.#group.commit(this.#generation, due);
    for (const { assignment, offset } of due) assignment.committed = Math.max(assignment.committed, offset);
  }

  /** Starts the fetchers, and starts them again whenever an assigned partition's leader has changed. */
  #route(): void {
    if (this.#joinedWith === undefined || this.#pendingAssignment || this.#writer.signal.aborted) return;
    const groups = byLeader(this.#topics, this.#assignments.values());
    const routes = groups.map(({ leader, led }) => [addressOf(leader), ...led.map(nameOf)].join()).join(' ');
    if (routes === this.#fetching?.routes) return;
    this.#stopFetching();
    this.#fetching = { routes, controller: new AbortController() };
    const { signal } = this.#fetching.controller;
    for (const { leader, led } of groups) {
      const fetcher = new Fetcher(this.#fetcherContext, leader, led, signal);
      retryLoop(this.#tracker, `fetch ${addressOf(leader)}`, signal, () => fetcher.fetchOnce());
    }
  }

  #stopFetching(): void {
    this.#fetching?.controller.abort();
    this.#fetching = undefined;
  }

  /** After retention, an election or a new topic. The earliest record errs toward duplicates. */
  #startOver(assignment: PartitionAssignment, from: Place): void {
    const start = from.offset === UNKNOWN ? 'its earliest record' : `offset ${from.offset}`;
    this.#tracker.logger.warn(
      { partition: assignment.name, offset: assignment.position.offset },
      `the offset is no longer in the partition; going on from ${start}`,
    );
    const next = new PartitionAssignment(assignment, NOWHERE, 'earliest', true);
    next.begin(from);
    this.#assignments.set(assignment.name, next);
    this.#stopFetching();
  }

  #edgeOf({ topic, partition }: TopicPartition): Edge {
    return partition < (this.#firstSeen.get(topic)?.partitions ?? Infinity) ? this.#spec.from : 'earliest';
  }
}

function partitionCounts(names: Iterable<string>, topics: ReadonlyMap<string, Topic>): string {
  return [...names]
    .sort()
    .map((name) => `${name}:${topics.get(name)?.leaders.length ?? 0}`)
    .join();
}

function isMissing(errorCode: number): boolean {
  return errorId(errorCode) === 'UNKNOWN_TOPIC_OR_PARTITION';
}

function topicFault(name: string, { leaders, errorCode }: Topic): Error | undefined {
  if (isMissing(errorCode)) return new Error(`the topic ${name} does not exist yet`);
  if (errorCode) return new KafkaError(`topic ${name}`, errorCode);
  const partition = leaders.indexOf(undefined);
  return partition < 0 ? undefined : new Error(`${nameOf({ topic: name, partition })} has no leader`);
}
