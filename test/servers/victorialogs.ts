// VictoriaLogs, built from its Go module: a log store to read back from.
import { join } from 'node:path';
import type { Scope } from '../support/weir.ts';
import { goProgram } from './support/install.ts';
import { type Server, startServer } from './support/server.ts';

export const install = () => goProgram('github.com/VictoriaMetrics/VictoriaLogs/app/victoria-logs@v1.52.2');

export const startVictoriaLogs = (scope: Scope) =>
  startServer(scope, {
    name: 'victorialogs',
    async prepare({ port, directory }) {
      const args = [
        `-httpListenAddr=127.0.0.1:${port}`,
        `-storageDataPath=${directory}/data`,
        '-inmemoryDataFlushInterval=1s',
      ];
      return { file: join(await install(), 'victoria-logs'), args };
    },
    ready: async (server) => (await fetch(`http://${server.address}/health`)).ok,
  });

export async function queryLogs(server: Server, query: string): Promise<Record<string, string>[]> {
  const reply = await fetch(
    `http://${server.address}/select/logsql/query?query=${encodeURIComponent(query)}`,
  );
  return (await reply.text())
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
