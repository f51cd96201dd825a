// Runs a real server for a test: on free loopback ports, in a scratch directory, until the test ends.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { connect } from 'node:net';
import { until } from '../../support/wait.ts';
import { defer, freePort, type Scope, scratchDirectory } from '../../support/weir.ts';
import { execute, IS_ROOT, isOnPath } from './install.ts';

const START_MS_MAX = 240_000;
const OUTPUT_LENGTH_MAX = 1 << 16;
const NOBODY = 65534;

export interface Command {
  file: string;
  args: string[];
  env?: Record<string, string>;
}

export interface Recipe {
  /** `WEIR_TEST_<NAME>` may hold the `host:port` or URL of a server to use in place of this one. */
  name: string;
  /** Starts one even if that variable is set, for a test that needs its own settings. */
  own?: boolean;
  /** How many free ports it needs, or the ports themselves. The first is its address. Default: 1. */
  ports?: number | number[];
  /** For a server that refuses to run as root. Its directory is handed over before each start. */
  unprivileged?: boolean;
  /** Called once. Installs the server, fills `directory`, and gives the command, which runs in there. */
  prepare(place: { port: number; ports: number[]; directory: string }): Command | Promise<Command>;
  /** Polled until it gives something truthy; a throw means "not yet". Default: the port accepts. */
  ready?: (server: Server) => unknown;
}

/** Root runs it as `nobody`. Also for a set-up command, such as `initdb`. */
export function unprivileged(command: Command): Command {
  if (!IS_ROOT) return command;
  const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', '--pdeathsig=KILL'];
  return { ...command, file: 'setpriv', args: [...user, command.file, ...command.args] };
}

export async function handOver(directory: string) {
  if (IS_ROOT) await execute('chown', ['-R', `${NOBODY}:${NOBODY}`, directory]);
}

/** So that no server outlives a test process that was killed. */
const tiedToThisProcess = (command: Command): Command =>
  isOnPath('setpriv')
    ? { ...command, file: 'setpriv', args: ['--pdeathsig=KILL', command.file, ...command.args] }
    : command;

export async function accepts({ host, port }: { host: string; port: number }) {
  const socket = connect(port, host);
  await once(socket, 'connect').finally(() => socket.destroy());
  return true;
}

export class Server {
  host = '127.0.0.1';
  ports: number[] = [];
  /** Empty for a server from the environment. */
  directory = '';
  /** The variable's value, if the server came from the environment. */
  given: string | undefined;
  /** The end of what it printed. */
  output = '';
  readonly #recipe: Recipe;
  readonly #variable: string;
  #command: Command | undefined;
  #child: ChildProcess | undefined;
  #exited: Promise<unknown> = Promise.resolve();

  constructor(recipe: Recipe) {
    this.#recipe = recipe;
    this.#variable = `WEIR_TEST_${recipe.name.toUpperCase().replaceAll('-', '_')}`;
  }

  get port() {
    return this.ports[0];
  }

  get address() {
    return `${this.host}:${this.port}`;
  }

  get pid() {
    return this.#child?.pid;
  }

  async prepare(scope: Scope) {
    const { own, ports = 1 } = this.#recipe;
    this.given = own ? undefined : process.env[this.#variable] || undefined;
    if (this.given) {
      const url = new URL(this.given.includes('://') ? this.given : `tcp://${this.given}`);
      this.host = url.hostname;
      this.ports = [Number(url.port)];
      return this;
    }
    this.ports = typeof ports === 'number' ? await freePorts(ports) : ports;
    this.directory = scratchDirectory(scope);
    chmodSync(this.directory, 0o755);
    defer(scope, () => this.kill());
    this.#command = await this.#recipe.prepare(this);
    return this;
  }

  /** Starts, or starts again on the same ports and data, and waits until it is ready. */
  async start() {
    if (this.#command && !this.#child) await this.#spawn(this.#command);
    const { name, ready = accepts } = this.#recipe;
    const hasExited = () => !this.given && !this.#child;
    await until(`${name} is ready`, async () => hasExited() || (await ready(this)), START_MS_MAX).catch(
      (error) => {
        throw new Error(`${error.message} at ${this.address}:\n${this.output}`, { cause: error.cause });
      },
    );
    if (hasExited()) throw new Error(`${name} exited as it started:\n${this.output}`);
    return this;
  }

  /** Signals its whole process group, and waits for its end. A given server is left to its restart command. */
  async kill(signal: NodeJS.Signals = 'SIGKILL') {
    if (this.given) {
      const command = process.env[`${this.#variable}_RESTART`];
      if (!command) throw new Error(`this test kills the server: set ${this.#variable}_RESTART too`);
      await execute('sh', ['-c', command]);
      return;
    }
    this.signal(signal);
    await this.#exited;
  }

  /** For SIGSTOP, SIGCONT or SIGHUP. */
  signal(signal: NodeJS.Signals) {
    try {
      if (this.pid) process.kill(-this.pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  }

  async restart() {
    await this.kill();
    return this.start();
  }

  async #spawn(command: Command) {
    if (this.#recipe.unprivileged) await handOver(this.directory);
    const { file, args, env } = tiedToThisProcess(
      this.#recipe.unprivileged ? unprivileged(command) : command,
    );
    const child = spawn(file, args, {
      cwd: this.directory,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: true,
    });
    const note = (text: string | Error) =>
      (this.output = (this.output + String(text)).slice(-OUTPUT_LENGTH_MAX));
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', note);
    this.#child = child;
    this.#exited = once(child, 'close')
      .catch(note)
      .then(() => (this.#child = undefined));
  }
}

export async function freePorts(count: number) {
  const ports: number[] = [];
  while (ports.length < count) ports.push(await freePort());
  return ports;
}

/** `scope` is a test, or `{ after }` from node:test for one server that a whole file shares. */
export const startServer = async (scope: Scope, recipe: Recipe) =>
  (await new Server(recipe).prepare(scope)).start();
