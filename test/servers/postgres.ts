// Debian's PostgreSQL, with a login by SCRAM, and PgBouncer in transaction mode to put in front of it.
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import type { Scope } from '../support/weir.ts';
import { debian, debianUnpacked, execute } from './support/install.ts';
import { handOver, type Server, startServer, unprivileged } from './support/server.ts';

export const PASSWORD = 'weirtest-secret';
const VERSIONS = '/usr/lib/postgresql';

function installedProgram(name: string) {
  const versions = existsSync(VERSIONS) ? readdirSync(VERSIONS) : [];
  const version = versions.find((each) => existsSync(join(VERSIONS, each, 'bin/initdb')));
  return join(VERSIONS, version ?? 'none', 'bin', name);
}

const installPostgres = () => debian(installedProgram('initdb'), 'postgresql');
const installPgBouncer = () => debianUnpacked('pgbouncer', 'libevent-2.1-7', 'libc-ares2');
export const install = () => installPostgres().then(installPgBouncer);
export const psqlProgram = () => installedProgram('psql');

export const postgresUrl = ({ address }: Pick<Server, 'address'>) => `postgres://weir@${address}/postgres`;

/** The rows of the last statement. Each call has its own connection, so a restart does not matter. */
export async function sql({ host, port }: Server, text: string) {
  const client = new pg.Client({ host, port, user: 'weir', password: PASSWORD, database: 'postgres' });
  client.on('error', () => {});
  await client.connect();
  const results = await client.query(text).finally(() => client.end());
  return [results].flat().at(-1)?.rows ?? [];
}

/** With `tls`, it also takes TLS connections. */
export const startPostgres = (scope: Scope, tls?: { cert: string; key: string }) =>
  startServer(scope, {
    name: 'postgres',
    own: tls !== undefined,
    unprivileged: true,
    async prepare({ port, directory }) {
      await installPostgres();
      writeFileSync(join(directory, 'password'), PASSWORD);
      await handOver(directory);
      const login = ['--username=weir', '--auth=scram-sha-256', '--pwfile=password'];
      const { file, args } = unprivileged({
        file: installedProgram('initdb'),
        args: ['--pgdata=cluster', '--encoding=UTF8', '--no-locale', '--no-sync', ...login],
      });
      await execute(file, args, { cwd: directory });
      if (tls) {
        writeFileSync(join(directory, 'cluster/server.crt'), tls.cert);
        writeFileSync(join(directory, 'cluster/server.key'), tls.key, { mode: 0o600 });
      }
      const settings = {
        port,
        listen_addresses: '127.0.0.1',
        unix_socket_directories: '',
        ssl: Boolean(tls),
      };
      const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
      return { file: installedProgram('postgres'), args: ['-D', 'cluster', ...flags] };
    },
    ready: (server) => sql(server, 'SELECT 1'),
  });

export const startPgBouncer = (scope: Scope, postgres: Server) =>
  startServer(scope, {
    name: 'pgbouncer',
    own: true,
    unprivileged: true,
    async prepare({ port, directory }) {
      const root = await installPgBouncer();
      const settings = [
        '[databases]',
        `postgres = host=${postgres.host} port=${postgres.port}`,
        '[pgbouncer]',
        'pool_mode = transaction',
        'auth_type = scram-sha-256',
        'auth_file = logins',
        'unix_socket_dir =',
        'listen_addr = 127.0.0.1',
        `listen_port = ${port}`,
        'server_login_retry = 1',
      ];
      writeFileSync(join(directory, 'settings.ini'), `${settings.join('\n')}\n`);
      writeFileSync(join(directory, 'logins'), `"weir" "${PASSWORD}"\n`);
      const libraries = readdirSync(join(root, 'usr/lib')).map((each) => join(root, 'usr/lib', each));
      return {
        file: join(root, 'usr/sbin/pgbouncer'),
        args: ['settings.ini'],
        env: { LD_LIBRARY_PATH: libraries.join(':') },
      };
    },
    ready: (server) => sql(server, 'SELECT 1'),
  });
