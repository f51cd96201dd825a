// Serves, through node:http, what the fast lane hands over, and everything where there is no fast lane.
import { once } from 'node:events';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { createServer as createListener, type Server as Listener, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Server as TlsServer } from 'node:tls';
import { LISTEN_BACKLOG } from '../../../linux/socket.ts';
import { isLoopback } from '../../auth/loopback.ts';
import { type Lane, type LaneContext, STOPPING, TURNED_AWAY_MAX } from '../lane-context.ts';
import { OrdinaryConnection } from './connection.ts';
import { HEAD_BYTES_MAX, parseProblem } from './request.ts';

const { createServer } = process.getBuiltinModule('node:http');

export class OrdinaryLane implements Lane {
  /** Takes each socket whose TLS handshake has ended, if this lane is not to serve it. */
  onSecure: ((socket: Socket) => void) | undefined;
  readonly #context: LaneContext;
  readonly #server: Server;
  /** By the wire that node:http knows them by. */
  readonly #connections = new Map<Duplex, OrdinaryConnection>();
  /** Every socket that holds a permit, also during its TLS handshake. */
  readonly #sockets = new Set<Socket>();
  #listener: Listener | undefined;
  #turnedAway = 0;
  #stopping = false;

  constructor(context: LaneContext) {
    this.#context = context;
    const arrive = (expectsContinue: boolean) => (request: IncomingMessage, response: ServerResponse) =>
      this.#connections.get(request.socket)?.onRequest(request, response, expectsContinue);
    // Time-outs and the Host header are checked by the connection, as on the fast lane.
    this.#server = createServer({
      maxHeaderSize: HEAD_BYTES_MAX,
      keepAliveTimeout: 0,
      requireHostHeader: false,
    })
      .on('request', arrive(false))
      .on('checkExpectation', arrive(false))
      .on('checkContinue', arrive(true))
      .on('clientError', (error, wire) => this.#connections.get(wire)?.onInputFault(parseProblem(error)));
    // By default, headers past a count are dropped without a word.
    this.#server.maxHeadersCount = 0;
  }

  get size(): number {
    return this.#connections.size;
  }

  async listen(
    ip: string,
    port: number,
    tls: TlsServer | undefined,
    onError: (error: Error) => void,
  ): Promise<void> {
    tls?.on('secureConnection', (socket) => {
      if (this.onSecure && this.#isWelcome(socket)) this.onSecure(socket);
      else this.#serve(socket);
    });
    const listener = createListener({ allowHalfOpen: true, noDelay: true }, (socket) => {
      const refusal = this.#context.admit(!this.#context.loopbackOnly || isLoopback(socket));
      if (refusal) this.#turnAway(socket, tls ? undefined : refusal);
      else if (tls) tls.emit('connection', this.#track(socket));
      else this.adopt(socket);
    });
    await once(listener.listen({ host: ip, port, backlog: LISTEN_BACKLOG }), 'listening');
    this.#listener = listener.on('error', onError);
  }

  /** Takes a socket that already has its permit, and any bytes that were read from it. */
  adopt(socket: Socket, bytes?: Buffer): void {
    const connection = this.#serve(this.#track(socket));
    if (bytes) connection.receive(bytes);
  }

  /** Takes back a socket that `onSecure` was given, and the bytes that were read from it. */
  takeBack(socket: Socket, bytes: Buffer): void {
    const connection = this.#serve(socket.resume());
    connection.receive(bytes, socket.readableEnded);
  }

  tick(): void {
    for (const connection of this.#connections.values()) connection.tick();
  }

  retire(which: 'all' | 'remote'): void {
    if (which === 'all') {
      this.#stopping = true;
      this.#listener?.close();
      this.#listener = undefined;
    }
    for (const connection of this.#connections.values()) {
      if (which === 'all' || !isLoopback(connection.socket)) connection.retire(STOPPING);
    }
  }

  close(): void {
    this.retire('all');
    for (const connection of this.#connections.values()) connection.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #track(socket: Socket): Socket {
    this.#sockets.add(socket);
    return socket.once('close', () => {
      this.#sockets.delete(socket);
      this.#context.intake.releasePermit();
    });
  }

  #serve(socket: Socket): OrdinaryConnection {
    const connection = new OrdinaryConnection(this.#context, socket);
    this.#connections.set(connection.wire, connection);
    socket.once('close', () => this.#connections.delete(connection.wire));
    this.#server.emit('connection', connection.wire);
    connection.wire.on('data', (bytes: Buffer) => connection.onParsed(bytes));
    if (!this.#isWelcome(socket)) connection.close();
    return connection;
  }

  /** A TLS handshake may end after its source has begun to drain. */
  #isWelcome(socket: Socket): boolean {
    return !this.#stopping && !(this.#context.loopbackOnly && !isLoopback(socket));
  }

  #turnAway(socket: Socket, response: Buffer | undefined): void {
    socket.on('error', () => socket.destroy());
    if (!response || this.#turnedAway >= TURNED_AWAY_MAX) return void socket.destroy();
    this.#turnedAway++;
    socket.end(response).resume();
    socket.once('close', () => this.#turnedAway--);
    setTimeout(() => socket.destroy(), this.#context.tickMs).unref();
  }
}
