// DuckDB's command, to read from a bucket what the s3 sink wrote, as its users would.
import { globSync } from 'node:fs';
import { join } from 'node:path';
import { KEYS } from './minio.ts';
import { conda, execute } from './support/install.ts';
import type { Server } from './support/server.ts';

export const install = () => conda('duckdb-extension-httpfs=1.5.1', 'duckdb-cli=1.5.1');

export async function duckdb(minio: Server, statement: string) {
  const prefix = await install();
  const [extension] = globSync(join(prefix, '**/httpfs.duckdb_extension'));
  const store = `ENDPOINT '${minio.address}', URL_STYLE 'path', USE_SSL false`;
  const statements = [
    'SET autoinstall_known_extensions = false',
    `LOAD '${extension}'`,
    `CREATE SECRET (TYPE s3, KEY_ID '${KEYS.accessKeyId}', SECRET '${KEYS.secretAccessKey}', ${store})`,
  ];
  const setUp = ['-cmd', '.mode trash', '-cmd', statements.join('; '), '-cmd', '.mode json'];
  const output = await execute(join(prefix, 'bin/duckdb'), ['-unsigned', '-bail', ...setUp, '-c', statement]);
  return JSON.parse(output || '[]');
}
