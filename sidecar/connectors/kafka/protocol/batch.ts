// Kafka's record batch, format 2. Fixed numbers are big-endian, and the others zigzag varints.
//
//   batch  = i64 baseOffset, i32 length, i32 leaderEpoch, i8 format, u32 CRC-32C of all that follows,
//            i16 attributes, i32 lastOffsetDelta, i64 baseTimestamp, i64 maxTimestamp,
//            i64 producerId, i16 producerEpoch, i32 baseSequence, i32 recordCount, record*
//   record = length, i8 0, timestampDelta, offsetDelta, key, value, headerCount, (name, value)*
//
// Keys, names and values are a length (-1: null) and that many bytes. Only the records are compressed.
import { crc32c, Reader } from '@platformatic/kafka';

export const LENGTH = 8;
export const LEADER_EPOCH = 12;
export const FORMAT = 16;
export const CHECKSUM = 17;
export const ATTRIBUTES = 21;
export const LAST_OFFSET_DELTA = 23;
export const BASE_TIMESTAMP = 27;
export const MAX_TIMESTAMP = 35;
export const PRODUCER_ID = 43;
export const PRODUCER_EPOCH = 51;
export const BASE_SEQUENCE = 53;
export const RECORD_COUNT = 57;
export const HEADER_BYTES = 61;

export const FORMAT_VERSION = 2;
export const CODEC_MASK = 0x07;
/** The broker stamped the batch, and every record in it has `maxTimestamp`. */
export const LOG_APPEND_TIME = 0x08;
export const TRANSACTIONAL = 0x10;
export const CONTROL = 0x20;

export function checksumOf(batch: Buffer): number {
  // The library copies a plain Buffer first, but not one in its own wrapper.
  return crc32c(Reader.from(batch.subarray(ATTRIBUTES)).buffer);
}
