// Kafka's codecs, with a bound on what a batch may expand to.
import { promisify } from 'node:util';
import { gunzipSync, gzip, zstdCompress, zstdDecompressSync } from 'node:zlib';
import { compressionsAlgorithms } from '@platformatic/kafka';
import { formatBytes } from '../../../../crds/units.ts';

/** By their number in a batch's attributes. */
export const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;
export type Codec = (typeof CODECS)[number];

/** The Java client frames snappy in chunks, after this mark and two version numbers. */
const SNAPPY_FRAMED_MARK = Buffer.from('82534e4150505900', 'hex');
const SNAPPY_FRAMED_HEADER_BYTES = 16;
const LZ4_EXPANSION_MAX = 255;

export async function compress(codec: Codec, bytes: Buffer): Promise<Buffer> {
  if (codec === 'gzip') return promisify(gzip)(bytes);
  if (codec === 'zstd') return promisify(zstdCompress)(bytes);
  return compressionsAlgorithms[codec].compressSync(bytes);
}

export function decompress(codec: Codec, bytes: Buffer, bytesMax: number): Buffer {
  const tooLarge = (): Error =>
    new Error(`it expands to more than ${formatBytes(bytesMax)}; raise limits.requestBytes above its size`);
  if (codec === 'snappy' && snappyBytes(bytes) > bytesMax) throw tooLarge();
  if (codec === 'lz4' && lz4BytesMax(bytes) > bytesMax) throw tooLarge();
  try {
    if (codec === 'gzip') return gunzipSync(bytes, { maxOutputLength: bytesMax });
    if (codec === 'zstd') return zstdDecompressSync(bytes, { maxOutputLength: bytesMax });
    return compressionsAlgorithms[codec].decompressSync(bytes);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge();
    throw new Error(`it is not valid ${codec}`, { cause: error });
  }
}

/** Each snappy block begins with its expanded length. */
function snappyBytes(bytes: Buffer): number {
  const lengthAt = (start: number): number => {
    let length = 0;
    for (let index = 0; index < 5; index++) {
      length += (bytes[start + index] & 0x7f) * 2 ** (7 * index);
      if (!(bytes[start + index] & 0x80)) break;
    }
    return length;
  };
  if (!bytes.subarray(0, SNAPPY_FRAMED_MARK.length).equals(SNAPPY_FRAMED_MARK)) return lengthAt(0);
  let total = 0;
  for (let at = SNAPPY_FRAMED_HEADER_BYTES; at + 4 < bytes.length; at += 4 + bytes.readUInt32BE(at)) {
    total += lengthAt(at + 4);
  }
  return total;
}

/** An LZ4 frame need not say how long it is, only how long each of its blocks can be. */
function lz4BytesMax(bytes: Buffer): number {
  const flags = bytes[4];
  const blockBytesMax = 2 ** (8 + 2 * ((bytes[5] >> 4) & 7));
  const checksumBytes = flags & 0x10 ? 4 : 0;
  let total = 0;
  for (let at = 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0); at + 4 <= bytes.length; ) {
    const blockBytes = bytes.readUInt32LE(at) & 0x7fffffff;
    if (blockBytes === 0) break;
    total += Math.min(blockBytesMax, blockBytes * LZ4_EXPANSION_MAX);
    at += 4 + blockBytes + checksumBytes;
  }
  return total;
}
