import { BatchReader } from './protocol/batch-reader.ts';
import { type Channel, type Cluster, errorId, KafkaError, REQUEST_TIMEOUT_MS } from './protocol/cluster.ts';
import { type Broker, nameOf } from './protocol/partitions.ts';
import { type Fetched, fetchRequest } from './protocol/requests.ts';
import { noteGarbage } from '../../base/gc.ts';
import { GatheredBytes } from '../../base/gathered-bytes.ts';
import type { Feed, Token } from '../../sdk/pull/writer.ts';
import { pause, type Troubles } from '../../sdk/pull/health.ts';
import type { TopicWriter } from '../../sdk/topic-writer.ts';
import type { Claim } from './assignment.ts';
import { findEpochEnds, listOffsets, NOWHERE, type Place, UNKNOWN } from './offsets.ts';

/** For one broker. It sends more only when a single batch is larger. */
const FETCH_BYTES_MAX = 1024 * 1024;
const FETCH_WAIT_MS = 1000;
const REST_MS = 1000;
const FETCHING: Channel = { name: 'fetch', timeoutMs: REQUEST_TIMEOUT_MS };

export interface FetcherContext {
  cluster: Cluster;
  feed: Feed;
  troubles: Troubles;
  expandedBytesMax: number;
  writerFor(topic: string): TopicWriter;
  leaderEpochOf(claim: Claim): number;
  /** The claim's position is no longer in the partition. From `NOWHERE` means from its earliest record. */
  startOver(claim: Claim, from: Place): void;
}

/** Reads the claimed partitions that one broker leads, until `signal` aborts. */
export class Fetcher {
  readonly #context: FetcherContext;
  readonly #leader: Broker;
  readonly #claims: Claim[];
  readonly #signal: AbortSignal;

  constructor(context: FetcherContext, leader: Broker, claims: Claim[], signal: AbortSignal) {
    this.#context = context;
    this.#leader = leader;
    this.#claims = claims;
    this.#signal = signal;
  }

  async fetchOnce(): Promise<void> {
    const { cluster, feed } = this.#context;
    await this.#findStarts();
    // The brake: while this waits, the member stays in the group and the records in the broker.
    await feed.ready();
    this.#signal.throwIfAborted();
    await this.#checkPositions();
    this.#signal.throwIfAborted();
    const due = this.#awake().filter((claim) => claim.leaderEpoch !== undefined);
    if (due.length === 0) return pause(REST_MS, this.#signal);

    const wanted = due.map(({ topic, partition, position: { offset }, leaderEpoch = UNKNOWN }) => ({
      topic,
      partition,
      offset,
      leaderEpoch,
    }));
    const { errorCode, partitions } = await cluster.ask(
      this.#leader,
      (connection) => fetchRequest.async(connection, wanted, FETCH_WAIT_MS, FETCH_BYTES_MAX),
      FETCHING,
    );
    if (errorCode) throw new KafkaError('cannot fetch', errorCode);
    const claims = new Map(due.map((claim) => [claim.name, claim]));
    for (const fetched of partitions) {
      this.#signal.throwIfAborted();
      const claim = claims.get(nameOf(fetched));
      if (!claim) continue;
      if (errorId(fetched.errorCode) === 'OFFSET_OUT_OF_RANGE')
        return this.#context.startOver(claim, NOWHERE);
      const fault = fetched.errorCode
        ? new KafkaError(claim.name, fetched.errorCode)
        : await this.#store(claim, fetched);
      this.#report(claim, fault);
    }
  }

  #awake(): Claim[] {
    return this.#claims.filter(
      (claim) => claim.position.offset !== UNKNOWN && claim.restsUntilMs <= Date.now(),
    );
  }

  #report(claim: Claim, fault: Error | undefined): void {
    if (fault) claim.restsUntilMs = Date.now() + REST_MS;
    this.#context.cluster.noteFault(fault);
    this.#context.troubles.report(claim.name, fault);
  }

  /** A new leader may lack the last records that were read, and have given their offsets to others. */
  async #checkPositions(): Promise<void> {
    const doubts = [];
    for (const claim of this.#awake()) {
      const leaderEpoch = this.#context.leaderEpochOf(claim);
      if (leaderEpoch === claim.leaderEpoch) continue;
      const { topic, partition, position } = claim;
      const isInDoubt = position.epoch >= 0 && leaderEpoch >= 0 && position.epoch !== leaderEpoch;
      claim.leaderEpoch = isInDoubt ? undefined : leaderEpoch;
      if (isInDoubt) doubts.push({ claim, topic, partition, epoch: position.epoch, leaderEpoch });
    }
    if (doubts.length === 0) return;
    const ends = await findEpochEnds(this.#context.cluster, this.#leader, doubts);
    this.#signal.throwIfAborted();
    for (const { claim, leaderEpoch } of doubts) {
      const end = ends ? ends.get(claim.name) : claim.position;
      if (!end || end instanceof Error) this.#report(claim, end ?? new KafkaError(claim.name, UNKNOWN));
      else if (end.offset < claim.position.offset) this.#context.startOver(claim, end);
      else claim.leaderEpoch = leaderEpoch;
    }
  }

  async #store(claim: Claim, { batches, aborted }: Fetched): Promise<Error | undefined> {
    if (batches.length === 0) return undefined;
    // The broker fills a fetch from its first partitions, so one that was served goes to the back.
    this.#claims.push(...this.#claims.splice(this.#claims.indexOf(claim), 1));
    const { feed, expandedBytesMax } = this.#context;
    const gathered = new GatheredBytes();
    gathered.resize(batches.reduce((sum, { length }) => sum + length, 0));
    // Emptied, so that the pieces die young however long the records wait to be admitted.
    for (const piece of batches.splice(0)) gathered.append(piece, 0, piece.length);
    noteGarbage(gathered.length);
    const bytes = gathered.bytes.subarray(0, gathered.length);
    const reader = new BatchReader(bytes, claim.position.offset, aborted, expandedBytesMax);
    try {
      await feed.store(
        this.#context.writerFor(claim.topic),
        reader,
        this.#signal,
        (records, isLast) => {
          if (isLast) return advance(claim, reader.nextOffset, reader.epoch ?? claim.position.epoch);
          const { offset, epoch } = records[records.length - 1];
          return advance(claim, offset + 1, epoch);
        },
        ({ offset }) => `${claim.name} offset ${offset}`,
      );
    } finally {
      gathered.release();
    }
    return reader.fault && new Error(`${claim.name}: ${reader.fault.message}`);
  }

  async #findStarts(): Promise<void> {
    for (const edge of ['earliest', 'latest'] as const) {
      const unplaced = this.#claims.filter(
        (claim) => claim.position.offset === UNKNOWN && claim.edge === edge,
      );
      const offsets = await listOffsets(this.#context.cluster, this.#leader, unplaced, edge);
      this.#signal.throwIfAborted();
      for (const claim of unplaced) {
        const start = offsets.get(claim.name);
        if (start) claim.begin(start);
      }
    }
  }
}

/** A function of its own, so that the token keeps no fetched bytes alive. */
function advance(claim: Claim, offset: number, epoch: number): Token {
  const place = { offset, epoch };
  claim.position = place;
  return () => {
    claim.settled = place;
  };
}
