// The records of a store's file, as parts that are sealed one by one. A part is one record, or a pack of
// short ones: what is kept beside such a record is many times its size, and nearly the same for each.
//
//   record = f64 id, an entry of one record, whose run's meta belongs to the store's user
//   pack   = zstd of (u32 length, record)*
import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib';
import { SEAL_BYTES, seal, unseal } from '../disk/state-file.ts';

const RECORD_FORMAT = { magic: 'WDLL', version: 1 };
const PACK_FORMAT = { magic: 'WDLP', version: 1 };
const MAGIC_PREFIX = 'WDL';
const LENGTH_BYTES = 4;
const SHORT_RECORD_BYTES_MAX = 1024;
const PACK_RECORDS_MIN = 16;
/** Before compression. */
const PACK_BYTES_MAX = 64 * 1024;
const COMPRESSION = { params: { [constants.ZSTD_c_compressionLevel]: 1 } };

export interface PartRecord {
  readonly payload: Buffer;
  /** What it takes in its file. In a pack, that is its share. */
  storedBytes: number;
}

/** A record that is a part of its own. */
export function partRecord(payload: Buffer): PartRecord {
  return { payload, storedBytes: SEAL_BYTES + payload.length };
}

/** Damage costs a whole pack. So only records of one entry share one, as they share a frame in the log. */
export interface PackableRecord extends PartRecord {
  /** The position of its entry. Without it, the record is never packed. */
  readonly packPosition?: number | undefined;
}

/** Sets each record's `storedBytes`, as `readParts` will give it. */
export function sealParts(records: readonly PackableRecord[]): Buffer[] {
  const parts: Buffer[] = [];
  for (let start = 0; start < records.length; ) {
    const count = packableCount(records, start);
    const members = records.slice(start, start + (count >= PACK_RECORDS_MIN ? count : 1));
    const part =
      members.length > 1 ? seal(PACK_FORMAT, pack(members)) : seal(RECORD_FORMAT, members[0].payload);
    share(members, part.length);
    parts.push(part);
    start += members.length;
  }
  return parts;
}

/** The records of every whole part from `start` on. `path` is for the error about a newer format. */
export function readParts(bytes: Buffer, start: number, path: string): PartRecord[] {
  const records: PartRecord[] = [];
  for (let at = start; at >= 0 && at < bytes.length; ) {
    const isPack = bytes.toString('latin1', at, at + PACK_FORMAT.magic.length) === PACK_FORMAT.magic;
    const part = unseal(isPack ? PACK_FORMAT : RECORD_FORMAT, bytes.subarray(at), path);
    if (part.state !== 'whole') {
      at = bytes.indexOf(MAGIC_PREFIX, at + 1);
      continue;
    }
    const members = isPack ? unpack(part.payload) : [partRecord(part.payload)];
    share(members, SEAL_BYTES + part.payload.length);
    records.push(...members);
    at += SEAL_BYTES + part.payload.length;
  }
  return records;
}

function packableCount(records: readonly PackableRecord[], start: number): number {
  const { packPosition } = records[start];
  if (packPosition === undefined) return 0;
  let end = start;
  for (let bytes = 0; end < records.length && bytes < PACK_BYTES_MAX; end++) {
    if (records[end].packPosition !== packPosition || records[end].payload.length > SHORT_RECORD_BYTES_MAX)
      break;
    bytes += records[end].payload.length;
  }
  return end - start;
}

function pack(records: readonly PartRecord[]): Buffer {
  const bytes = Buffer.allocUnsafe(
    records.reduce((sum, { payload }) => sum + LENGTH_BYTES + payload.length, 0),
  );
  let at = 0;
  for (const { payload } of records)
    at += LENGTH_BYTES + payload.copy(bytes, bytes.writeUInt32LE(payload.length, at));
  return zstdCompressSync(bytes, COMPRESSION);
}

function unpack(packed: Buffer): PartRecord[] {
  const bytes = zstdDecompressSync(packed);
  const records: PartRecord[] = [];
  for (let at = 0; at < bytes.length; ) {
    const start = at + LENGTH_BYTES;
    at = start + bytes.readUInt32LE(at);
    records.push(partRecord(bytes.subarray(start, at)));
  }
  return records;
}

/** In whole bytes, so that charges and refunds add up exactly. */
function share(records: readonly PartRecord[], partBytes: number): void {
  for (const [index, record] of records.entries())
    record.storedBytes = Math.floor((partBytes + index) / records.length);
}
