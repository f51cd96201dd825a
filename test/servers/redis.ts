// Debian's Redis, which syncs each write before it answers.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../support/wait.ts';
import type { Scope } from '../support/weir.ts';
import { debian, execute } from './support/install.ts';
import { freePorts, type Server, startServer } from './support/server.ts';

export const install = () => debian('redis-server', 'redis-server');

export const redisUrl = (server: Server) =>
  server.given?.includes('://') ? server.given : `redis://${server.address}`;

export const redisCli = async (server: Server, ...args: (string | number)[]) =>
  (await execute('redis-cli', ['-u', redisUrl(server), ...args.map(String)])).trim();

/** `settings` are more lines of redis.conf, and `flags` follow it on the command line. */
export const startRedis = (scope: Scope, settings: string[] = [], flags: string[] = []) =>
  startServer(scope, {
    name: 'redis',
    own: settings.length > 0,
    async prepare({ port, directory }) {
      await install();
      const lines = ['bind 127.0.0.1', `port ${port}`, 'save ""', 'appendonly yes', 'appendfsync always'];
      writeFileSync(join(directory, 'redis.conf'), [...lines, ...settings].join('\n'));
      return { file: 'redis-server', args: ['redis.conf', ...flags] };
    },
    ready: async (server) => /PONG|NOAUTH/.test(await redisCli(server, 'ping')),
  });

const EAGER_REPLICATION = ['repl-diskless-sync-delay 0', 'repl-ping-replica-period 1'];

/** Until a replica of `primary` has all that it has written. */
export async function untilReplicated(primary: Server) {
  const info = () => redisCli(primary, 'info', 'replication');
  const offsetOf = (text: string, pattern: RegExp) => Number(pattern.exec(text)?.[1] ?? -1);
  const written = offsetOf(await info(), /master_repl_offset:(\d+)/);
  await until(
    'the replica has caught up',
    async () => offsetOf(await info(), /state=online,offset=(\d+)/) >= Math.max(written, 1),
  );
}

/** A primary, its replica, and three Sentinels that want `password` and know the primary as `main`. */
export async function startRedisWithSentinels(scope: Scope, password: string) {
  const primary = await startRedis(scope, EAGER_REPLICATION);
  const replica = await startRedis(scope, [...EAGER_REPLICATION, `replicaof 127.0.0.1 ${primary.port}`]);
  await untilReplicated(primary);
  const settings = [
    `requirepass ${password}`,
    `sentinel monitor main 127.0.0.1 ${primary.port} 2`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 4000',
  ];
  const sentinels = await Promise.all([1, 2, 3].map(() => startRedis(scope, settings, ['--sentinel'])));
  for (const sentinel of sentinels) {
    await until('the Sentinels know each other', async () =>
      /slaves=1,sentinels=3/.test(await redisCli(sentinel, '-a', password, 'info', 'sentinel')),
    );
  }
  return { primary, replica, sentinels };
}

/** Three primaries, each with a replica. */
export async function startRedisCluster(scope: Scope) {
  const nodes: Server[] = [];
  for (const busPort of await freePorts(6)) {
    const settings = [
      'cluster-enabled yes',
      `cluster-port ${busPort}`,
      'cluster-node-timeout 1500',
      'cluster-replica-validity-factor 0',
    ];
    nodes.push(await startRedis(scope, [...settings, ...EAGER_REPLICATION]));
  }
  const addresses = nodes.map(({ address }) => address);
  await execute('redis-cli', [
    '--cluster',
    'create',
    ...addresses,
    '--cluster-replicas',
    '1',
    '--cluster-yes',
  ]);
  for (const node of nodes) {
    await until('the cluster is whole', async () => {
      const [info, slots] = [
        await redisCli(node, 'cluster', 'info'),
        await redisCli(node, 'cluster', 'slots'),
      ];
      return info.includes('cluster_state:ok') && slots.match(/127\.0\.0\.1/g)?.length === nodes.length;
    });
  }
  return nodes;
}
