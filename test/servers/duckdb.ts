// DuckDB's command, to read what the s3 sink wrote as its users would.
import { join } from 'node:path';
import { conda, execute } from './support/install.ts';

export const install = () => conda('duckdb-cli');

export async function duckdb(statement: string) {
  const offline = 'SET autoinstall_known_extensions = false';
  const output = await execute(join(await install(), 'bin/duckdb'), [
    '-json',
    '-c',
    `${offline}; ${statement}`,
  ]);
  return JSON.parse(output || '[]');
}
