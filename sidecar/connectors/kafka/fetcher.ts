import { BatchReader } from './protocol/batch-reader.ts';
import { type Channel, type Cluster, errorId, KafkaError, REQUEST_TIMEOUT_MS } from './protocol/cluster.ts';
import { type Broker, nameOf } from './protocol/partitions.ts';
import type { Fetched } from './protocol/requests.ts';
import { FETCH } from './protocol/versions.ts';
import { noteGarbage } from '../../base/gc.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import type { PullWriter, CommitToken } from '../../sdk/pull/writer.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { pause } from '../../sdk/pull/retry-loop.ts';
import type { TopicWriter } from '../../sdk/topic-writer.ts';
import type { PartitionAssignment } from './assignment.ts';
import { findEpochEnds, listOffsets, NOWHERE, type Place, UNKNOWN } from './offsets.ts';
import { withTimestampHeaders } from './timestamp.ts';

/** For one broker. It sends more only when a single batch is larger. */
const FETCH_BYTES_MAX = 1024 * 1024;
const FETCH_WAIT_MS = 1000;
const RETRY_MS = 1000;
const FETCHING: Channel = { name: 'fetch', timeoutMs: REQUEST_TIMEOUT_MS };

export interface FetcherContext {
  cluster: Cluster;
  writer: PullWriter;
  tracker: SourceHealthTracker;
  expandedBytesMax: number;
  keepTimestamp: boolean;
  writerFor(topic: string): TopicWriter;
  leaderEpochOf(assignment: PartitionAssignment): number;
  /** The assignment's position is no longer in the partition. From `NOWHERE` means from its earliest record. */
  startOver(assignment: PartitionAssignment, from: Place): void;
}

/** Reads the assigned partitions that one broker leads, until `signal` aborts. */
export class Fetcher {
  readonly #context: FetcherContext;
  readonly #leader: Broker;
  readonly #assignments: PartitionAssignment[];
  readonly #signal: AbortSignal;

  constructor(
    context: FetcherContext,
    leader: Broker,
    assignments: PartitionAssignment[],
    signal: AbortSignal,
  ) {
    this.#context = context;
    this.#leader = leader;
    this.#assignments = assignments;
    this.#signal = signal;
  }

  async fetchOnce(): Promise<void> {
    const { cluster, writer } = this.#context;
    await this.#findStarts();
    // The brake: while this waits, the member stays in the group and the records in the broker.
    await writer.ready();
    this.#signal.throwIfAborted();
    await this.#checkPositions();
    this.#signal.throwIfAborted();
    const due = this.#fetchable().filter((assignment) => assignment.leaderEpoch !== undefined);
    if (due.length === 0) return pause(RETRY_MS, this.#signal);

    const wanted = due.map(({ topic, partition, position: { offset }, leaderEpoch = UNKNOWN }) => ({
      topic,
      partition,
      offset,
      leaderEpoch,
    }));
    const { errorCode, partitions } = await cluster.ask(
      this.#leader,
      (session) => session.send(FETCH, wanted, FETCH_WAIT_MS, FETCH_BYTES_MAX),
      FETCHING,
    );
    if (errorCode) throw new KafkaError('cannot fetch', errorCode);
    const assignments = new Map(due.map((assignment) => [assignment.name, assignment]));
    for (const fetched of partitions) {
      this.#signal.throwIfAborted();
      const assignment = assignments.get(nameOf(fetched));
      if (!assignment) continue;
      if (errorId(fetched.errorCode) === 'OFFSET_OUT_OF_RANGE')
        return this.#context.startOver(assignment, NOWHERE);
      const fault = fetched.errorCode
        ? new KafkaError(assignment.name, fetched.errorCode)
        : await this.#store(assignment, fetched);
      this.#report(assignment, fault);
    }
  }

  #fetchable(): PartitionAssignment[] {
    return this.#assignments.filter(
      (assignment) => assignment.position.offset !== UNKNOWN && assignment.retryAtMs <= Date.now(),
    );
  }

  #report(assignment: PartitionAssignment, fault: Error | undefined): void {
    if (fault) assignment.retryAtMs = Date.now() + RETRY_MS;
    this.#context.cluster.noteFault(fault);
    this.#context.tracker.report(assignment.name, fault);
  }

  /** A new leader may lack the last records that were read, and have given their offsets to others. */
  async #checkPositions(): Promise<void> {
    const doubts = [];
    for (const assignment of this.#fetchable()) {
      const leaderEpoch = this.#context.leaderEpochOf(assignment);
      if (leaderEpoch === assignment.leaderEpoch) continue;
      const { topic, partition, position } = assignment;
      const isInDoubt = position.epoch >= 0 && leaderEpoch >= 0 && position.epoch !== leaderEpoch;
      assignment.leaderEpoch = isInDoubt ? undefined : leaderEpoch;
      if (isInDoubt) doubts.push({ assignment, topic, partition, epoch: position.epoch, leaderEpoch });
    }
    if (doubts.length === 0) return;
    const ends = await findEpochEnds(this.#context.cluster, this.#leader, doubts);
    this.#signal.throwIfAborted();
    for (const { assignment, leaderEpoch } of doubts) {
      const end = ends ? ends.get(assignment.name) : assignment.position;
      if (!end || end instanceof Error)
        this.#report(assignment, end ?? new KafkaError(assignment.name, UNKNOWN));
      else if (end.offset < assignment.position.offset) this.#context.startOver(assignment, end);
      else assignment.leaderEpoch = leaderEpoch;
    }
  }

  async #store(assignment: PartitionAssignment, { batches, aborted }: Fetched): Promise<Error | undefined> {
    if (batches.length === 0) return undefined;
    // The broker fills a fetch from its first partitions, so one that was served goes to the back.
    this.#assignments.push(...this.#assignments.splice(this.#assignments.indexOf(assignment), 1));
    const { writer, expandedBytesMax } = this.#context;
    const gathered = new ByteBuffer();
    gathered.resize(batches.reduce((sum, { length }) => sum + length, 0));
    // Emptied, so that the pieces die young however long the records wait to be admitted.
    for (const piece of batches.splice(0)) gathered.append(piece, 0, piece.length);
    noteGarbage(gathered.length);
    const reader = new BatchReader(gathered.view(), assignment.position.offset, aborted, expandedBytesMax);
    try {
      await writer.store(
        this.#context.writerFor(assignment.topic),
        this.#context.keepTimestamp ? withTimestampHeaders(reader) : reader,
        this.#signal,
        (records, isLast) => {
          if (isLast)
            return advance(assignment, reader.nextOffset, reader.epoch ?? assignment.position.epoch);
          const { offset, epoch } = records[records.length - 1];
          return advance(assignment, offset + 1, epoch);
        },
        ({ offset }) => `${assignment.name} offset ${offset}`,
      );
    } finally {
      gathered.release();
    }
    return reader.fault && new Error(`${assignment.name}: ${reader.fault.message}`);
  }

  async #findStarts(): Promise<void> {
    for (const edge of ['earliest', 'latest'] as const) {
      const unplaced = this.#assignments.filter(
        (assignment) => assignment.position.offset === UNKNOWN && assignment.edge === edge,
      );
      const offsets = await listOffsets(this.#context.cluster, this.#leader, unplaced, edge);
      this.#signal.throwIfAborted();
      for (const assignment of unplaced) {
        const start = offsets.get(assignment.name);
        if (start) assignment.begin(start);
      }
    }
  }
}

/** A function of its own, so that the token keeps no fetched bytes alive. */
function advance(assignment: PartitionAssignment, offset: number, epoch: number): CommitToken {
  const place = { offset, epoch };
  assignment.position = place;
  return () => {
    assignment.settled = place;
  };
}
