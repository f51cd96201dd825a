import { noteGarbage } from '../../../base/gc.ts';
import { type OutgoingRecord, type Sequence, writeBatch } from './batch-writer.ts';
import { type Cluster, KafkaError } from './cluster.ts';
import { type Broker, nameOf, type TopicPartition } from './partitions.ts';
import type { Codec } from './compression.ts';
import { INIT_PRODUCER_ID, PRODUCE, PRODUCE_ZSTD } from './versions.ts';

/** How long a leader may wait for its replicas; within the connection's own limit. */
const REPLICATION_TIMEOUT_MS = 15_000;
const PARTITIONS_KNOWN_MAX = 10_000;
const SEQUENCE_MODULUS = 2 ** 31;
/** The broker has lost track of the producer, and has not stored the batch. */
const LOST_TRACK = new Set(['OUT_OF_ORDER_SEQUENCE_NUMBER', 'UNKNOWN_PRODUCER_ID', 'INVALID_PRODUCER_EPOCH']);

/** The broker has refused a batch for what is in it, or for where it goes, and stored none of it. */
export const BAD_CONTENT = new Set([
  'MESSAGE_TOO_LARGE',
  'RECORD_LIST_TOO_LARGE',
  'INVALID_RECORD',
  'INVALID_TIMESTAMP',
]);
export const BAD_TOPIC = new Set(['TOPIC_AUTHORIZATION_FAILED', 'INVALID_TOPIC_EXCEPTION']);

export interface PartitionBatch extends TopicPartition {
  /** The same object each time that this batch is sent. */
  id: object;
  records: readonly OutgoingRecord[];
}

interface PartitionSequence extends Sequence {
  /** The batch that the broker may hold at `next`, without having said so. */
  inDoubt?: object | undefined;
}

/**
 * One idempotent producer. A partition's sequence moves only when the broker confirms a batch, so an
 * unconfirmed batch that is repeated before any other for its partition is stored once.
 */
export class Producer {
  readonly #cluster: Cluster;
  readonly #codec: Codec;
  readonly #sequences = new Map<string, PartitionSequence>();
  #identity: Omit<Sequence, 'next'> | undefined;

  constructor(cluster: Cluster, codec: Codec) {
    this.#cluster = cluster;
    this.#codec = codec;
  }

  /** It remembers each partition that it has written to, so it must be replaced in the end. */
  get isWornOut(): boolean {
    return this.#sequences.size > PARTITIONS_KNOWN_MAX;
  }

  /** At most one batch for each partition. Gives each batch's error, or undefined once all replicas have it. */
  async produce(leader: Broker, batches: readonly PartitionBatch[]): Promise<(KafkaError | undefined)[]> {
    const outgoing: (TopicPartition & { batch: Buffer; sequence: PartitionSequence; isRepeat: boolean })[] =
      [];
    for (const { topic, partition, id, records } of batches) {
      const sequence = await this.#sequenceFor(nameOf({ topic, partition }), id);
      const isRepeat = sequence.inDoubt === id;
      sequence.inDoubt = id;
      outgoing.push({
        topic,
        partition,
        sequence,
        isRepeat,
        batch: await writeBatch(records, sequence, this.#codec),
      });
    }
    const answers = await this.#cluster.ask(leader, (session) =>
      session.send(this.#codec === 'zstd' ? PRODUCE_ZSTD : PRODUCE, outgoing, REPLICATION_TIMEOUT_MS),
    );
    // Once as a batch, and once within the request.
    for (const { batch } of outgoing) noteGarbage(2 * batch.length);
    const codes = new Map(answers.map((answer) => [nameOf(answer), answer.errorCode]));
    return batches.map((batch, index) => {
      const name = nameOf(batch);
      const code = codes.get(name) ?? -1;
      const error = code ? new KafkaError(name, code) : undefined;
      const { sequence, isRepeat } = outgoing[index];
      if (!error || error.id === 'DUPLICATE_SEQUENCE_NUMBER') {
        sequence.inDoubt = undefined;
        sequence.next = (sequence.next + batch.records.length) % SEQUENCE_MODULUS;
        return undefined;
      }
      if (LOST_TRACK.has(error.id)) this.#forget(name);
      // The broker judges a batch before it looks for a repeat, so a refusal says nothing of earlier tries.
      if (!isRepeat && (BAD_CONTENT.has(error.id) || BAD_TOPIC.has(error.id))) sequence.inDoubt = undefined;
      return error;
    });
  }

  /** Only this partition takes a new identity: the others may have a batch to repeat under the old. */
  #forget(name: string): void {
    this.#sequences.delete(name);
    this.#identity = undefined;
  }

  async #sequenceFor(name: string, batch: object): Promise<PartitionSequence> {
    // The broker knows a repeat by its numbers alone: it would confirm this batch and not store it.
    if ((this.#sequences.get(name)?.inDoubt ?? batch) !== batch) this.#forget(name);
    const sequence = this.#sequences.get(name) ?? { ...(await this.#identify()), next: 0 };
    this.#sequences.set(name, sequence);
    return sequence;
  }

  async #identify(): Promise<Omit<Sequence, 'next'>> {
    if (this.#identity) return this.#identity;
    const { errorCode, producerId, producerEpoch } = await this.#cluster.askAny((session) =>
      session.send(INIT_PRODUCER_ID, null, REPLICATION_TIMEOUT_MS),
    );
    if (errorCode) throw new KafkaError('cannot get a producer id', errorCode);
    this.#identity = { producerId, producerEpoch };
    return this.#identity;
  }
}
