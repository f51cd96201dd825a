// Several replicas of one pipeline on 127.0.0.x, with a file in place of the cluster's DNS.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { clientOf } from './live.ts';
import { freePort, type Scope, scratchDirectory, Weir } from './weir.ts';

export const ADMIN_TOKEN = 'shared-admin-token';

class Replica extends Weir {
  address = '';

  override get adminUrl() {
    return `http://${this.address}:${this.adminPort}`;
  }
}

export async function planReplicas(
  scope: Scope,
  source: { http?: object; tokens?: object[] },
  env = {},
  spec = {},
) {
  const [port, adminPort] = [await freePort(), await freePort()];
  const zone = join(scratchDirectory(scope), 'zone.json');
  const addressOf = (ordinal: number) => `127.0.0.${11 + ordinal}`;
  const preload = pathToFileURL(join(import.meta.dirname, 'zone-lookup.ts'));
  return {
    port,
    /** Makes these the replicas that the headless Service lists. */
    list(...ordinals: number[]) {
      const hosts = [0, ...ordinals].map((ordinal) => [
        `test-${ordinal}.replicas.test`,
        [addressOf(ordinal)],
      ]);
      const names = { 'replicas.test': ordinals.map(addressOf), ...Object.fromEntries(hosts) };
      writeFileSync(`${zone}.new`, JSON.stringify(names));
      renameSync(`${zone}.new`, zone);
    },
    async start(ordinal: number, headers: Record<string, string> = {}) {
      const address = addressOf(ordinal);
      const weir = new Replica(scope, adminPort, {
        args: ['--bind', address, '--memory-limit', '256Mi'],
        env: {
          ...env,
          NODE_OPTIONS: `--import=${preload.href}`,
          ZONE_FILE: zone,
          WEIR_PEERS_HOST: 'replicas.test',
          WEIR_REPLICA: `${ordinal}`,
          WEIR_ADMIN_TOKEN: ADMIN_TOKEN,
        },
      });
      weir.address = address;
      weir.configure({ sources: [{ name: 'web', ...source, http: { port, ...source.http } }], ...spec });
      await weir.start();
      return { weir, address, ...clientOf(`http://${address}:${port}`, headers) };
    },
  };
}
