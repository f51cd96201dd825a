import type { Socket } from 'node:net';

export function isLoopback({ remoteAddress = '' }: Pick<Socket, 'remoteAddress'>): boolean {
  return remoteAddress === '::1' || /^(::ffff:)?127\./.test(remoteAddress);
}
