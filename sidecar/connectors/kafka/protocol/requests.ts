// Fetch and Produce, with record batches left as bytes. Fetch 10 and Produce 7 are the first to allow zstd.
import { type API, createAPI, type Reader, Writer } from '@platformatic/kafka';
import type { AbortedTransaction } from './batch-reader.ts';
import { byTopic, inOrder, type TopicPartition } from './partitions.ts';

export const READ_COMMITTED = 1;
export const NOT_A_REPLICA = -1;
const ALL_REPLICAS = -1;
const NO_SESSION_EPOCH = -1;

export interface PartitionAnswer extends TopicPartition {
  errorCode: number;
}

export interface Fetched extends PartitionAnswer {
  aborted: AbortedTransaction[];
  /** In the pieces in which they were read. */
  batches: Buffer[];
}

/** The broker refuses a partition whose leader is no longer of `leaderEpoch`. */
type Wanted = TopicPartition & { offset: number; leaderEpoch: number };

type FetchArgs = [wanted: Wanted[], waitMs: number, bytesMax: number];
type FetchAnswer = { errorCode: number; partitions: Fetched[] };

/** Versions 4 to 10. Version 5 adds the log's start, 7 sessions, and 9 the leader's epoch. */
export function fetchRequest(version: number): API<FetchArgs, FetchAnswer> {
  return createAPI<FetchArgs, FetchAnswer>(
    1,
    version,
    (wanted: Wanted[], waitMs: number, bytesMax: number) => {
      const writer = Writer.create().appendInt32(NOT_A_REPLICA).appendInt32(waitMs).appendInt32(1);
      writer.appendInt32(bytesMax).appendInt8(READ_COMMITTED);
      if (version >= 7) writer.appendInt32(0).appendInt32(NO_SESSION_EPOCH);
      // The broker fills its answer in this order. The -1 is a log start, which a consumer need not know.
      writePartitions(writer, inOrder(wanted), ({ offset, leaderEpoch }) => {
        if (version >= 9) writer.appendInt32(leaderEpoch);
        writer.appendInt64(BigInt(offset));
        if (version >= 5) writer.appendInt64(-1n);
        writer.appendInt32(bytesMax);
      });
      return version >= 7 ? writer.appendInt32(0) : writer;
    },
    (_id, _key, _version, reader) => {
      // Skips the throttle time, the session and, in each partition, two or three offsets.
      reader.skip(4);
      const errorCode = version >= 7 ? reader.readInt16() : 0;
      const partitions = readPartitions(reader.skip(version >= 7 ? 4 : 0), () => ({
        aborted: readList(reader.skip(version >= 5 ? 24 : 16), () => ({
          producerId: reader.readInt64(),
          firstOffset: Number(reader.readInt64()),
        })),
        batches: readPieces(reader),
      }));
      return { errorCode, partitions };
    },
    false,
    false,
  );
}

type Outgoing = TopicPartition & { batch: Buffer };
type ProduceArgs = [batches: Outgoing[], timeoutMs: number];

/** Versions 3 to 7. Version 5 adds the log's start to the answer. */
export function produceRequest(version: number): API<ProduceArgs, PartitionAnswer[]> {
  return createAPI<ProduceArgs, PartitionAnswer[]>(
    0,
    version,
    (batches: Outgoing[], timeoutMs: number) => {
      const writer = Writer.create()
        .appendString(null, false)
        .appendInt16(ALL_REPLICAS)
        .appendInt32(timeoutMs);
      const topics = byTopic(batches, (each) => each);
      writePartitions(writer, topics, ({ batch }) => writer.appendBytes(batch, false));
      return writer;
    },
    (_id, _key, _version, reader) =>
      readPartitions(reader, () => {
        // An offset, a time and the log's start.
        reader.skip(version >= 5 ? 24 : 16);
        return {};
      }),
    false,
    false,
  );
}

function writePartitions<Item extends TopicPartition>(
  writer: Writer,
  topics: { name: string; partitions: Item[] }[],
  writeRest: (item: Item) => void,
): void {
  writer.appendInt32(topics.length);
  for (const { name, partitions } of topics) {
    writer.appendString(name, false).appendInt32(partitions.length);
    for (const item of partitions) {
      writer.appendInt32(item.partition);
      writeRest(item);
    }
  }
}

function readPartitions<Rest>(reader: Reader, readRest: () => Rest): (PartitionAnswer & Rest)[] {
  return readList(reader, () => {
    const topic = reader.readString(false);
    return readList(reader, () => ({
      topic,
      partition: reader.readInt32(),
      errorCode: reader.readInt16(),
      ...readRest(),
    }));
  }).flat();
}

function readPieces(reader: Reader): Buffer[] {
  const length = Math.max(reader.readInt32(), 0);
  const start = reader.position;
  return length > 0 ? reader.skip(length).buffer.subarray(start, start + length).buffers : [];
}

function readList<Item>(reader: Reader, read: () => Item): Item[] {
  return reader.readArray(read, false, false);
}
