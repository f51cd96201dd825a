// Weir's batch codec and partitioner, against the library's.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createRecordsBatch, murmur2, Reader, readRecordsBatch } from '@platformatic/kafka';
import * as layout from '../../../../sidecar/connectors/kafka/protocol/batch.ts';
import { BatchReader } from '../../../../sidecar/connectors/kafka/protocol/batch-reader.ts';
import { writeBatch } from '../../../../sidecar/connectors/kafka/protocol/batch-writer.ts';
import { CODECS, compress, decompress } from '../../../../sidecar/connectors/kafka/protocol/compression.ts';
import { partitionOf } from '../../../../sidecar/connectors/kafka/protocol/partitioner.ts';
import { seeded } from '../../../support/random.ts';

const SEQUENCE = { producerId: 7n, producerEpoch: 1, next: 42 };
const BYTES_MAX = 2 ** 20;

function reseal(batch: Buffer) {
  batch.writeUInt32BE(layout.checksumOf(batch), layout.CHECKSUM);
  return batch;
}

function batchAt(offset: number, values: string[], producerId = -1n, attributes = 0, key?: Buffer) {
  const messages = values.map((value) => ({ topic: 't', key, value: Buffer.from(value) }));
  const batch = Buffer.from(createRecordsBatch(messages, { producerId }).buffer);
  batch.writeBigInt64BE(BigInt(offset));
  batch.writeInt16BE(attributes, layout.ATTRIBUTES);
  return reseal(batch);
}

function read(bytes: Buffer, offset: number, aborted: { producerId: bigint; firstOffset: number }[] = []) {
  const reader = new BatchReader(bytes, offset, aborted, BYTES_MAX);
  return [[...reader].map(({ value }) => String(value)), reader.nextOffset, reader.fault?.message] as const;
}

test('what it writes, both it and the library read back, in every codec', async () => {
  const random = seeded(3);
  const bytes = () =>
    random.pick([null, Buffer.alloc(0), random.bytes(random.below(random.pick([70, 9000])))]);
  for (const codec of CODECS) {
    const records = Array.from({ length: 150 }, () => ({
      key: bytes() ?? undefined,
      value: bytes(),
      headers: Array.from({ length: random.below(3) }, () => [random.pick(['', 'a', 'é']), bytes()] as const),
      receivedAtMs: random.below(2 ** 41),
    }));
    const batch = await writeBatch(records, SEQUENCE, codec);
    const theirs = readRecordsBatch(Reader.from(batch));
    assert.deepEqual([theirs.producerId, theirs.producerEpoch, theirs.firstSequence], [7n, 1, 42]);
    assert.deepEqual(
      theirs.records.map(({ key, value, headers, timestampDelta }) => ({
        key: key ?? undefined,
        value,
        headers: headers.map(([name, value]) => [String(name), value]),
        receivedAtMs: Number(theirs.firstTimestamp + timestampDelta),
      })),
      records,
    );
    assert.deepEqual(
      [...new BatchReader(batch, 0, [], 8 * BYTES_MAX)].map((record) => ({
        ...record,
        headers: record.headers ?? [],
      })),
      records.map(({ key, value, headers, receivedAtMs }, offset) => ({
        offset,
        epoch: -1,
        timestampMs: receivedAtMs,
        key,
        value,
        headers,
      })),
    );
  }
});

test('it starts within a batch, and stops at one that is cut off or damaged', () => {
  const bytes = Buffer.concat([batchAt(10, ['a', 'b', 'c']), batchAt(20, ['d'])]);
  assert.deepEqual(read(bytes, 11), [['b', 'c', 'd'], 21, undefined]);
  assert.deepEqual(read(bytes.subarray(0, -1), 11), [['b', 'c'], 13, undefined]);
  bytes[bytes.length - 2] ^= 1;
  assert.deepEqual(read(bytes, 11), [
    ['b', 'c'],
    13,
    'cannot read the batch at offset 13: it fails its checksum',
  ]);
});

test('it passes what compaction removed, and knows the leader epoch of where it stands', () => {
  const compacted = (offset: number, values: string[], lastOffsetDelta: number, epoch: number) => {
    const whole = batchAt(offset, values.length ? values : ['']);
    const batch = values.length ? whole : whole.subarray(0, layout.HEADER_BYTES);
    batch.writeInt32BE(batch.length - layout.LEADER_EPOCH, layout.LENGTH);
    batch.writeInt32BE(epoch, layout.LEADER_EPOCH);
    batch.writeInt32BE(lastOffsetDelta, layout.LAST_OFFSET_DELTA);
    batch.writeInt32BE(values.length, layout.RECORD_COUNT);
    return reseal(batch);
  };
  const bytes = Buffer.concat([
    compacted(10, ['a'], 4, 1),
    compacted(20, ['b'], 2, 2),
    compacted(30, [], 9, 3),
  ]);
  const reader = new BatchReader(bytes, 12, [], BYTES_MAX);
  assert.deepEqual(
    [...reader].map(({ offset, epoch }) => [offset, epoch]),
    [[20, 2]],
  );
  assert.deepEqual([reader.nextOffset, reader.epoch, reader.fault], [40, 3, undefined]);
});

test("it leaves out an aborted transaction, and not its producer's next or another's", () => {
  const data = (offset: number, value: string, id: bigint) =>
    batchAt(offset, [value], id, layout.TRANSACTIONAL);
  const marker = (offset: number, id: bigint, type: number) =>
    batchAt(offset, [''], id, layout.TRANSACTIONAL | layout.CONTROL, Buffer.of(0, 0, 0, type));
  const bytes = Buffer.concat([
    data(0, 'kept', 1n),
    marker(1, 1n, 1),
    data(2, 'aborted', 1n),
    data(3, 'other', 2n),
    marker(4, 1n, 0),
    data(5, 'next', 1n),
    marker(6, 2n, 1),
    marker(7, 1n, 1),
  ]);
  assert.deepEqual(read(bytes, 0, [{ producerId: 1n, firstOffset: 2 }]), [
    ['kept', 'other', 'next'],
    8,
    undefined,
  ]);
});

test('no codec expands past the bound', async () => {
  for (const codec of CODECS.slice(1)) {
    const packed = await compress(codec, Buffer.alloc(2 * BYTES_MAX));
    assert.throws(() => decompress(codec, packed, BYTES_MAX), /expands to more than 1 MiB/, codec);
  }
  const chunk = await compress('snappy', Buffer.alloc(BYTES_MAX, 'x'));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(chunk.length);
  const framed = Buffer.concat([
    Buffer.from('82534e41505059000000000100000001', 'hex'),
    length,
    chunk,
    length,
    chunk,
  ]);
  assert.equal(decompress('snappy', framed, 2 * BYTES_MAX).length, 2 * BYTES_MAX);
  assert.throws(() => decompress('snappy', framed, 2 * BYTES_MAX - 1), /expands/);
});

test('scrambled batches end in records or a fault, and never go back', async () => {
  const random = seeded(4);
  const records = [1, 2, 3].map((n) => ({
    key: random.bytes(n),
    value: random.bytes(9),
    headers: [['h', null] as const],
    receivedAtMs: n,
  }));
  for (const codec of CODECS) {
    const whole = await writeBatch(records, SEQUENCE, codec);
    let faults = 0;
    for (let round = 0; round < 300; round++) {
      const batch = Buffer.from(whole);
      batch[layout.ATTRIBUTES + random.below(batch.length - layout.ATTRIBUTES)] = random.below(256);
      const [values, nextOffset, fault] = read(reseal(batch), 1);
      assert.ok(values.length <= 3 && nextOffset >= 1);
      if (fault) faults++;
    }
    assert.ok(faults > 0);
    assert.equal(read(whole, 0)[0].length, 3);
  }
});

test("a key's partition is that of murmur2", () => {
  const random = seeded(5);
  for (let length = 0; length < 200; length++) {
    const [key, count] = [random.bytes(length), 1 + random.below(1000)];
    assert.equal(partitionOf(key, count), (murmur2(key) & 0x7fffffff) % count);
  }
});
