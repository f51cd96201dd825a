import { startPulling } from '../../sdk/pull/lifecycle.ts';
import type { StartSource } from '../../sdk/source.ts';
import { Consumer } from './consumer.ts';
import { Servers } from './servers.ts';

export const start: StartSource<'redis'> = async (source, context) =>
  startPulling(context, (writer, tracker) => {
    const servers = new Servers(source.redis, context.secrets);
    const keys = [...new Set(source.redis.streams)];
    // A cluster refuses a command on keys of several slots. Apart, a stream also waits only for its own node.
    const shares = servers.isCluster ? keys.map((key) => [key]) : [keys];
    const consumers = shares.map((share) => new Consumer(share, servers, source, context, writer, tracker));
    return {
      health() {
        const all = consumers.map((consumer) => consumer.health());
        const isLagKnown = all.every(({ lagRecords }) => lagRecords !== undefined);
        return {
          lagRecords: isLagKnown ? all.reduce((sum, { lagRecords = 0 }) => sum + lagRecords, 0) : undefined,
          lagShare: Math.max(...all.map(({ lagShare = 1 }) => lagShare)),
        };
      },
      async finish() {
        const outcomes = await Promise.allSettled(consumers.map((consumer) => consumer.finish()));
        for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
      },
      close() {
        for (const consumer of consumers) consumer.close();
        servers.close();
      },
    };
  });
