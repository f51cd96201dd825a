// The fast lane under TLS. The ordinary lane accepts each socket and keeps its permit, and gets it back
// for good at the first request that is not a plain write.
import type { Socket } from 'node:net';
import { isLoopback } from '../../auth/loopback.ts';
import { type Lane, type LaneContext, STOPPING } from '../lane-context.ts';
import { BaseLane } from './base-lane.ts';
import { FastConnection, type HandOver, type Mover } from './connection.ts';
import { SecureSocket } from './secure-socket.ts';

interface Member {
  readonly secure: SecureSocket;
  readonly connection: FastConnection;
}

/** Its connections know their sockets by a number of its own, in place of a descriptor. */
export class SecureLane extends BaseLane implements Lane {
  readonly home = undefined;
  readonly handOver: HandOver;
  readonly mover: Mover;
  readonly #members = new Map<number, Member>();
  #lastId = 0;

  constructor(context: LaneContext, giveBack: (socket: Socket, bytes: Buffer) => void) {
    super(context);
    this.handOver = (id, bytes) => {
      const secure = this.#socketOf(id);
      const unread = secure.detach();
      this.#members.delete(id);
      giveBack(secure.socket, unread ? Buffer.concat([bytes, unread]) : bytes);
    };
    this.mover = {
      wants: ({ plan }) => plan.handler !== undefined && plan.handler.producer === undefined,
      take: this.handOver,
    };
  }

  get size(): number {
    return this.#members.size;
  }

  adopt(socket: Socket): void {
    const id = ++this.#lastId;
    const connection = new FastConnection(this, id);
    this.#members.set(id, {
      connection,
      secure: new SecureSocket(socket, (events) => connection.onReady(events)),
    });
    socket.on('error', () => socket.destroy());
    socket.once('close', () => {
      connection.close();
      this.#members.delete(id);
    });
  }

  tick(): void {
    this.answers.refreshDate();
    for (const { connection } of this.#members.values()) connection.tick();
  }

  retire(which: 'all' | 'remote'): void {
    for (const { connection, secure } of this.#members.values()) {
      if (which === 'all' || !isLoopback(secure.socket)) connection.retire(STOPPING);
    }
  }

  close(): void {
    for (const { connection } of this.#members.values()) connection.close();
  }

  receive(id: number, bytes: Buffer, start: number, end: number): number {
    return this.#socketOf(id).receive(bytes, start, end);
  }

  send(id: number, bytes: Buffer, start: number, end: number): number {
    return this.#socketOf(id).send(bytes, start, end);
  }

  endWrites(id: number): void {
    this.#socketOf(id).socket.end();
  }

  watch(id: number, events: number): void {
    this.#socketOf(id).watch(events);
  }

  detach(id: number): number {
    return id;
  }

  /** It counts among the lane's connections until its last answer has gone. */
  closeSocket(id: number): void {
    this.#socketOf(id).close();
  }

  #socketOf(id: number): SecureSocket {
    return (this.#members.get(id) as Member).secure;
  }
}
