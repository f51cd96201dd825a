import type { Agent } from 'node:http';
import type { Duplex } from 'node:stream';

/** Below the 5 s after which many servers close an idle connection. */
const IDLE_CONNECTION_MS = 4000;
/** A store's name resolves to changing hosts, and a connection that is always busy would never notice. */
const CONNECTION_AGE_MS_MAX = 60_000;

export const POOLING = { keepAlive: true, timeout: IDLE_CONNECTION_MS };

/** Makes the agent close an old connection when its request ends, in place of keeping it. */
export function ageConnections<Kind extends Agent>(agent: Kind, ageMsMax = CONNECTION_AGE_MS_MAX): Kind {
  const firstKeptAtMs = new WeakMap<Duplex, number>();
  const keep = agent.keepSocketAlive.bind(agent);
  agent.keepSocketAlive = (socket) => {
    const sinceMs = firstKeptAtMs.get(socket) ?? performance.now();
    firstKeptAtMs.set(socket, sinceMs);
    return performance.now() - sinceMs < ageMsMax && keep(socket);
  };
  return agent;
}
