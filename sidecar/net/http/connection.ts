// What a connection is on either lane: a queue, the request in hand, and the rules on pace and age.
import type { Writable } from 'node:stream';
import type { WriteBatch, ConnectionQueue, QueueHandler } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { Problem } from '../../codec/problem.ts';
import { LaneExchange } from './exchange.ts';
import type { LaneContext } from './lane-context.ts';
import type { ReplyHeaders } from './reply.ts';
import type { SocketHome } from './route.ts';
import type { Plan } from './router.ts';

/** Requests of one connection that may wait for their answers to be sent. */
const PIPELINE_DEPTH_MAX = 256;
/** A body keeps its whole reservation for this many ticks. */
const RESERVATION_TICKS = 2;
/** How long a closing connection drops what its client still sends, so that the answer is not reset away. */
const LINGER_MS_MAX = 30_000;
const RETIRED_LINGER_MS_MAX = 1000;

export const CUT_SHORT: Problem = new Problem(
  400,
  'the body is cut short: the connection ended before it did',
);
export const TOO_SLOW: Problem = new Problem(
  408,
  "the request came too slowly: see the source's readTimeout",
);

/** `request`: the rest of one. `client`: its next request, or room to write. `end`: its end, after ours. */
export type Awaiting = 'server' | 'request' | 'client' | 'end';

export abstract class Connection implements QueueHandler<LaneExchange> {
  readonly context: LaneContext;
  /** The request that is being read or served. No other begins meanwhile. */
  protected current: LaneExchange | undefined;
  /** Requests that have begun and whose answers are not yet sent. */
  protected outstanding = 0;
  /** No further request begins. */
  protected ending = false;
  protected closed = false;
  #queue: ConnectionQueue<LaneExchange> | undefined;
  /** The time up to which the client has kept pace. */
  #pacedMs: number;
  #begunMs = 0;
  #lingeredMs = 0;
  #retired = false;
  readonly #openedMs: number;
  readonly #sheddings: number;
  /** From 0.75 to 1.25, in thousandths, so that connections opened together do not close together. */
  readonly #agePerMille = 750 + Math.floor(Math.random() * 500);

  constructor(context: LaneContext) {
    this.context = context;
    this.#pacedMs = context.nowMs;
    this.#openedMs = context.nowMs;
    this.#sheddings = context.sheddings;
  }

  abstract readonly home: SocketHome | undefined;
  abstract resume(): void;
  abstract takeSocket(exchange: LaneExchange): number;
  abstract openStream(exchange: LaneExchange, status: number, headers: ReplyHeaders): Writable;
  abstract close(): void;
  /** Begins no more requests, and closes once the others are answered. One being read gets `problem`. */
  protected abstract windDown(problem: Problem): void;
  protected abstract onAdvanced(exchange: LaneExchange): void;
  protected abstract awaiting(): Awaiting;

  /** Made on first use, so that a connection that only reads never has one. */
  queue(): ConnectionQueue<LaneExchange> {
    this.#queue ??= this.context.intake.connect(this);
    return this.#queue;
  }

  sequence(exchange: LaneExchange, batch: WriteBatch): void {
    exchange.plan.handler?.sequence?.(exchange, batch);
  }

  settle(exchange: LaneExchange, refusal: Refusal | undefined, position: number): void {
    exchange.plan.handler?.settle?.(exchange, refusal, position);
  }

  /** The exchange has been committed or answered. */
  advanced(exchange: LaneExchange): void {
    if (this.current === exchange) {
      this.current = undefined;
      if (this.closed) this.#queue?.close();
    }
    if (exchange.last) this.ending = true;
    if (this.closed) exchange.answer?.release?.();
    else this.onAdvanced(exchange);
  }

  retire(problem: Problem): void {
    this.#retired = true;
    this.windDown(problem);
  }

  tick(): void {
    const { nowMs, tickMs, timeouts } = this.context;
    if (nowMs - this.#begunMs >= RESERVATION_TICKS * tickMs) this.current?.shrinkReservation();
    const awaiting = this.awaiting();
    const lateMs = nowMs - this.#pacedMs;
    if (awaiting === 'server') this.restartPace();
    else if (awaiting === 'client') {
      if (lateMs > timeouts.idleMs) this.close();
    } else if (awaiting === 'end') {
      this.#lingeredMs += tickMs;
      const lingerMs = this.#retired ? RETIRED_LINGER_MS_MAX : LINGER_MS_MAX;
      if (lateMs > timeouts.readMs || this.#lingeredMs > lingerMs) this.close();
    } else if (lateMs > timeouts.readMs) {
      this.restartPace();
      this.retire(TOO_SLOW);
    }
  }

  /** Whether a request could begin, if its plan allows. */
  protected get isFree(): boolean {
    return !this.current && !this.ending && !this.#queue?.blocked && this.outstanding < PIPELINE_DEPTH_MAX;
  }

  /** A read must see the writes before it, and its answer may be large or endless. */
  protected mustWait(plan: Plan): boolean {
    return this.outstanding > 0 && plan.handler !== undefined && plan.handler.producer === undefined;
  }

  /** `mayAge` is false while further requests are known to follow, which closing would leave unanswered. */
  protected begin(plan: Plan, declaredBytes: number, wantsClose: boolean, mayAge: boolean): LaneExchange {
    const { nowMs, timeouts, limits, sheddings } = this.context;
    if (plan.handler && plan.handler.producer === undefined) this.context.readRequests++;
    const exchange = LaneExchange.take(this, plan, declaredBytes);
    const aged =
      mayAge &&
      (sheddings !== this.#sheddings ||
        (nowMs - this.#openedMs) * 1000 >= timeouts.ageMs * this.#agePerMille);
    exchange.last = wantsClose || aged || declaredBytes > limits.requestBytes;
    this.current = exchange;
    this.outstanding++;
    this.#begunMs = nowMs;
    this.#pacedMs = nowMs;
    return exchange;
  }

  protected restartPace(): void {
    this.#pacedMs = this.context.nowMs;
  }

  /** Each byte of a request earns a millisecond, and none can be saved up. */
  protected keepPace(bytes: number): void {
    this.#pacedMs = Math.min(this.context.nowMs, this.#pacedMs + bytes);
  }

  /** The socket is gone. What was pushed is still stored; a route that holds a batch may still commit it. */
  protected markClosed(): void {
    this.closed = true;
    this.ending = true;
    if (this.current) this.current.interrupt(CUT_SHORT);
    else this.#queue?.close();
  }
}
