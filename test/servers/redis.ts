// Debian's Redis, which syncs each write before it answers.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Scope } from '../support/weir.ts';
import { debian, execute } from './support/install.ts';
import { type Server, startServer } from './support/server.ts';

export const install = () => debian('redis-server', 'redis-server');

export const redisUrl = (server: Server) =>
  server.given?.includes('://') ? server.given : `redis://${server.address}`;

export const redisCli = async (server: Server, ...args: (string | number)[]) =>
  (await execute('redis-cli', ['-u', redisUrl(server), ...args.map(String)])).trim();

/** `settings` are more lines of redis.conf. */
export const startRedis = (scope: Scope, settings: string[] = []) =>
  startServer(scope, {
    name: 'redis',
    own: settings.length > 0,
    async prepare({ port, directory }) {
      await install();
      const lines = ['bind 127.0.0.1', `port ${port}`, 'save ""', 'appendonly yes', 'appendfsync always'];
      writeFileSync(join(directory, 'redis.conf'), [...lines, ...settings].join('\n'));
      return { file: 'redis-server', args: ['redis.conf'] };
    },
    ready: async (server) => /PONG|NOAUTH/.test(await redisCli(server, 'ping')),
  });
