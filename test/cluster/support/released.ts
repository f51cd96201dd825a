// The released version, from git. `node released.ts DIRECTORY` writes it there, to build its image from.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

const RELEASED_COMMIT = 'cde4bca';

export function checkOutReleased(directory: string) {
  const cwd = join(import.meta.dirname, '../../..');
  const input = execFileSync('git', ['archive', RELEASED_COMMIT], { cwd, maxBuffer: 2 ** 28 });
  mkdirSync(directory, { recursive: true });
  execFileSync('tar', ['--extract', '--directory', directory], { input });
  return directory;
}

if (import.meta.main) checkOutReleased(process.argv[2]);
