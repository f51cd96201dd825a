import { copyBytes } from '../../../base/bytes.ts';
import type { LogRecord } from '../../../record/entry.ts';
import * as layout from './batch.ts';
import { CODECS, type Codec, compress } from './compression.ts';

export type OutgoingRecord = Pick<LogRecord, 'key' | 'value' | 'headers' | 'receivedAtMs'>;

/** What lets a broker recognise a batch that it has already stored. */
export interface Sequence {
  producerId: bigint;
  producerEpoch: number;
  next: number;
}

export async function writeBatch(
  records: readonly OutgoingRecord[],
  sequence: Sequence,
  codec: Codec,
): Promise<Buffer> {
  const times = records.map(({ receivedAtMs }) => Math.floor(receivedAtMs));
  const lengths = records.map((record, index) => recordBytes(record, times[index] - times[0], index));
  let batch = Buffer.allocUnsafe(
    lengths.reduce((sum, length) => sum + numberBytes(length) + length, layout.HEADER_BYTES),
  );
  let at = layout.HEADER_BYTES;
  records.forEach(({ key, value, headers }, index) => {
    at = writeNumber(batch, at, lengths[index]);
    batch[at++] = 0;
    at = writeNumber(batch, writeNumber(batch, at, times[index] - times[0]), index);
    at = writeNumber(batch, writeBytes(batch, writeBytes(batch, at, key), value), headers.length);
    for (const [name, headerValue] of headers) {
      at = writeNumber(batch, at, Buffer.byteLength(name));
      at = writeBytes(batch, at + batch.write(name, at), headerValue);
    }
  });
  if (codec !== 'none') {
    const compressed = await compress(codec, batch.subarray(layout.HEADER_BYTES));
    batch = Buffer.concat([batch.subarray(0, layout.HEADER_BYTES), compressed]);
  }

  batch.writeBigInt64BE(0n, 0);
  batch.writeInt32BE(batch.length - layout.LEADER_EPOCH, layout.LENGTH);
  batch.writeInt32BE(-1, layout.LEADER_EPOCH);
  batch[layout.FORMAT] = layout.FORMAT_VERSION;
  batch.writeInt16BE(CODECS.indexOf(codec), layout.ATTRIBUTES);
  batch.writeInt32BE(records.length - 1, layout.LAST_OFFSET_DELTA);
  batch.writeBigInt64BE(BigInt(times[0]), layout.BASE_TIMESTAMP);
  batch.writeBigInt64BE(BigInt(times.reduce((a, b) => Math.max(a, b))), layout.MAX_TIMESTAMP);
  batch.writeBigInt64BE(sequence.producerId, layout.PRODUCER_ID);
  batch.writeInt16BE(sequence.producerEpoch, layout.PRODUCER_EPOCH);
  batch.writeInt32BE(sequence.next, layout.BASE_SEQUENCE);
  batch.writeInt32BE(records.length, layout.RECORD_COUNT);
  batch.writeUInt32BE(layout.checksumOf(batch), layout.CHECKSUM);
  return batch;
}

function recordBytes({ key, value, headers }: OutgoingRecord, timeDelta: number, index: number): number {
  let bytes = 1 + numberBytes(timeDelta) + numberBytes(index) + numberBytes(headers.length);
  bytes += fieldBytes(key?.length) + fieldBytes(value?.length);
  for (const header of headers)
    bytes += fieldBytes(Buffer.byteLength(header[0])) + fieldBytes(header[1]?.length);
  return bytes;
}

function fieldBytes(length: number | undefined): number {
  return length === undefined ? 1 : numberBytes(length) + length;
}

function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

function numberBytes(value: number): number {
  let bytes = 1;
  for (let rest = zigzag(value); rest >= 128; rest = Math.floor(rest / 128)) bytes++;
  return bytes;
}

function writeNumber(batch: Buffer, start: number, value: number): number {
  let at = start;
  let rest = zigzag(value);
  for (; rest >= 128; rest = Math.floor(rest / 128)) batch[at++] = (rest % 128) | 0x80;
  batch[at] = rest;
  return at + 1;
}

function writeBytes(batch: Buffer, start: number, bytes: Buffer | null | undefined): number {
  const at = writeNumber(batch, start, bytes ? bytes.length : -1);
  if (!bytes) return at;
  copyBytes(bytes, 0, bytes.length, batch, at);
  return at + bytes.length;
}
