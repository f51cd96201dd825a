// How KEDA's Redis Streams scalers watch a source's consumer group while the pipeline sleeps.
import type { ClientTls, Secret } from '../fields.ts';
import { LAG_TARGET, type LagScaler, type QualifyAddress } from './traits.ts';

interface Fields {
  url?: string;
  cluster?: boolean;
  sentinel?: { addresses: string[]; master: string; database?: number; username?: string; password?: Secret };
  username?: string;
  password?: Secret;
  tls?: ClientTls;
  streams: string[];
  group: string;
}

export function redisLagScalers(
  { url, cluster, sentinel, username, password, tls, streams, group }: Fields,
  qualify: QualifyAddress,
): LagScaler[] | string {
  const server = url === undefined ? undefined : URL.parse(url);
  const addresses = server ? [`${server.hostname}:${server.port || 6379}`] : sentinel?.addresses;
  if (!addresses) return 'its url cannot be read';
  return streams.map((stream) => ({
    type: sentinel ? 'redis-sentinel-streams' : cluster ? 'redis-cluster-streams' : 'redis-streams',
    metadata: {
      addresses: addresses.map(qualify).join(),
      databaseIndex: sentinel?.database?.toString() ?? (server?.pathname.slice(1) || undefined),
      stream,
      consumerGroup: group,
      lagCount: LAG_TARGET,
      activationLagCount: '0',
      enableTLS: tls || server?.protocol === 'rediss:' ? 'true' : undefined,
      sentinelMaster: sentinel?.master,
    },
    login: {
      username: username ?? (server?.username || undefined),
      password,
      sentinelUsername: sentinel?.username,
      sentinelPassword: sentinel?.password,
      ca: tls?.ca,
      cert: tls?.cert,
      key: tls?.key,
    },
  }));
}
