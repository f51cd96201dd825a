import type { CheckSource } from '../../sdk/check.ts';
import { Connection } from './connection.ts';
import { Servers } from './servers.ts';

/** In a cluster each stream may lie on another server. XLEN also refuses a key that holds no stream. */
export const checkSource: CheckSource<'redis'> = async ({ redis }, { secrets }) => {
  const servers = new Servers(redis, secrets);
  let entries = 0;
  for (const key of new Set(redis.streams)) {
    const connection = new Connection(servers, key);
    entries += await connection.call<number>('xlen', [key]).finally(() => connection.close());
  }
  return `Redis answered; entries in its streams: ${entries}`;
};
