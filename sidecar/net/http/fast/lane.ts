// Accepts plain connections on the thread's epoll loop. A socket that has sent nothing yet is only an
// entry in a few arrays, indexed by its descriptor.
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { GENERATION_MASK, READABLE, Watcher } from '../../../linux/event-loop.ts';
import {
  accept,
  close,
  endWrites,
  isLoopbackPeer,
  listen,
  receive,
  send,
  WOULD_BLOCK,
} from '../../../linux/socket.ts';
import { collectGarbage } from '../../../base/gc.ts';
import { type Lane, type LaneContext, STOPPING, TURNED_AWAY_MAX } from '../lane-context.ts';
import type { SocketHome } from '../route.ts';
import { BaseLane } from './base-lane.ts';
import { FastConnection, type HandOver, type Mover } from './connection.ts';

const ACCEPTS_MAX = 256;
const SUBSCRIBERS_A_COLLECTION = 512;
const { EMFILE, ENFILE, ENOBUFS, ENOMEM } = constants.errno;
const OUT_OF_RESOURCES = [-EMFILE, -ENFILE, -ENOBUFS, -ENOMEM];

export class FastLane extends BaseLane implements Lane {
  readonly receive = receive;
  readonly send = send;
  readonly endWrites = endWrites;
  readonly home: SocketHome = {
    adopt: (fd) => this.adopt(fd),
    close: (fd) => this.#release(fd),
  };
  readonly handOver: HandOver;
  mover: Mover | undefined;
  readonly #watcher = new Watcher((fd, generation, events) => this.#onReady(fd, generation, events));
  /** Not a Map, whose comings and goings leave garbage in the old generation. */
  readonly #connections: (FastConnection | undefined)[] = [];
  readonly #streaming = new Set<Socket>();
  #generations = new Uint16Array(0);
  /** For a socket with no connection object: one more than the ticks that it has been quiet. Else 0. */
  #quietTicks = new Uint32Array(0);
  #socketCount = 0;
  #listener = -1;
  #acceptsPaused = false;
  #stopping = false;
  #turnedAway: { fd: number; atMs: number }[] = [];
  #givenAway = 0;

  constructor(context: LaneContext, handOver: HandOver) {
    super(context);
    this.handOver = handOver;
  }

  get size(): number {
    return this.#socketCount + this.#streaming.size;
  }

  listen(ip: string, port: number): void {
    this.#listener = listen(ip, port);
    if (!this.#watcher.add(this.#listener, this.#listener, 0, READABLE))
      throw new Error('cannot watch the port');
  }

  /** Takes a socket that already has its permit, and any bytes that were read from it. */
  adopt(fd: number, bytes?: Buffer): void {
    if (fd >= this.#generations.length) this.#grow(fd);
    const unwelcome = this.#stopping || (this.context.loopbackOnly && !isLoopbackPeer(fd));
    if (unwelcome || !this.#watcher.add(fd, fd, this.#generations[fd], READABLE)) return this.#release(fd);
    this.#quietTicks[fd] = 1;
    this.#socketCount++;
    if (bytes) this.#connect(fd).preload(bytes);
  }

  tick(): void {
    const { nowMs, tickMs, timeouts } = this.context;
    this.answers.refreshDate();
    for (let fd = 0; this.#socketCount > 0 && fd < this.#quietTicks.length; fd++) {
      if (this.#quietTicks[fd] === 0) this.#connections[fd]?.tick();
      else if (this.#quietTicks[fd]++ * tickMs > timeouts.idleMs) this.closeSocket(fd);
    }
    while (this.#turnedAway.length > 0 && nowMs - this.#turnedAway[0].atMs > tickMs) this.#closeTurnedAway();
    if (this.#acceptsPaused) this.#pauseAccepts(false);
  }

  retire(which: 'all' | 'remote'): void {
    if (which === 'all') this.#stopListening();
    this.#quietTicks.forEach((quietTicks, fd) => {
      const connection = this.#connections[fd];
      if ((!connection && quietTicks === 0) || (which === 'remote' && isLoopbackPeer(fd))) return;
      if (connection) connection.retire(STOPPING);
      else this.closeSocket(fd);
    });
    // Readers resume where they were, so those on loopback lose nothing by having to reconnect.
    for (const socket of this.#streaming) socket.destroy();
    this.context.router.evict(this.home);
  }

  close(): void {
    this.retire('all');
    for (const connection of this.#connections) connection?.close();
    while (this.#turnedAway.length > 0) this.#closeTurnedAway();
    this.#watcher.close();
  }

  watch(fd: number, events: number): void {
    this.#watcher.modify(fd, fd, this.#generations[fd], events);
  }

  /** Lets go of a socket, which stays open and keeps its permit. */
  detach(fd: number): number {
    this.#forget(fd);
    this.#watcher.remove(fd);
    return fd;
  }

  /** For a subscriber. Left alone, the garbage of a crowd's requests would take more memory than the crowd. */
  giveAway(fd: number): number {
    if (++this.#givenAway % SUBSCRIBERS_A_COLLECTION === 0) collectGarbage('minor');
    return this.detach(fd);
  }

  /** Turns a socket into one of Node's, for a streamed response. */
  wrap(fd: number): Socket {
    const socket = new Socket({ fd: this.detach(fd), readable: true, writable: true });
    this.#streaming.add(socket);
    socket.setTimeout(this.context.timeouts.idleMs).on('timeout', () => {
      if (socket.writableLength > 0) socket.destroy();
    });
    return socket.once('close', () => {
      this.#streaming.delete(socket);
      this.context.intake.releasePermit();
    });
  }

  closeSocket(fd: number): void {
    // Not left to `close`: a child process between fork and exec would keep the watch alive.
    this.#release(this.detach(fd));
  }

  #onReady(fd: number, generation: number, events: number): void {
    if (fd === this.#listener) this.#acceptAll();
    else if (generation === this.#generations[fd]) {
      (this.#quietTicks[fd] > 0 ? this.#connect(fd) : this.#connections[fd])?.onReady(events);
    }
  }

  #acceptAll(): void {
    for (let count = 0; count < ACCEPTS_MAX; count++) {
      const fd = accept(this.#listener);
      if (fd === WOULD_BLOCK) return;
      if (fd < 0) {
        if (!OUT_OF_RESOURCES.includes(fd)) continue;
        // The listener would stay readable, and the loop would spin. Clients wait in the kernel's queue.
        if (this.#turnedAway.length === 0) return this.#pauseAccepts(true);
        while (this.#turnedAway.length > 0) this.#closeTurnedAway();
        continue;
      }
      const refusal = this.context.admit(!this.context.loopbackOnly || isLoopbackPeer(fd));
      if (refusal) this.#turnAway(fd, refusal);
      else this.adopt(fd);
    }
  }

  #pauseAccepts(paused: boolean): void {
    this.#acceptsPaused = paused;
    if (this.#listener >= 0) this.#watcher.modify(this.#listener, this.#listener, 0, paused ? 0 : READABLE);
  }

  #turnAway(fd: number, response: Buffer): void {
    send(fd, response, 0, response.length);
    endWrites(fd);
    if (this.#turnedAway.push({ fd, atMs: this.context.nowMs }) > TURNED_AWAY_MAX) this.#closeTurnedAway();
  }

  #closeTurnedAway(): void {
    const oldest = this.#turnedAway.shift();
    if (oldest) close(oldest.fd);
  }

  #stopListening(): void {
    this.#stopping = true;
    if (this.#listener < 0) return;
    this.#watcher.remove(this.#listener);
    close(this.#listener);
    this.#listener = -1;
  }

  #connect(fd: number): FastConnection {
    const connection = new FastConnection(this, fd);
    this.#quietTicks[fd] = 0;
    this.#connections[fd] = connection;
    return connection;
  }

  #forget(fd: number): void {
    this.#socketCount--;
    this.#quietTicks[fd] = 0;
    this.#generations[fd] = (this.#generations[fd] + 1) & GENERATION_MASK;
    this.#connections[fd] = undefined;
  }

  #release(fd: number): void {
    close(fd);
    this.context.intake.releasePermit();
  }

  #grow(fd: number): void {
    const length = Math.max(1024, 2 * fd);
    const generations = new Uint16Array(length);
    const quietTicks = new Uint32Array(length);
    generations.set(this.#generations);
    quietTicks.set(this.#quietTicks);
    this.#generations = generations;
    this.#quietTicks = quietTicks;
    this.#connections.length = length;
  }
}
