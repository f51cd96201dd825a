import { KAFKA_TOPIC_PATTERN } from '../../../crds/connectors/kafka.ts';
import type { KafkaSinkSpec } from '../../../crds/connectors/kafka.ts';
import { batchIdentityOf } from '../../sdk/identity.ts';
import { Cluster, KafkaError } from './protocol/cluster.ts';
import { byLeader, nameOf, type Topic, type TopicPartition } from './protocol/partitions.ts';
import { partitionOf } from './protocol/partitioner.ts';
import { BAD_CONTENT, BAD_TOPIC, Producer } from './protocol/producer.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { OpenSink, SendResult, Sink, SinkContext } from '../../sdk/sink.ts';
import { withKeptTimestamp } from './timestamp.ts';

const UNFINISHED_MAX = 128;
const TOPICS_KNOWN_MAX = 1024;
const METADATA_AGE_MS_MAX = 10_000;
/** A topic that is being created is unknown at first. */
const UNUSABLE_AFTER_MS = 30_000;
const UNUSABLE_TOPICS_MAX = 100_000;
const UNUSABLE = new Set([...BAD_TOPIC, 'UNKNOWN_TOPIC_OR_PARTITION']);

/** What is left to send to one partition: batches, in order, of indexes into the send's records. */
interface Queue extends TopicPartition {
  batches: number[][];
}

/** How far a send has come. It outlives a failed attempt, so that the next stores nothing twice. */
interface Progress {
  producer: Producer;
  queues: Queue[];
  rejected: { index: number; reason: string }[];
}

export const open: OpenSink<'kafka'> = async (spec, context) => new KafkaSink(spec.kafka, context);

class KafkaSink implements Sink {
  readonly concurrency: number;
  readonly batchRecordsMax = 5000;
  /** With each record's framing, still below the broker's default limit of 1 MiB. */
  readonly batchBytesMax = 768 * 1024;
  readonly #spec: KafkaSinkSpec;
  readonly #cluster: Cluster;
  /** Each send under way has a producer to itself, so that their sequences cannot cross. */
  readonly #idleProducers: Producer[] = [];
  /** The latest last. The sender may give a send up, as when its records are skipped, so the oldest go. */
  readonly #unfinished = new Map<string, Progress>();
  readonly #unusable = new Map<string, { sinceMs: number; reason: string }>();
  #topics = new Map<string, Topic>();
  #topicsExpireAtMs = 0;
  #turn = Math.floor(Math.random() * 2 ** 16);

  constructor(spec: KafkaSinkSpec, { secrets }: SinkContext) {
    this.#spec = spec;
    this.concurrency = spec.concurrency;
    this.#cluster = new Cluster(spec, secrets);
  }

  async send(records: readonly LogRecord[], signal: AbortSignal): Promise<SendResult> {
    const disconnect = (): void => this.#cluster.disconnect();
    signal.addEventListener('abort', disconnect);
    let progress: Progress | undefined;
    try {
      const topics = await this.#describe(records);
      progress = this.#takeUnfinished(records) ?? this.#begin(records, topics);
      this.#replan(records, progress, topics);
      while (progress.queues.length > 0) {
        signal.throwIfAborted();
        await this.#sendRound(records, progress, topics);
      }
      if (!progress.producer.isWornOut) this.#idleProducers.push(progress.producer);
      return { outcome: 'delivered', rejected: progress.rejected.sort((a, b) => a.index - b.index) };
    } catch (error) {
      if (progress) this.#keepUnfinished(records, progress);
      this.#topicsExpireAtMs = 0;
      this.#cluster.noteFault(error);
      // Bad records are rejected above. Any other answer would let the sender halve the batch, and the
      // broker would not know the halves for a repeat.
      return { outcome: 'retry', reason: (error as Error).message, sinkFault: true };
    } finally {
      signal.removeEventListener('abort', disconnect);
    }
  }

  async close(): Promise<void> {
    this.#cluster.close();
  }

  #takeUnfinished(records: readonly LogRecord[]): Progress | undefined {
    if (this.#unfinished.size === 0) return undefined;
    const identity = batchIdentityOf(records);
    const progress = this.#unfinished.get(identity);
    this.#unfinished.delete(identity);
    return progress;
  }

  #keepUnfinished(records: readonly LogRecord[], progress: Progress): void {
    this.#unfinished.set(batchIdentityOf(records), progress);
    const [oldest] = this.#unfinished.keys();
    if (this.#unfinished.size > UNFINISHED_MAX) this.#unfinished.delete(oldest);
  }

  #topicOf({ label }: LogRecord): string {
    return this.#spec.topic ?? label.name;
  }

  /** Each topic that the records go to, but for those that have proved unusable. */
  async #describe(records: readonly LogRecord[]): Promise<Map<string, Topic>> {
    if (Date.now() >= this.#topicsExpireAtMs || this.#topics.size > TOPICS_KNOWN_MAX) {
      this.#topics = new Map();
      this.#topicsExpireAtMs = Date.now() + METADATA_AGE_MS_MAX;
    }
    const known = this.#topics;
    const names = [...new Set(records.map((record) => this.#topicOf(record)))];
    const missing = names.filter((name) => !known.has(name) && KAFKA_TOPIC_PATTERN.test(name));
    if (missing.length === 0) return known;
    if (this.#unusable.size > UNUSABLE_TOPICS_MAX) this.#unusable.clear();
    let fault: Error | undefined;
    for (const [name, topic] of await this.#cluster.describe(missing, true)) {
      if (topic.errorCode) {
        const error = new KafkaError(`topic ${name}`, topic.errorCode);
        if (!this.#isUnusable(name, error)) fault ??= error;
      } else if (topic.leaders.length === 0) {
        fault ??= new Error(`the topic ${name} has no partitions yet`);
      } else {
        known.set(name, topic);
      }
    }
    if (fault) throw fault;
    return known;
  }

  /** A record's own topic must not hold up the others for ever. The sink's topic is always waited for. */
  #isUnusable(name: string, { id, message }: KafkaError): boolean {
    if (this.#spec.topic || !UNUSABLE.has(id)) return false;
    const sinceMs = this.#unusable.get(name)?.sinceMs ?? Date.now();
    this.#unusable.set(name, { sinceMs, reason: message });
    return id === 'INVALID_TOPIC_EXCEPTION' || Date.now() - sinceMs >= UNUSABLE_AFTER_MS;
  }

  #whyUnusable(topic: string): string {
    return this.#unusable.get(topic)?.reason ?? `Kafka allows no topic named ${topic}`;
  }

  #begin(records: readonly LogRecord[], topics: Map<string, Topic>): Progress {
    const producer = this.#idleProducers.pop() ?? new Producer(this.#cluster, this.#spec.compression);
    const progress: Progress = { producer, queues: [], rejected: [] };
    this.#plan(records, records.keys(), progress, topics);
    return progress;
  }

  /** For a topic that, between two attempts, has become unusable or been made anew with fewer partitions. */
  #replan(records: readonly LogRecord[], progress: Progress, topics: Map<string, Topic>): void {
    const exists = ({ topic, partition }: Queue): boolean =>
      partition < (topics.get(topic)?.leaders.length ?? 0);
    const stranded = progress.queues
      .filter((queue) => !exists(queue))
      .flatMap(({ batches }) => batches.flat());
    progress.queues = progress.queues.filter(exists);
    this.#plan(records, stranded, progress, topics);
  }

  /** Adds a batch to the queue of each partition that the records at `indexes` go to. */
  #plan(
    records: readonly LogRecord[],
    indexes: Iterable<number>,
    progress: Progress,
    topics: Map<string, Topic>,
  ): void {
    const planned = new Map<string, number[][]>();
    for (const index of indexes) {
      const record = records[index];
      const topic = this.#topicOf(record);
      const leaders = topics.get(topic)?.leaders;
      if (!leaders) {
        progress.rejected.push({ index, reason: this.#whyUnusable(topic) });
        continue;
      }
      const partition = record.key
        ? partitionOf(record.key, leaders.length)
        : availablePartition(leaders, this.#turn);
      const own = planned.get(topic) ?? [];
      planned.set(topic, own);
      (own[partition] ??= []).push(index);
    }
    if (planned.size > 0) this.#turn++;
    const queues = new Map(progress.queues.map((queue) => [nameOf(queue), queue]));
    for (const [topic, batches] of planned) {
      batches.forEach((batch, partition) => {
        const queue = queues.get(nameOf({ topic, partition }));
        if (queue) queue.batches.push(batch);
        else progress.queues.push({ topic, partition, batches: [batch] });
      });
    }
  }

  /** Sends each queue's first batch, and waits for every leader before it throws for one. */
  async #sendRound(
    records: readonly LogRecord[],
    progress: Progress,
    topics: Map<string, Topic>,
  ): Promise<void> {
    const groups = byLeader(topics, progress.queues);
    if (groups.length === 0) throw new Error(`${nameOf(progress.queues[0])} has no leader`);
    const outcomes = await Promise.allSettled(
      groups.map(async ({ leader, led }) => {
        const batches = led.map((queue) => ({
          ...queue,
          id: queue.batches[0],
          records: queue.batches[0].map((index) => withKeptTimestamp(records[index])),
        }));
        const errors = await progress.producer.produce(leader, batches);
        const [fault] = errors.filter((error, index) => !this.#applyAnswer(progress, led[index], error));
        if (fault) throw fault;
      }),
    );
    progress.queues = progress.queues.filter(({ batches }) => batches.length > 0);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** False if the batch has to be sent again, in a later attempt. */
  #applyAnswer({ rejected }: Progress, { topic, batches }: Queue, error: KafkaError | undefined): boolean {
    // A topic may be visible and yet take no writes: an internal one, or one that the user may only read.
    if (error && BAD_TOPIC.has(error.id)) {
      if (!this.#isUnusable(topic, error)) return false;
      for (const index of batches.splice(0).flat()) rejected.push({ index, reason: error.message });
      return true;
    }
    this.#unusable.delete(topic);
    if (error && !BAD_CONTENT.has(error.id)) return false;
    const batch = batches.shift();
    if (!error || !batch) return true;
    // Halved here, not by the sender, which would repeat what other partitions took.
    if (batch.length === 1) rejected.push({ index: batch[0], reason: error.message });
    else batches.unshift(batch.slice(0, batch.length >> 1), batch.slice(batch.length >> 1));
    return true;
  }
}

/** Records without a key stay together for one send, and the next send takes the next partition. */
function availablePartition(leaders: Topic['leaders'], turn: number): number {
  for (let step = 0; step < leaders.length; step++) {
    if (leaders[(turn + step) % leaders.length]) return (turn + step) % leaders.length;
  }
  return 0;
}
