// Installs the committed tree as a user would, on Node 20: the one that $WEIR_OLD_NODE names, or the
// first on the PATH. It needs a package registry.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { after, test } from 'node:test';
import { promisify } from 'node:util';
import { startProgram } from '../support/command.ts';
import { until } from '../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory } from '../support/weir.ts';

const ROOT = join(import.meta.dirname, '../..');
const folders = (process.env.PATH ?? '')
  .split(delimiter)
  .filter((folder) => !folder.includes('node_modules'));
const oldNode =
  process.env.WEIR_OLD_NODE ??
  folders
    .map((folder) => join(folder, 'node'))
    .find((node) => existsSync(node) && execFileSync(node, ['--version']).toString().startsWith('v20.'));
if (!oldNode) throw new Error('no Node 20 on the PATH: install one, or set $WEIR_OLD_NODE');

const scratch = scratchDirectory({ after });
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_TEST'))),
  PATH: [dirname(oldNode), ...folders].join(delimiter),
  WEIR_TERMS_DIR: scratch,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_local_prefix: undefined,
};
const run = async (cwd: string, file: string, ...args: string[]) =>
  (await promisify(execFile)(file, args, { cwd, env })).stdout;

const clone = join(scratch, 'clone');
await run(scratch, 'git', 'clone', '--quiet', ROOT, clone);

async function startPipeline(scope: Scope, weir: string) {
  const cwd = scratchDirectory(scope);
  const [port, grpcPort, adminPort] = [await freePort(), await freePort(), await freePort()];
  const hello = readFileSync(join(ROOT, 'examples/hello.yaml'), 'utf8');
  writeFileSync(join(cwd, 'p.yaml'), hello.replace('4437', `${port}`).replace('4317', `${grpcPort}`));
  const program = startProgram(scope, weir, ['run', 'p.yaml', '--admin-port', `${adminPort}`], { cwd, env });
  await until('it is ready', () => program.stderr.includes('curl') || program.child.exitCode !== null);
  assert.equal(program.child.exitCode, null, program.stderr);
  return { program, cwd, port, adminUrl: `http://127.0.0.1:${adminPort}/` };
}

async function deliversAndStops(scope: Scope, weir: string) {
  const { program, cwd, port, adminUrl } = await startPipeline(scope, weir);
  writeFileSync(join(cwd, 'event.json'), '{"installed":true}');
  await run(cwd, weir, 'send', 'hello', 'event.json', '--url', `${port}`);
  await until('the event is delivered', () => program.stdout === '{"installed":true}\n');
  const script = /<script .*src="(.*?)"/.exec(await (await fetch(adminUrl)).text())?.[1];
  assert.equal((await fetch(adminUrl + script)).status, 200);
  program.child.kill('SIGTERM');
  assert.equal(await program.exited, 0);
  await run(cwd, weir, 'init', 'logs');
  assert.equal(await run(cwd, weir, 'check', 'pipeline.yaml'), 'pipeline.yaml: ok\n');
}

test('npm start alone runs the example in a fresh clone', async (t) => {
  const adminPort = `${await freePort()}`;
  const hello = join(clone, 'examples/hello.yaml');
  const ports = [await freePort(), await freePort()];
  writeFileSync(
    hello,
    readFileSync(hello, 'utf8').replace('4437', `${ports[0]}`).replace('4317', `${ports[1]}`),
  );
  const start = startProgram(t, 'npm', ['start', '--', '--admin-port', adminPort], {
    cwd: clone,
    env,
    detached: true,
  });
  const signalAll = (signal: string) =>
    start.child.stdout.closed || process.kill(-(start.child.pid as number), signal);
  defer(t, () => signalAll('SIGKILL'));
  await until(
    'it prints a curl line',
    () => /^ {2}curl/m.test(start.stderr) || start.child.exitCode !== null,
    600_000,
  );
  assert.equal(start.child.exitCode, null, start.stderr);
  await run(clone, 'sh', '-c', /^ {2}(curl .*)$/m.exec(start.stderr)?.[1] ?? '');
  await until('the event is printed', () => start.stdout.includes('{"hello":"world"}\n'));
  signalAll('SIGINT');
  await start.exited;
  assert.match(start.stderr, /stopped/);
});

test('a second start installs nothing, and a linked node_modules is never installed into', async () => {
  const installs = async (root: string) =>
    (await promisify(execFile)(oldNode, ['scripts/install.js'], { cwd: root, env })).stderr !== '';
  assert.equal(await installs(clone), false);
  const linked = join(scratch, 'linked');
  await run(scratch, 'git', 'clone', '--quiet', ROOT, linked);
  symlinkSync(scratchDirectory({ after }), join(linked, 'node_modules'));
  assert.equal(await installs(linked), false);
});

test('installed from npm pack, weir holds only what it needs, and runs a pipeline', async (t) => {
  const [{ filename, files }] = JSON.parse(await run(clone, 'npm', 'pack', '--json', '--silent'));
  const needless = files.filter(
    ({ path }) => !/^(bin\/|dist\/|package\.json|README|LICENSE)/.test(path) || path.endsWith('.ts'),
  );
  assert.deepEqual(needless, []);
  const prefix = join(scratch, 'global');
  await run(scratch, 'npm', 'install', '--global', '--prefix', prefix, join(clone, filename));
  const weir = join(prefix, 'bin/weir');
  await deliversAndStops(t, weir);

  await t.test('the launcher passes on exit codes, and takes the sidecar with it when killed', async (t) => {
    await assert.rejects(run(scratch, weir, 'check', 'none.yaml'), { code: 1 });
    await assert.rejects(run(scratch, weir, 'chekc'), { code: 2 });
    const { program, adminUrl } = await startPipeline(t, weir);
    program.child.kill('SIGKILL');
    await program.exited;
    await until('the admin port is closed', () =>
      fetch(adminUrl).then(
        () => false,
        () => true,
      ),
    );
  });
});

test('installed from a git URL, weir runs a pipeline', async (t) => {
  const project = join(scratch, 'project');
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{}');
  await run(project, 'npm', 'install', `git+file://${clone}`);
  assert.ok(!existsSync(join(project, 'node_modules/typescript')));
  await deliversAndStops(t, join(project, 'node_modules/.bin/weir'));
});
