// The pools of connections through which Weir calls out. Calls between replicas do not use them, and so
// never go through a proxy.
import type { Agent, AgentOptions } from 'node:http';
import type { AgentOptions as TlsAgentOptions } from 'node:https';
import type { Duplex } from 'node:stream';
import { CONNECTION_AGE_MS_MAX, IDLE_CONNECTION_MS } from '../connection-age.ts';

const PROXY_VARIABLES = ['http_proxy', 'HTTP_PROXY', 'https_proxy', 'HTTPS_PROXY'];

export function usesProxyVariables(): boolean {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(/\s+/) ?? [])];
  return process.env.NODE_USE_ENV_PROXY === '1' || flags.includes('--use-env-proxy');
}

/** What to tell someone who has set a proxy variable that does not count. */
export function ignoredProxyWarning(): string | undefined {
  const name = PROXY_VARIABLES.find((variable) => process.env[variable]);
  if (!name || usesProxyVariables()) return undefined;
  return `${name} is set but not used: set NODE_USE_ENV_PROXY=1, or give a sink or a poll source a \`proxy\``;
}

function proxySettings(proxy: string | undefined): AgentOptions['proxyEnv'] {
  if (!proxy) return usesProxyVariables() ? process.env : undefined;
  const [major, minor] = process.versions.node.split('.').map(Number);
  // An older Node would ignore the setting, and send directly.
  if (major === 22 ? minor < 21 : major * 1000 + minor < 24_005) {
    throw new Error('`proxy` needs Node 22.21, 24.5 or later');
  }
  return { HTTP_PROXY: proxy, HTTPS_PROXY: proxy };
}

/** With `tls`, it is for https URLs. */
export function createAgent(proxy: string | undefined, tls?: TlsAgentOptions): Agent {
  // An import would also load Node's WebSocket client and its root certificates.
  const { Agent } = tls ? process.getBuiltinModule('node:https') : process.getBuiltinModule('node:http');
  const agent = new Agent({
    keepAlive: true,
    timeout: IDLE_CONNECTION_MS,
    proxyEnv: proxySettings(proxy),
    ...tls,
  });
  const firstKeptAtMs = new WeakMap<Duplex, number>();
  const keep = agent.keepSocketAlive.bind(agent);
  agent.keepSocketAlive = (socket) => {
    const sinceMs = firstKeptAtMs.get(socket) ?? performance.now();
    firstKeptAtMs.set(socket, sinceMs);
    return performance.now() - sinceMs < CONNECTION_AGE_MS_MAX && keep(socket);
  };
  return agent;
}
