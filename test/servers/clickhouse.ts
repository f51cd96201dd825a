// ClickHouse's engine, from its makers' Python package, behind `clickhouse.py`. Debian's server is too old
// to know deduplication tokens. WEIR_TEST_CLICKHOUSE may name a real one that has the login below.
import { join } from 'node:path';
import type { Scope } from '../support/weir.ts';
import { cached, debian, execute } from './support/install.ts';
import { type Server, startServer } from './support/server.ts';

export const LOGIN = { username: 'weir', password: 'weirtest%secret' };
const ENGINE = 'chdb-core==26.9.0';

export const install = () =>
  cached(ENGINE, async (directory) => {
    await debian('pip3', 'python3-pip');
    await execute('python3', ['-m', 'pip', 'install', '--quiet', '--no-deps', '--target', directory, ENGINE]);
  });

export const AUTHORIZATION = `Basic ${btoa(`${LOGIN.username}:${LOGIN.password}`)}`;

export async function query({ address }: Server, statement: string) {
  const response = await fetch(`http://${address}/?default_format=JSONEachRow`, {
    method: 'POST',
    headers: { authorization: AUTHORIZATION },
    body: statement,
  });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  return text.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
}

export const startClickHouse = (scope: Scope) =>
  startServer(scope, {
    name: 'clickhouse',
    prepare: async ({ port }) => ({
      file: 'python3',
      args: [join(import.meta.dirname, 'clickhouse.py'), `${port}`, `${LOGIN.username}:${LOGIN.password}`],
      env: { PYTHONPATH: await install() },
    }),
    ready: (server) => query(server, 'SELECT 1'),
  });
