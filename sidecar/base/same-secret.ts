import { hash, timingSafeEqual } from 'node:crypto';

/** In constant time. Digests are compared, so that the time tells nothing of the secret's length either. */
export function isSameSecret(offered: string | Buffer, secret: string | Buffer): boolean {
  return timingSafeEqual(hash('sha256', offered, 'buffer'), hash('sha256', secret, 'buffer'));
}
