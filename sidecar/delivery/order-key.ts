import { randomInt } from 'node:crypto';
import type { Label } from '../record/entry.ts';

/** Unknown outside the process, so that no producer can choose a key that waits behind another's. */
const SEED = randomInt(2 ** 31);

export const NO_KEY = 0;

/**
 * A 52-bit hash of what orders a record: its stream, or else its key. Records with the same one reach a
 * sink in order. It holds only within this process.
 */
export function orderKeyOf({ label, key }: { label: Label; key?: Buffer | undefined }): number {
  const bytes = label.space === 'stream' ? Buffer.from(label.name) : key;
  if (!bytes) return NO_KEY;
  let low = label.space === 'stream' ? ~SEED : SEED;
  let high = Math.imul(SEED, 0x9e3779b1);
  for (let index = 0; index < bytes.length; index++) {
    low = Math.imul(low ^ bytes[index], 0x85ebca6b);
    low ^= low >>> 15;
    high = Math.imul(high + low, 0xc2b2ae35);
    high ^= high >>> 13;
    low = (low + (high >>> 7)) | 0;
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}
