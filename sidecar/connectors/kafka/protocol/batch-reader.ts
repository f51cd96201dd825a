import { NO_BYTES } from '../../../base/bytes.ts';
import type { Header } from '../../../record/entry.ts';
import { noteGarbage } from '../../../base/gc.ts';
import * as layout from './batch.ts';
import { CODECS, decompress } from './compression.ts';

const ABORT_MARKER = 0;

export interface KafkaRecord {
  offset: number;
  /** Of the leader that stored it. */
  epoch: number;
  /** Negative if it has none. */
  timestampMs: number;
  key: Buffer | undefined;
  value: Buffer | null;
  headers: Header[] | undefined;
}

export interface AbortedTransaction {
  producerId: bigint;
  firstOffset: number;
}

/** The committed records in one partition's part of a fetch, expanded one batch at a time. */
export class BatchReader implements Iterable<KafkaRecord> {
  /** Where to fetch next. It also passes markers, aborted records and what compaction removed. */
  nextOffset: number;
  /** The leader epoch of the last batch before `nextOffset`; undefined until one has been read. */
  epoch: number | undefined;
  /** Why reading ended early, at `nextOffset`. */
  fault: Error | undefined;
  readonly #fetched: Buffer;
  readonly #expandedBytesMax: number;
  /** The latest first. */
  readonly #aborted: AbortedTransaction[];
  readonly #aborting = new Set<bigint>();
  #bytes = NO_BYTES;
  #at = 0;
  #baseTimestampMs = 0;
  #isStampedByBroker = false;

  constructor(fetched: Buffer, offset: number, aborted: AbortedTransaction[], expandedBytesMax: number) {
    this.#fetched = fetched;
    this.nextOffset = offset;
    this.#aborted = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
    this.#expandedBytesMax = expandedBytesMax;
  }

  *[Symbol.iterator](): Iterator<KafkaRecord> {
    const fetched = this.#fetched;
    try {
      for (let start = 0; start + layout.LEADER_EPOCH <= fetched.length; ) {
        const end = start + layout.LEADER_EPOCH + fetched.readUInt32BE(start + layout.LENGTH);
        // The broker cuts the last batch at the fetch's size limit.
        if (end > fetched.length) break;
        const batch = fetched.subarray(start, end);
        start = end;
        check(batch);
        const baseOffset = Number(batch.readBigInt64BE(0));
        const lastOffset = baseOffset + batch.readInt32BE(layout.LAST_OFFSET_DELTA);
        const epoch = batch.readInt32BE(layout.LEADER_EPOCH);
        for (let left = this.#open(batch, lastOffset); left > 0; left--) {
          const record = this.#readRecord(baseOffset, epoch);
          // A batch comes whole, even when the fetch began in the middle of it.
          if (record.offset < this.nextOffset) continue;
          this.nextOffset = record.offset + 1;
          this.epoch = epoch;
          yield record;
        }
        if (lastOffset < this.nextOffset) continue;
        this.nextOffset = lastOffset + 1;
        this.epoch = epoch;
      }
    } catch (error) {
      this.fault = new Error(
        `cannot read the batch at offset ${this.nextOffset}: ${(error as Error).message}`,
      );
    }
  }

  /** Returns how many of the batch's records are data. */
  #open(batch: Buffer, lastOffset: number): number {
    for (
      let next = this.#aborted.at(-1);
      next && next.firstOffset <= lastOffset;
      next = this.#aborted.at(-1)
    ) {
      this.#aborting.add(next.producerId);
      this.#aborted.pop();
    }
    const attributes = batch.readInt16BE(layout.ATTRIBUTES);
    const producerId = batch.readBigInt64BE(layout.PRODUCER_ID);
    const count = batch.readInt32BE(layout.RECORD_COUNT);
    const isMarker = (attributes & layout.CONTROL) !== 0;
    const isAborted = (attributes & layout.TRANSACTIONAL) !== 0 && this.#aborting.has(producerId);
    if (count === 0 || (isAborted && !isMarker)) return 0;

    const codec = CODECS[attributes & layout.CODEC_MASK];
    if (!codec) throw new Error('its compression is unknown');
    this.#bytes = decompress(codec, batch.subarray(layout.HEADER_BYTES), this.#expandedBytesMax);
    this.#at = 0;
    this.#isStampedByBroker = (attributes & layout.LOG_APPEND_TIME) !== 0;
    this.#baseTimestampMs = Number(
      batch.readBigInt64BE(this.#isStampedByBroker ? layout.MAX_TIMESTAMP : layout.BASE_TIMESTAMP),
    );
    if (codec !== 'none') noteGarbage(this.#bytes.length);
    if (!isMarker) return count;
    if (this.#readRecord(0, 0).key?.readInt16BE(2) === ABORT_MARKER) this.#aborting.delete(producerId);
    return 0;
  }

  #readRecord(baseOffset: number, epoch: number): KafkaRecord {
    const length = this.#readNumber();
    const end = this.#at + length;
    this.#at++;
    const deltaMs = this.#readNumber();
    const timestampMs = this.#baseTimestampMs + (this.#isStampedByBroker ? 0 : deltaMs);
    const offset = baseOffset + this.#readNumber();
    const key = this.#readBytes() ?? undefined;
    const value = this.#readBytes();
    let headers: Header[] | undefined;
    for (let left = this.#readNumber(); left > 0; left--) {
      (headers ??= []).push([this.#readBytes()?.toString() ?? '', this.#readBytes()]);
    }
    if (this.#at !== end) throw new Error('a record is not as long as it says');
    return { offset, epoch, timestampMs, key, value, headers };
  }

  #readBytes(): Buffer | null {
    const length = this.#readNumber();
    if (length < 0) return null;
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  #readNumber(): number {
    let zigzag = 0;
    for (let scale = 1; this.#at < this.#bytes.length; scale *= 128) {
      const byte = this.#bytes[this.#at++];
      zigzag += (byte & 0x7f) * scale;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    throw new Error('a record is cut short');
  }
}

function check(batch: Buffer): void {
  if (batch[layout.FORMAT] !== layout.FORMAT_VERSION) throw new Error('its format is older than Kafka 0.11');
  if (layout.checksumOf(batch) !== batch.readUInt32BE(layout.CHECKSUM)) {
    throw new Error('it fails its checksum');
  }
}
