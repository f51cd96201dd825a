// Two loops. One takes up pending entries and reads new ones, and waits for the gate. The other, on a
// connection of its own, acknowledges, shows that this consumer is alive and measures the lag.
import type { Counter } from 'prom-client';
import type { SourceSpecOf } from '../../../crds/source.ts';
import type { RedisSourceSpec } from '../../../crds/connectors/redis.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import type { PullWriter, CommitToken } from '../../sdk/pull/writer.ts';
import { consumerName, type Puller } from '../../sdk/pull/lifecycle.ts';
import type { SourceHealthTracker } from '../../sdk/pull/health.ts';
import { retryLoop } from '../../sdk/pull/retry-loop.ts';
import type { SourceContext } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import { type Entry, type EntryRecord, toRecord } from './entry.ts';
import { StreamGroup } from './group.ts';
import { Connection, ReplyTooLargeError } from './connection.ts';
import { trimmedCounter } from './metrics.ts';
import type { Servers } from './servers.ts';

const BLOCK_MS = 1000;
const READ_ENTRIES_MAX = 1000;
const READ_BYTES_TARGET = 512 * 1024;
/** Redis bounds a reply only by count. Past this it is dropped, and read again one entry at a time. */
const REPLY_BYTES_MAX = 16 * 1024 * 1024;
const UNACKNOWLEDGED_MAX = 100_000;
const ACKNOWLEDGE_IDS_MAX = 2000;
const ACKNOWLEDGE_INTERVAL_MS = 100;
const UPKEEP_INTERVAL_MS = 1000;

interface Stream {
  key: string;
  group: StreamGroup;
  writer: TopicWriter;
  /** Pushed, and not yet acknowledged to Redis. */
  inFlight: Set<string>;
  /** Those of them that have met the ack level. */
  settled: string[];
}

/** Reads streams that one server holds. */
export class Consumer implements Puller {
  readonly #spec: RedisSourceSpec;
  readonly #writer: PullWriter;
  readonly #tracker: SourceHealthTracker;
  readonly #name: string;
  readonly #field: Buffer | undefined;
  readonly #claimAfterMs: number;
  readonly #reading: Connection;
  readonly #upkeep: Connection;
  readonly #streams: Stream[];
  readonly #trimmed: Counter.Internal;
  /** False at the start and after any failed read, whose entries may have been left pending. */
  #recovered = false;
  #readEntries = 1;
  #claimAtMs = 0;
  #upkeepAtMs = 0;
  #lagRecords: number | undefined;
  #liveConsumers = 1;

  constructor(
    keys: string[],
    servers: Servers,
    source: SourceSpecOf<'redis'>,
    context: SourceContext,
    writer: PullWriter,
    tracker: SourceHealthTracker,
  ) {
    const spec = source.redis;
    this.#spec = spec;
    this.#writer = writer;
    this.#tracker = tracker;
    this.#name = consumerName(source, context);
    this.#field = spec.field === undefined ? undefined : Buffer.from(spec.field);
    this.#claimAfterMs = toMilliseconds(spec.claimAfter);
    this.#reading = new Connection(servers, keys[0]);
    this.#upkeep = new Connection(servers, keys[0]);
    this.#streams = keys.map((key) => ({
      key,
      group: new StreamGroup(this.#upkeep, key, spec.group),
      writer: new TopicWriter(source, context, key, this.#field && spec.contentType),
      inFlight: new Set(),
      settled: [],
    }));
    this.#trimmed = trimmedCounter(context.metrics).labels(source.name);
    this.#trimmed.inc(0);
    retryLoop(tracker, `read ${keys[0]}`, writer.signal, () => this.#read());
    retryLoop(tracker, `upkeep ${keys[0]}`, writer.signal, () => this.#keepUp());
  }

  health(): SourceHealth {
    return { lagRecords: this.#lagRecords, lagShare: 1 / this.#liveConsumers };
  }

  async finish(): Promise<void> {
    this.#reading.close();
    await this.#acknowledge();
    for (const { group } of this.#streams) await group.forgetIfEmpty(this.#name);
  }

  close(): void {
    this.#reading.close();
    this.#upkeep.close();
  }

  async #read(): Promise<number> {
    try {
      if (!this.#recovered) {
        for (const { group } of this.#streams) await group.create(this.#spec.from);
        for (const stream of this.#streams) await this.#takeOver(stream, this.#name, 0);
        this.#recovered = true;
      }
      if (this.#unacknowledged() >= UNACKNOWLEDGED_MAX) {
        this.#writer.hurry();
        return ACKNOWLEDGE_INTERVAL_MS;
      }
      await this.#writer.ready();
      if (Date.now() >= this.#claimAtMs) await this.#claimStranded();
      else await this.#readNew();
    } catch (error) {
      this.#recovered = false;
      if (!(error instanceof ReplyTooLargeError)) throw error;
      this.#readEntries = 1;
    }
    return 0;
  }

  async #readNew(): Promise<void> {
    const keys = this.#streams.map(({ key }) => key);
    const options = ['GROUP', this.#spec.group, this.#name, 'COUNT', this.#readEntries, 'BLOCK', BLOCK_MS];
    const reply = await this.#reading.call<[key: Buffer, entries: Entry[]][] | null>(
      'xreadgroup',
      [...options, 'STREAMS', ...keys, ...keys.map(() => '>')],
      REPLY_BYTES_MAX,
    );
    for (const [key, entries] of reply ?? [])
      await this.#store(this.#streams[keys.indexOf(key.toString())], entries);
  }

  async #claimStranded(): Promise<void> {
    for (const stream of this.#streams) {
      for (const { name: consumer, silentMs, pending } of await stream.group.consumers()) {
        // A late read, or an acknowledgement that a failover undid: nobody else claims from a live consumer.
        if (consumer === this.#name && pending > stream.inFlight.size)
          await this.#takeOver(stream, consumer, 0);
        if (consumer === this.#name || silentMs < this.#claimAfterMs) continue;
        await this.#takeOver(stream, consumer, this.#claimAfterMs);
        if (isReplicaName(consumer)) await stream.group.forgetIfEmpty(consumer);
      }
    }
    this.#claimAtMs = Date.now() + Math.max(this.#claimAfterMs / 4, BLOCK_MS);
  }

  /** Stores a consumer's pending entries. Of two replicas that race for one, `idleMs` lets only one win. */
  async #takeOver(stream: Stream, consumer: string, idleMs: number): Promise<void> {
    for (let after: string | undefined; ; ) {
      const pending = await stream.group.pendingIds(consumer, after, READ_ENTRIES_MAX);
      if (pending.length === 0) return;
      after = pending.at(-1);
      for (const left = pending.filter((id) => !stream.inFlight.has(id)); left.length > 0; ) {
        await this.#writer.ready();
        const ids = left.splice(0, this.#readEntries);
        const claimed = await this.#reading.call<(Entry | null)[]>(
          'xclaim',
          [stream.key, this.#spec.group, this.#name, Math.floor(idleMs), ...ids],
          ids.length > 1 ? REPLY_BYTES_MAX : Infinity,
        );
        const entries = claimed.filter((entry) => entry !== null);
        const found = new Set(entries.filter(([, fields]) => fields).map(([id]) => id.toString()));
        await this.#store(stream, entries);
        await this.#releaseTrimmed(
          stream,
          ids.filter((id) => !found.has(id)),
        );
      }
    }
  }

  /** Of the ids that could not be claimed, acknowledges those whose entry is gone from the stream. */
  async #releaseTrimmed({ key, group }: Stream, ids: string[]): Promise<void> {
    const present = await Promise.all(ids.map((id) => group.hasEntry(id)));
    const trimmed = ids.filter((_, index) => !present[index]);
    if (trimmed.length === 0) return;
    this.#trimmed.inc(trimmed.length);
    this.#tracker.logger.warn(
      { stream: key, entries: trimmed.length },
      'pending entries had been trimmed away',
    );
    await group.acknowledge(trimmed);
  }

  async #store(stream: Stream, entries: Entry[]): Promise<void> {
    const records = entries.flatMap(([id, fields]) => (fields ? [toRecord(id, fields, this.#field)] : []));
    if (records.length === 0) return;
    // The next read's count follows the size of this one's entries.
    const bytes = entries.reduce(
      (sum, [, fields]) => (fields ?? []).reduce((all, { length }) => all + length, sum),
      1,
    );
    const fitting = Math.floor((READ_BYTES_TARGET * entries.length) / bytes / this.#spec.streams.length);
    this.#readEntries = Math.max(1, Math.min(fitting, 2 * this.#readEntries, READ_ENTRIES_MAX));
    await this.#writer.store(
      stream.writer,
      records,
      this.#writer.signal,
      (batch) => track(stream, batch),
      ({ id }) => `${stream.key} id ${id}`,
    );
  }

  async #keepUp(): Promise<number> {
    const intervalMs = Math.max(
      ACKNOWLEDGE_INTERVAL_MS,
      Math.min(UPKEEP_INTERVAL_MS, this.#claimAfterMs / 4),
    );
    try {
      await this.#acknowledge();
      if (Date.now() >= this.#upkeepAtMs) {
        let lag = 0;
        for (const { group } of this.#streams) {
          // Here too, as the group may be lost while the reader waits for the gate.
          if (this.#lagRecords === undefined) await group.create(this.#spec.from);
          await group.showAlive(this.#name);
          lag += await group.lag();
        }
        const consumers = await this.#streams[0].group.consumers();
        this.#liveConsumers = consumers.filter(({ silentMs }) => silentMs < this.#claimAfterMs).length || 1;
        this.#lagRecords = lag;
        this.#upkeepAtMs = Date.now() + intervalMs;
      }
    } catch (error) {
      this.#lagRecords = undefined;
      throw error;
    }
    return this.#unacknowledged() > 0 ? ACKNOWLEDGE_INTERVAL_MS : intervalMs;
  }

  async #acknowledge(): Promise<void> {
    for (const stream of this.#streams) {
      const { group, inFlight, settled } = stream;
      while (settled.length > 0) {
        const ids = settled.splice(0, ACKNOWLEDGE_IDS_MAX);
        await group.acknowledge(ids).catch((error: unknown) => {
          settled.push(...ids);
          throw error;
        });
        for (const id of ids) inFlight.delete(id);
      }
    }
  }

  #unacknowledged(): number {
    return this.#streams.reduce((sum, { inFlight }) => sum + inFlight.size, 0);
  }
}

function track({ inFlight, settled }: Stream, batch: readonly EntryRecord[]): CommitToken {
  const ids = batch.map(({ id }) => id);
  for (const id of ids) inFlight.add(id);
  return () => void settled.push(...ids);
}

/** Whether `consumerName` made it. Other programs' consumers are theirs to delete. */
function isReplicaName(consumer: string): boolean {
  return /-\d+-.+-[0-9a-f]{16}$/.test(consumer);
}
