// The gRPC source: it listens, admits connections and ages them out. grpc-js loads with the first one.
import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import type { SourceSpecOf } from '../../../crds/source.ts';
import type { GrpcSourceSpec } from '../../../crds/connectors/grpc.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { TIMER_MS_MAX, toMilliseconds } from '../../../crds/units.ts';
import { isLoopback } from '../../net/auth/loopback.ts';
import { createTlsServer } from '../../net/auth/tls.ts';
import { Tokens } from '../../net/auth/tokens.ts';
import type { Source, SourceContext, StartSource } from '../../sdk/source.ts';
import { MemoryBudget, CONNECTION_BYTES } from './memory-budget.ts';
import { Connection } from './connection.ts';
import type { GrpcServer } from './server.ts';

const CLUSTER_AGE = '1m';
const BACKLOG_CONNECTIONS = 4096;
/** After GOAWAY, how long streams may go on before they are ended. */
const AGE_GRACE_MS_MAX = 30_000;

export const start: StartSource<'grpc'> = async (spec, context) => {
  const source = new GrpcSource(spec, context);
  await source.listen();
  return source;
};

/** The same for a socket, for the TLS socket over it, and for the view of either that HTTP/2 gives. */
function keyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

class GrpcSource implements Source {
  readonly #spec: GrpcSourceSpec;
  readonly #context: SourceContext;
  readonly #tokens: Tokens;
  readonly #memoryBudget: MemoryBudget;
  readonly #readTimeoutMs: number;
  readonly #listener: Server;
  readonly #tls: Server | undefined;
  readonly #connections = new Map<string, Connection>();
  /** For each connection that has yet to reach its age, what happens when it does. */
  readonly #young = new Set<() => void>();
  #server: Promise<GrpcServer> | undefined;
  #loopbackOnly = false;

  constructor(spec: SourceSpecOf<'grpc'>, context: SourceContext) {
    this.#spec = spec.grpc;
    this.#context = context;
    this.#tokens = new Tokens(spec.tokens, context.secrets);
    this.#memoryBudget = new MemoryBudget(context.memoryLimitBytes);
    this.#readTimeoutMs = Math.min(toMilliseconds(this.#spec.readTimeout) || Infinity, TIMER_MS_MAX);
    const handshakeTimeout = this.#readTimeoutMs;
    this.#tls =
      this.#spec.tls && createTlsServer(this.#spec.tls, context, { ALPNProtocols: ['h2'], handshakeTimeout });
    this.#tls?.on('secureConnection', (socket: Socket) => this.#serve(socket.on('error', () => {})));
    this.#listener = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => this.#accept(socket));
  }

  async listen(): Promise<void> {
    const { bindAddress: host, logger } = this.#context;
    try {
      await once(
        this.#listener.listen({ host, port: this.#spec.port, backlog: BACKLOG_CONNECTIONS }),
        'listening',
      );
    } catch (error) {
      this.#release();
      throw error;
    }
    // Such as running out of file descriptors. The listener goes on.
    this.#listener.on('error', (error) => logger.warn(`cannot accept a gRPC connection: ${error.message}`));
  }

  health(): SourceHealth {
    return {};
  }

  setLoopbackOnly(on: boolean): void {
    this.#loopbackOnly = on;
    for (const connection of this.#connections.values()) {
      if (on && !isLoopback(connection.socket)) connection.wind('this replica is draining');
    }
  }

  shedConnections(): void {
    for (const retire of this.#young) retire();
  }

  async stop(deadline: AbortSignal): Promise<void> {
    const closed = new Promise((resolve) => this.#listener.close(resolve));
    const cutOff = (): void => this.#connections.forEach(({ socket }) => socket.destroy());
    for (const connection of this.#connections.values()) connection.wind('this replica is stopping');
    if (deadline.aborted) cutOff();
    deadline.addEventListener('abort', cutOff);
    await closed;
    deadline.removeEventListener('abort', cutOff);
    (await this.#server)?.close();
    this.#release();
  }

  #release(): void {
    this.#tokens.close();
    this.#tls?.close();
  }

  #accept(socket: Socket): void {
    const { intake } = this.#context;
    socket.on('error', () => {});
    if (!this.#admit(socket)) return void socket.destroy();
    const key = keyOf(socket);
    const connection = new Connection(socket, intake);
    this.#connections.set(key, connection);
    const stopAgeing = this.#age(connection);
    socket.once('close', () => {
      stopAgeing();
      if (this.#connections.get(key) === connection) this.#connections.delete(key);
      this.#memoryBudget.giveBack(CONNECTION_BYTES);
      intake.releasePermit();
      connection.closed();
    });
    if (this.#tls) this.#tls.emit('connection', socket);
    else this.#serve(socket);
  }

  #admit(socket: Socket): boolean {
    const { intake } = this.#context;
    if (!socket.remoteAddress || (this.#loopbackOnly && !isLoopback(socket))) return false;
    if (!intake.acquirePermit()) return false;
    if (this.#memoryBudget.takeConnection()) return true;
    intake.releasePermit();
    intake.countRefusal('connections');
    return false;
  }

  /** Returns a canceller. Ages differ by up to a tenth, so that clients do not all come back at once. */
  #age(connection: Connection): () => void {
    const ageMs = toMilliseconds(
      this.#spec.maxConnectionAge ?? (this.#context.replica.peersHost ? CLUSTER_AGE : '0s'),
    );
    if (ageMs === 0) return () => {};
    const retire = (): void => {
      cancel();
      connection.retire();
      const wind = (): void => connection.wind('the connection has reached its maxConnectionAge');
      timer = setTimeout(wind, Math.min(ageMs, AGE_GRACE_MS_MAX));
    };
    let timer = setTimeout(retire, Math.min(ageMs * (0.9 + 0.2 * Math.random()), TIMER_MS_MAX));
    const cancel = (): void => {
      clearTimeout(timer);
      this.#young.delete(retire);
    };
    this.#young.add(retire);
    return cancel;
  }

  #serve(socket: Socket): void {
    this.#server ??= this.#loadServer();
    this.#server
      .then((server) => socket.destroyed || server.serve(socket))
      .catch((error) => this.#context.fail(error));
  }

  async #loadServer(): Promise<GrpcServer> {
    const { intake, limits, logger } = this.#context;
    const { GrpcServer } = await import('./server.ts');
    return new GrpcServer({
      intake,
      tokens: this.#tokens,
      memoryBudget: this.#memoryBudget,
      limits,
      readTimeoutMs: this.#readTimeoutMs,
      connectionOf: (socket) => this.#connections.get(keyOf(socket)),
      report: (error) => logger.error({ err: error }, 'a gRPC call failed'),
    });
  }
}
