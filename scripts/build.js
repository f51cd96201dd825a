// Builds dist/: the TypeScript as JavaScript, with the other files that it reads at run time beside it.
// Types are checked by `npm run typecheck`, not here. Plain JavaScript that Node 20 runs.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SOURCE_FOLDERS = ['cli', 'crds', 'examples', 'operator', 'proto', 'sidecar'];
const ASSET = /^(proto|sidecar|operator)\/.*(?<!\.ts|\.md|tsconfig\.json)$|^examples\/[^/]*$|\.schema\.json$/;
const SETTINGS = ['tsconfig.json', 'tsconfig.build.json', 'scripts/build.js'];
const COMPILER = 'node_modules/typescript/bin/tsc';
const STAMP = 'dist/.sources-hash';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const sources = SOURCE_FOLDERS.filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((path) => join(folder, path)))
  .filter((path) => statSync(path).isFile())
  .sort((one, other) => (one < other ? -1 : 1));

const hash = createHash('sha256');
for (const path of [...SETTINGS, ...sources]) hash.update(`${path}\0`).update(readFileSync(path));
const sourcesHash = hash.digest('hex');
if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === sourcesHash) process.exit(0);

function run(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(COMPILER)) {
  const { npm_command: command, npm_config_global: isGlobal } = process.env;
  // An install that left out the dev dependencies meant to; the launcher then runs the source.
  if ((command === 'ci' || command === 'install') && !isGlobal) process.exit(0);
  // npm links a git clone into the global folder while it is still unpacking there, which cannot be mended.
  if (isGlobal && process.env._PACOTE_NO_PREPARE_ && !process.env.npm_config_install_links) {
    console.error('To install Weir globally from a git URL, add --install-links to the npm command.');
    process.exit(1);
  }
  run('scripts/install.js');
}
rmSync('dist', { recursive: true, force: true });
run(COMPILER, '-p', 'tsconfig.build.json', '--noCheck');
for (const path of sources) if (ASSET.test(path)) cpSync(path, join('dist', path));
writeFileSync(STAMP, sourcesHash);
