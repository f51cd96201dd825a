// One port: its lanes, their clock, and how they stop.
import { lookup } from 'node:dns/promises';
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Server as TlsServer } from 'node:tls';
import type { Logger } from 'pino';
import { FastLane } from './fast/lane.ts';
import { SecureLane } from './fast/secure-lane.ts';
import type { Lane, LaneContext } from './lane-context.ts';
import { OrdinaryLane } from './ordinary/lane.ts';

const STOP_POLL_MS = 10;

export interface ListenOptions {
  host: string;
  port: number;
  /** Whether the Linux calls may be used. */
  native: boolean;
  tls: TlsServer | undefined;
  logger: Logger;
  /** Gives the lane that stands for the fast lane's connections on other threads. */
  spread?: (fast: FastLane) => Lane;
}

export class HttpServer {
  readonly #context: LaneContext;
  readonly #lanes: Lane[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(context: LaneContext) {
    this.#context = context;
  }

  /** Call `stop` afterwards, even if this fails. */
  async listen({ host, port, native, tls, logger, spread }: ListenOptions): Promise<void> {
    const { address } = await lookup(host);
    const ordinary = new OrdinaryLane(this.#context);
    this.#lanes.push(ordinary);
    if (native && !tls) {
      const fast = new FastLane(this.#context, (fd, bytes) =>
        ordinary.adopt(new Socket({ fd, readable: true, writable: true, allowHalfOpen: true }), bytes),
      );
      this.#lanes.push(fast);
      if (spread) this.#lanes.push(spread(fast));
      fast.listen(address, port);
    } else {
      if (native) {
        const secure = new SecureLane(this.#context, (socket, bytes) => ordinary.takeBack(socket, bytes));
        ordinary.onSecure = (socket) => secure.adopt(socket);
        this.#lanes.push(secure);
      }
      await ordinary.listen(address, port, tls, (error) =>
        logger.warn({ err: error }, 'cannot accept a connection'),
      );
    }
    this.#timer = setInterval(() => {
      this.#context.nowMs += this.#context.tickMs;
      for (const lane of this.#lanes) lane.tick?.();
    }, this.#context.tickMs).unref();
  }

  setLoopbackOnly(on: boolean): void {
    if (this.#context.loopbackOnly === on) return;
    this.#context.loopbackOnly = on;
    if (on) for (const lane of this.#lanes) lane.retire('remote');
  }

  get readRequests(): number {
    return this.#context.readRequests;
  }

  shedConnections(): void {
    if (this.#context.timeouts.ageMs === Infinity) return;
    this.#context.sheddings++;
    for (const lane of this.#lanes) lane.shedConnections?.();
  }

  async stop(deadline: AbortSignal): Promise<void> {
    for (const lane of this.#lanes) lane.retire('all');
    while (!deadline.aborted && this.#lanes.some((lane) => lane.size > 0)) await sleep(STOP_POLL_MS);
    clearInterval(this.#timer);
    for (const lane of this.#lanes.splice(0)) lane.close();
  }
}
