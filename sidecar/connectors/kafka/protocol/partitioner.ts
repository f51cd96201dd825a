import { readInt32 } from '../../../base/bytes.ts';

const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

/** The Java client's choice, by MurmurHash2. The library's own works in bigints that grow with the key. */
export function partitionOf(key: Buffer, partitionCount: number): number {
  let hash = SEED ^ key.length;
  let at = 0;
  for (; at + 4 <= key.length; at += 4) {
    const word = Math.imul(readInt32(key, at), MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER);
  }
  if (at < key.length) hash = Math.imul(hash ^ key.readUIntLE(at, key.length - at), MULTIPLIER);
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitionCount;
}
