// Installs the programs that the tests need, once, into a cache outside the checkout.
import { execFile } from 'node:child_process';
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

export const IS_ROOT = process.getuid?.() === 0;

/** Root's is outside its home, since some servers run as `nobody`. */
export const CACHE =
  process.env.WEIR_TEST_CACHE || (IS_ROOT ? '/var/cache/weir-tests' : join(homedir(), '.cache/weir-tests'));

/** Runs a program to its end and gives its output. A failure throws, with what it printed. */
export async function execute(file: string, args: string[], options: { cwd?: string; env?: object } = {}) {
  const env = { ...process.env, ...options.env };
  try {
    return (await promisify(execFile)(file, args, { cwd: options.cwd, env, maxBuffer: 1 << 26 })).stdout;
  } catch (error) {
    const { code, message, stdout } = error as Error & { code?: string; stdout?: string };
    if (code === 'ENOENT') throw new Error(`${file} is not on the PATH: see docs/internals/testing.md`);
    throw new Error(`${message}\n${stdout?.slice(-4000) ?? ''}`);
  }
}

export function isOnPath(program: string) {
  return (process.env.PATH ?? '').split(delimiter).some((directory) => {
    try {
      accessSync(join(directory, program), constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** Test files run side by side, and two may want the same program. The lock names its holder's process. */
async function locked<T>(name: string, action: () => Promise<T>) {
  mkdirSync(CACHE, { recursive: true });
  const lock = join(CACHE, `${name}.lock`);
  for (;;) {
    try {
      symlinkSync(`${process.pid}`, lock);
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
    try {
      process.kill(Number(readlinkSync(lock)), 0);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ESRCH') rmSync(lock, { force: true });
    }
    await sleep(200);
  }
  try {
    return await action();
  } finally {
    rmSync(lock, { force: true });
  }
}

/** A directory of the cache that `fill` has filled. Put the version in `name`, so that a new one is fetched. */
export async function cached(name: string, fill: (directory: string) => Promise<unknown>) {
  const directory = join(CACHE, name.replaceAll(/[^\w.-]+/g, '-'));
  const done = `${directory}.installed`;
  if (existsSync(done)) return directory;
  await locked(directory.slice(CACHE.length + 1), async () => {
    if (existsSync(done)) return;
    console.error(`installing ${name} into ${directory}`);
    rmSync(directory, { recursive: true, force: true });
    mkdirSync(directory);
    await fill(directory);
    writeFileSync(done, '');
  });
  return directory;
}

const apt = (args: string[], cwd?: string) =>
  execute('apt-get', ['-qq', '-o', 'DPkg::Lock::Timeout=600', ...args], {
    cwd,
    env: { DEBIAN_FRONTEND: 'noninteractive' },
  });

/** A new machine has no package lists, and an old one's are out of date. */
const aptWithFreshLists = (args: string[], cwd?: string) =>
  apt(args, cwd).catch(() => apt(['update']).then(() => apt(args, cwd)));

/** Installs Debian's `packages`, unless `program` is already on the PATH or at that absolute path. */
export async function debian(program: string, ...packages: string[]) {
  const isPresent = () => (program.startsWith('/') ? existsSync(program) : isOnPath(program));
  if (isPresent()) return;
  if (!IS_ROOT) throw new Error(`${program} is missing: on Debian, install ${packages.join(' ')}`);
  await locked('apt', async () => {
    if (!isPresent()) await aptWithFreshLists(['install', '-y', '--no-install-recommends', ...packages]);
  });
}

/** Unpacks Debian's packages into the cache, so that no system service is set up. Gives their root. */
export const debianUnpacked = (...packages: string[]) =>
  cached(`debian-${packages.join('-')}`, async (directory) => {
    await locked('apt', () => aptWithFreshLists(['download', ...packages], directory));
    await execute('sh', ['-ec', 'for deb in *.deb; do dpkg -x "$deb" .; rm "$deb"; done'], {
      cwd: directory,
    });
  });

/** `spec` is `name=version`; `flags` go to micromamba. Gives the prefix, whose `bin/` has the programs. */
export const conda = (spec: string, ...flags: string[]) =>
  cached(`conda-${spec}`, (directory) => {
    rmSync(directory, { recursive: true });
    const channel = ['--override-channels', '-c', 'conda-forge'];
    return execute('micromamba', ['create', '-y', '-q', '-p', directory, ...channel, ...flags, spec]);
  });

/** Each of `artifacts` is `group:artifact:version`. Gives a class path with them and what they need. */
export async function maven(...artifacts: string[]) {
  await debian('javac', 'default-jdk-headless');
  const directory = await cached(`maven-${artifacts.join('-')}`, async (cwd) => {
    await debian('mvn', 'maven');
    const identify = (artifact: string) =>
      ['groupId', 'artifactId', 'version']
        .map((tag, at) => `<${tag}>${artifact.split(':')[at]}</${tag}>`)
        .join('');
    const dependencies = artifacts.map((artifact) => `<dependency>${identify(artifact)}</dependency>`);
    const project = `<modelVersion>4.0.0</modelVersion>${identify('dev.weir:test-servers:0')}`;
    writeFileSync(
      join(cwd, 'pom.xml'),
      `<project>${project}<dependencies>${dependencies.join('')}</dependencies></project>`,
    );
    await execute('mvn', ['--batch-mode', '--quiet', 'dependency:copy-dependencies'], { cwd });
  });
  return join(directory, 'target/dependency/*');
}

/** Runs Go, from conda-forge if the machine has none: Debian's is too old for these programs. */
export async function go(args: string[], directory: string) {
  const program = isOnPath('go') ? 'go' : join(await conda('go-nocgo'), 'bin/go');
  return execute(program, args, { cwd: directory, env: { CGO_ENABLED: '0', GOBIN: directory } });
}

/** Builds `module/path@version`. Gives the directory that holds the program. */
export const goProgram = (target: string) =>
  cached(`go-${target.split('/').at(-1)}`, (directory) => go(['install', target], directory));
