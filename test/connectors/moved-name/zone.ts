// The name server.test, which a test moves from one loopback address to another.
import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { defer, type Scope, scratchDirectory } from '../../support/weir.ts';

export const [OLD_IP, NEW_IP] = ['127.0.0.1', '127.0.0.2'];
const PRELOADS = ['../../support/zone-lookup.ts', 'clock-jump.ts'];

/** `env` is for the sidecar that looks the name up. */
export function createZone(scope: Scope) {
  const file = join(scratchDirectory(scope), 'zone.json');
  const pointAt = (ip: string) => {
    writeFileSync(`${file}.new`, JSON.stringify({ 'server.test': [ip] }));
    renameSync(`${file}.new`, file);
  };
  pointAt(OLD_IP);
  const imports = PRELOADS.map((path) => `--import ${join(import.meta.dirname, path)}`);
  return { env: { ZONE_FILE: file, NODE_OPTIONS: imports.join(' ') }, move: () => pointAt(NEW_IP) };
}

/** Serves `target` at `ip` and `port`. Gives the connections that are open. */
export async function forward(
  scope: Scope,
  ip: string,
  port: number,
  target: { host: string; port: number },
) {
  const open = new Set<Socket>();
  const listener = createServer((client) => {
    const server = connect(target.port, target.host);
    open.add(client);
    client.pipe(server).pipe(client);
    const end = () => (open.delete(client), client.destroy(), server.destroy());
    for (const socket of [client, server]) socket.on('error', end).on('close', end);
  });
  await once(listener.listen(port, ip), 'listening');
  defer(scope, () => (listener.close(), open.forEach((socket) => socket.destroy())));
  return open;
}
