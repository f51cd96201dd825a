import { once } from 'node:events';
import { createServer, type Server, Socket, type SocketConstructorOpts } from 'node:net';
import type { ServerTls } from '../../../crds/fields.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import { toMilliseconds } from '../../../crds/units.ts';
import { noteGarbage } from '../../base/gc.ts';
import { isLoopback } from '../auth/loopback.ts';
import type { Source, SourceContext } from '../../sdk/source.ts';
import { Connection, type FrameWriter, type Shared } from './connection.ts';
import type { Framing } from './framing.ts';
import { READ_BYTES_MAX, ReadBudget } from './read-budget.ts';

const SWEEP_INTERVAL_MS = 1000;
const HANDSHAKE_MS_MAX = 10_000;
const KEEP_ALIVE_MS = 60_000;
const BACKLOG = 4096;

/** Each read is cut into its batch before the next begins, so all plain connections share one buffer. */
const readBuffer = Buffer.allocUnsafeSlow(READ_BYTES_MAX);

export interface ListenerSpec {
  port: number;
  tls?: ServerTls | undefined;
  idleTimeout: string;
}

/** A source that cuts TCP connections, plain or under TLS, into frames. */
export class TcpListener implements Source {
  readonly #spec: ListenerSpec;
  readonly #context: SourceContext;
  readonly #shared: Shared;
  readonly #server: Server;
  readonly #connections = new Set<Connection>();
  /** Those that are still in their TLS handshake, by their address and port. */
  readonly #handshakes = new Map<string, Socket>();
  readonly #detachers: (() => void)[] = [];
  /** It never listens: it does the handshakes of the sockets that it is given. */
  #secure: Server | undefined;
  #loopbackOnly = false;
  #onEmpty: (() => void) | undefined;

  constructor(spec: ListenerSpec, framing: Framing, writer: FrameWriter, context: SourceContext) {
    const { intake, limits } = context;
    this.#spec = spec;
    this.#context = context;
    this.#shared = {
      intake,
      limits,
      framing,
      writer,
      budget: new ReadBudget(limits.recordBytes, () => this.#updateAll()),
      logger: context.logger,
      idleMsMax: toMilliseconds(spec.idleTimeout),
      closed: (connection) => {
        this.#connections.delete(connection);
        intake.releasePermit();
        if (this.#connections.size === 0) this.#onEmpty?.();
      },
    };
    const options = { pauseOnConnect: true, allowHalfOpen: true, noDelay: true, keepAlive: true };
    this.#server = createServer({ ...options, keepAliveInitialDelay: KEEP_ALIVE_MS }, (socket) =>
      this.#accept(socket),
    );
  }

  async listen(): Promise<Source> {
    const { bindAddress, intake } = this.#context;
    if (this.#spec.tls) {
      const { createTlsServer } = await import('../auth/tls.ts');
      this.#secure = createTlsServer(this.#spec.tls, this.#context, {})
        .on('secureConnection', (socket) => this.#endHandshake(socket))
        .on('tlsClientError', () => intake.countRefusal('tls'));
    }
    await once(
      this.#server.listen({ port: this.#spec.port, host: bindAddress, backlog: BACKLOG }),
      'listening',
    );
    this.#server.on('error', ({ message }) =>
      this.#shared.logger.warn(`cannot accept a connection: ${message}`),
    );
    const sweep = setInterval(() => {
      for (const connection of this.#connections) connection.age(SWEEP_INTERVAL_MS);
    }, SWEEP_INTERVAL_MS);
    const updateAll = (): void => process.nextTick(() => this.#updateAll());
    this.#detachers.push(
      () => clearInterval(sweep),
      intake.attach({ pause: updateAll, resume: updateAll }),
      () => this.#secure?.close(),
    );
    return this;
  }

  health(): SourceHealth {
    return {};
  }

  setLoopbackOnly(on: boolean): void {
    this.#loopbackOnly = on;
    if (on) this.#closeWhere((peer) => !isLoopback(peer));
  }

  async stop(deadline: AbortSignal): Promise<void> {
    this.#server.close();
    const { promise: done, resolve } = Promise.withResolvers<void>();
    this.#onEmpty = resolve;
    deadline.addEventListener('abort', () => resolve());
    this.#closeWhere(() => true);
    if (this.#connections.size > 0 && !deadline.aborted) await done;
    for (const connection of this.#connections) connection.destroy();
    for (const detach of this.#detachers) detach();
  }

  #closeWhere(matches: (peer: Pick<Socket, 'remoteAddress'>) => boolean): void {
    for (const socket of this.#handshakes.values()) if (matches(socket)) socket.destroy();
    for (const connection of this.#connections) if (matches(connection)) connection.close();
  }

  #updateAll(): void {
    for (const connection of this.#connections) connection.update();
  }

  #accept(socket: Socket): void {
    const { intake } = this.#shared;
    if (this.#loopbackOnly && !isLoopback(socket)) return void socket.resetAndDestroy();
    if (!intake.acquirePermit()) {
      intake.countRefusal('connections');
      return void socket.resetAndDestroy();
    }
    if (this.#secure) return this.#beginHandshake(socket, this.#secure);
    const connection: Connection = new Connection(
      this.#shared,
      withReadBuffer(socket, (chunk) => connection.receive(chunk)),
    );
    this.#add(connection);
  }

  #beginHandshake(socket: Socket, secure: Server): void {
    const peer = peerOf(socket);
    // Two sockets have one name only when their peer has already reset one of them.
    if (this.#handshakes.has(peer)) {
      socket.destroy();
      return this.#shared.intake.releasePermit();
    }
    // A whole handshake, where Node's own limit would start again with each byte.
    const timer = setTimeout(
      () => this.#handshakes.get(peer) === socket && socket.destroy(),
      HANDSHAKE_MS_MAX,
    );
    this.#handshakes.set(peer, socket);
    socket
      .on('error', () => {})
      .on('close', () => {
        clearTimeout(timer);
        if (this.#handshakes.get(peer) !== socket) return;
        this.#handshakes.delete(peer);
        this.#shared.intake.releasePermit();
      });
    // Half open only after the handshake: a client that gives up on it must not keep its permit.
    socket.allowHalfOpen = false;
    secure.emit('connection', socket);
  }

  #endHandshake(socket: Socket): void {
    if (!this.#handshakes.delete(peerOf(socket))) return void socket.destroy();
    socket.allowHalfOpen = true;
    const connection = new Connection(this.#shared, socket.pause());
    socket.on('data', (chunk: Buffer) => {
      connection.receive(chunk);
      noteGarbage(chunk.length);
    });
    this.#add(connection);
  }

  #add(connection: Connection): void {
    this.#connections.add(connection);
    connection.update();
  }
}

function peerOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/**
 * A server cannot give its sockets `onread`, without which Node allocates a buffer for each read.
 * So the handle moves to a socket that is made with it.
 */
function withReadBuffer(accepted: Socket, receive: (chunk: Buffer) => void): Socket {
  const owner = accepted as Socket & { _handle: unknown };
  const handle = owner._handle;
  owner._handle = null;
  accepted.destroy();
  const callback = (length: number): boolean => {
    receive(readBuffer.subarray(0, length));
    return true;
  };
  const options = {
    handle,
    allowHalfOpen: true,
    pauseOnCreate: true,
    onread: { buffer: readBuffer, callback },
  };
  return new Socket(options as SocketConstructorOpts);
}
