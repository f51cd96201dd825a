// One measurement's scratch space and processes. All of it goes when the measurement ends.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { SidecarStatus } from '../../crds/status.ts';
import { until } from '../../test/support/wait.ts';
import { freePort } from '../../test/support/weir.ts';
import { LOAD_CORE, Pinned, SERVER_CORE } from './process.ts';

export const ROOT = join(import.meta.dirname, '../..');
export type PeerName = 'durable-streams' | 'nchan' | 'otelcol' | 'redis' | 'aeron';

export function settingOf(peer: PeerName): string {
  return `BENCH_${peer.toUpperCase().replace('-', '_')}`;
}

/** The command that runs a rival when given a port and a directory; for Aeron, prints its class path. */
export function peerCommand(peer: PeerName): string[] | undefined {
  const own = process.env[settingOf(peer)];
  if (own) return own.split(' ');
  const launcher = process.env.BENCH_PEER ?? join(ROOT, '../shared/testbed/peer');
  if (!existsSync(launcher)) return undefined;
  return peer === 'aeron' ? [launcher, 'classpath', peer] : [launcher, peer];
}

export interface Server {
  process: Pinned;
  port: number;
  url: string;
}

export interface WeirServer extends Server {
  dataDirectory: string;
  adminUrl: string;
  /** From the spawn until /readyz answered. */
  startMs: number;
  status(): Promise<SidecarStatus>;
}

export interface WeirOptions {
  args?: string[];
  nodeArgs?: string[];
  cores?: string;
}

export class Run {
  /** How long to measure, after any warm-up. */
  readonly seconds: number;
  readonly directory = mkdtempSync(join(process.env.BENCH_DIRECTORY ?? tmpdir(), 'weir-bench-'));
  readonly #termsDirectory = mkdtempSync('/dev/shm/weir-bench-');
  readonly #processes: Pinned[] = [];
  readonly #cleanUps: (() => unknown)[] = [];

  readonly #checkout: string;

  /** `checkout` holds the build of Weir to run. */
  constructor(seconds: number, checkout = ROOT) {
    this.#checkout = checkout;
    this.seconds = seconds;
  }

  /** By default on the load's core, where this process runs too. */
  spawn(command: string[], cores = LOAD_CORE, env?: Record<string, string>): Pinned {
    const process = new Pinned(command, { cores, env });
    this.#processes.push(process);
    return process;
  }

  after(cleanUp: () => unknown): void {
    this.#cleanUps.unshift(cleanUp);
  }

  /** Runs the built sidecar with one HTTP source on `port`, unless `spec` brings its own sources. */
  async startWeir(
    spec: (port: number) => object = () => ({}),
    options: WeirOptions = {},
  ): Promise<WeirServer> {
    const [port, adminPort] = [await freePort(), await freePort()];
    const file = join(this.directory, 'pipeline.json');
    const dataDirectory = join(this.directory, 'weir');
    const head = { apiVersion: 'weir.dev/v1alpha1', kind: 'StreamPipeline', metadata: { name: 'bench' } };
    writeFileSync(
      file,
      JSON.stringify({ ...head, spec: { sources: [{ name: 'web', http: { port } }], ...spec(port) } }),
    );
    const node = [process.execPath, ...(options.nodeArgs ?? []), join(this.#checkout, 'bin/weir.js')];
    const command = [...node, 'run', file, '--data-dir', dataDirectory, '--admin-port', `${adminPort}`];
    const startedAtMs = performance.now();
    const weir = this.spawn([...command, ...(options.args ?? [])], options.cores ?? SERVER_CORE, {
      WEIR_TERMS_DIR: this.#termsDirectory,
    });
    await listening(weir, adminPort);
    const adminUrl = `http://127.0.0.1:${adminPort}`;
    return {
      process: weir,
      port,
      url: `http://127.0.0.1:${port}`,
      dataDirectory,
      adminUrl,
      startMs: performance.now() - startedAtMs,
      status: async () => (await (await fetch(`${adminUrl}/status`)).json()) as SidecarStatus,
    };
  }

  /** The rival may also use the port after its own. */
  async startPeer(
    peer: Exclude<PeerName, 'aeron'>,
    env?: Record<string, string>,
    args: string[] = [],
  ): Promise<Server> {
    const port = await freePort();
    await freePort();
    const command = [...(peerCommand(peer) as string[]), `${port}`, join(this.directory, peer), ...args];
    const server = this.spawn(command, SERVER_CORE, env);
    await listening(server, port);
    return { process: server, port, url: `http://127.0.0.1:${port}` };
  }

  aeronClassPath(): string {
    const [command, ...args] = peerCommand('aeron') as string[];
    return execFileSync(command, args, { encoding: 'utf8' }).trim();
  }

  async close(): Promise<void> {
    for (const cleanUp of this.#cleanUps.splice(0)) await cleanUp();
    await Promise.all(this.#processes.map((process) => process.stop()));
    for (const directory of [this.directory, this.#termsDirectory])
      rmSync(directory, { recursive: true, force: true });
    // So that the next contender does not pay for this one's writes.
    execFileSync('sync');
  }
}

/** Long enough for a rival that has to be built first. */
const START_MS_MAX = 15 * 60_000;

async function listening(server: Pinned, port: number): Promise<void> {
  const accepts = async (): Promise<boolean> => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect').finally(() => socket.destroy());
    return true;
  };
  await until(`port ${port} is open`, async () => !server.running || accepts(), START_MS_MAX);
  if (!server.running) throw new Error(`the server ended at its start: ${server.stderr.slice(-2000)}`);
}
