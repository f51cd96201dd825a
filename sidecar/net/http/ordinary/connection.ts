// A connection that node:http parses. It puts the answers in order; this decides when requests begin.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { noteGarbage } from '../../../base/gc.ts';
import type { Problem } from '../../../codec/problem.ts';
import { type Awaiting, Connection, CUT_SHORT } from '../connection.ts';
import { type LaneExchange, refusalReason } from '../exchange.ts';
import type { Head } from '../head.ts';
import type { LaneContext } from '../lane-context.ts';
import { farewell, type ReplyHeaders } from '../reply.ts';
import type { Plan } from '../router.ts';
import { declaredBytesOf, framingProblem, headOf } from './request.ts';
import { UpgradeOffer } from './upgrade-offer.ts';
import { SLICE_BYTES, Wire } from './wire.ts';

interface Arrival {
  request: IncomingMessage;
  response: ServerResponse;
  head: Head;
  expectsContinue: boolean;
}

export class OrdinaryConnection extends Connection {
  readonly home = undefined;
  readonly socket: Socket;
  readonly wire: Wire;
  /** Requests that node:http has parsed and that have not begun. The socket is not read meanwhile. */
  #waiting: Arrival[] = [];
  readonly #begun = new Map<LaneExchange, Arrival>();
  #latestRequest: IncomingMessage | undefined;
  #isMidHead = false;
  /** Why no more can be parsed: bad bytes, or their end. Whole requests before it are still served. */
  #inputFault: Problem | undefined;
  #offer: { arrival: Arrival; watch: UpgradeOffer } | undefined;
  #scheduled = false;

  constructor(context: LaneContext, socket: Socket) {
    super(context);
    this.socket = socket;
    this.wire = new Wire(
      socket,
      () => this.resume(),
      () => this.restartPace(),
    );
    socket.on('data', (bytes: Buffer) => this.receive(bytes));
    socket.on('end', () => this.#onPeerEnded());
    socket.on('error', () => this.close()).on('close', () => this.close());
  }

  /** `areLast`: the socket has already ended, so it cannot take back what must wait. */
  receive(bytes: Buffer, areLast = false): void {
    // The socket's buffer, and node:http's copy of it.
    noteGarbage(2 * bytes.length);
    if (this.#isMidRequest || this.wire.writableEnded) this.keepPace(bytes.length);
    else this.restartPace();
    for (let at = 0; at < bytes.length && !this.#dropsInput; at += SLICE_BYTES) {
      if (this.#mustPause && !areLast) return this.socket.pause().unshift(bytes.subarray(at));
      this.#isMidHead = this.#latestRequest?.complete ?? true;
      if (!this.wire.push(bytes.subarray(at, at + SLICE_BYTES))) this.wire.hungry = false;
    }
    if (areLast) this.#onPeerEnded();
  }

  onRequest(request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): void {
    this.#latestRequest = request;
    this.#isMidHead = false;
    const arrival = { request, response, head: headOf(request), expectsContinue };
    this.#waiting.push(arrival);
    if (arrival.head.header('upgrade') !== undefined) {
      this.#offer = { arrival, watch: new UpgradeOffer(declaredBytesOf(request)) };
    }
    this.resume();
  }

  /** node:http has just been through these bytes. */
  onParsed(bytes: Buffer): void {
    if (!this.#offer) return;
    const { arrival, watch } = this.#offer;
    watch.count(bytes);
    if (!arrival.request.complete) return;
    this.#offer = undefined;
    if (watch.endedWithItsBytes) return;
    arrival.response.shouldKeepAlive = false;
    if (this.#waiting.includes(arrival)) return;
    if (this.current) this.current.last = true;
    else this.ending = true;
    this.resume();
  }

  onInputFault(problem: Problem): void {
    this.#inputFault ??= problem;
    this.resume();
  }

  resume(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      if (!this.closed) this.#work();
    });
  }

  takeSocket(): number {
    return -1;
  }

  openStream(exchange: LaneExchange, status: number, headers: ReplyHeaders): Writable {
    const response = this.#writeHead(exchange, status, headers);
    if (this.closed || exchange.cancelled) process.nextTick(() => response.destroy().emit('close'));
    else response.flushHeaders();
    return response;
  }

  close(): void {
    if (this.closed) return;
    for (const exchange of this.#begun.keys()) this.#countSent(exchange);
    this.#waiting = [];
    this.markClosed();
    this.wire.destroy();
  }

  protected windDown(problem: Problem): void {
    if (this.#isStreaming) return this.close();
    if (this.outstanding === 0 && this.#waiting.length === 0 && !this.wire.writableEnded) {
      if (!this.#isMidRequest) return this.close();
    }
    if (this.outstanding === 0 && !this.ending && (this.#isMidHead || this.#waiting.length > 0)) {
      this.#sayFarewell(problem);
    }
    this.ending = true;
    const latest = [...this.#begun.keys()].at(-1);
    if (latest) latest.last = true;
    this.current?.interrupt(problem);
    this.resume();
  }

  protected onAdvanced(exchange: LaneExchange): void {
    const reply = exchange.answer;
    if (reply) {
      const { status, headers, varyingHeader, body } = reply;
      const all = varyingHeader ? { ...headers, [varyingHeader]: exchange.varyingValue } : headers;
      this.context.unsentBytes += body.length;
      this.#writeHead(exchange, status, all).end(body);
    }
    this.resume();
  }

  protected awaiting(): Awaiting {
    if (this.wire.writableFinished) return 'end';
    if (this.current?.stage === 'reading') return 'request';
    if (this.socket.writableLength > 0) return 'client';
    if (this.outstanding > 0 || this.socket.isPaused()) return 'server';
    return this.#isMidRequest ? 'request' : 'client';
  }

  get #isMidRequest(): boolean {
    return this.#isMidHead || this.#latestRequest?.complete === false;
  }

  get #isStreaming(): boolean {
    return [...this.#begun.keys()].some((exchange) => exchange.stage === 'answered' && !exchange.answer);
  }

  get #dropsInput(): boolean {
    return this.ending || this.#inputFault !== undefined || this.wire.writableEnded;
  }

  get #mustPause(): boolean {
    // While a route works on a request, the socket is still read, to learn if the client goes.
    const isBetweenRequests = !this.current && !this.#isMidRequest;
    const mustWait = this.#waiting.length > 0 || !this.wire.hungry || (isBetweenRequests && !this.isFree);
    return mustWait && !this.#dropsInput;
  }

  #work(): void {
    const { router } = this.context;
    while (this.#waiting.length > 0 && this.isFree) {
      const arrival = this.#waiting[0];
      if (router.mustLoad(arrival.head)) return void router.load().then(() => this.resume());
      const problem = framingProblem(arrival.request, arrival.head);
      const plan = router.plan(arrival.head, problem);
      if (this.mustWait(plan)) break;
      this.#waiting.shift();
      this.#begin(arrival, plan, problem !== undefined);
    }
    const fault = this.#inputFault;
    const current = this.current;
    if (fault && current && (current.stage === 'serving' || !this.#begun.get(current)?.request.complete)) {
      if (current.stage === 'reading') current.last = true;
      current.interrupt(fault);
    }
    if (fault === CUT_SHORT && this.#isStreaming) return this.close();
    if (this.outstanding === 0 && !this.wire.writableEnded) {
      if (this.ending) this.wire.end();
      else if (fault && this.#waiting.length === 0) {
        if (fault === CUT_SHORT || this.#latestRequest?.complete === false) this.wire.end();
        else this.#sayFarewell(fault);
      }
    }
    if (this.#mustPause) this.socket.pause();
    else this.socket.resume();
  }

  #begin(arrival: Arrival, plan: Plan, isMisframed: boolean): void {
    const { request, response } = arrival;
    const wantsClose = isMisframed || !response.shouldKeepAlive;
    const exchange = this.begin(plan, declaredBytesOf(request), wantsClose, this.#waiting.length === 0);
    this.#begun.set(exchange, arrival);
    response.once('close', () => {
      if (this.closed) return;
      this.#countSent(exchange);
      this.#begun.delete(exchange);
      this.outstanding--;
      this.restartPace();
      this.resume();
    });
    // A client that is refused before "100 Continue" may or may not send its body, so nothing can follow.
    const wasLast = exchange.last;
    exchange.last ||= arrival.expectsContinue;
    exchange.admit();
    if (exchange.stage !== 'reading') return void request.resume();
    exchange.last = wasLast;
    if (arrival.expectsContinue) response.writeContinue();
    request.on('data', (bytes: Buffer) => exchange.receive(bytes, 0, bytes.length));
    request.on('end', () => exchange.finish());
  }

  #writeHead(exchange: LaneExchange, status: number, headers: ReplyHeaders): ServerResponse {
    const { response } = this.#begun.get(exchange) as Arrival;
    if (exchange.last) response.shouldKeepAlive = false;
    return response.writeHead(status, { ...headers, ...exchange.plan.sharedHeaders.fields });
  }

  #countSent({ answer }: LaneExchange): void {
    this.context.unsentBytes -= answer?.body.length ?? 0;
    answer?.release?.();
  }

  #sayFarewell(problem: Problem): void {
    this.context.intake.countRefusal(refusalReason(problem));
    this.restartPace();
    this.wire.end(farewell(problem));
  }

  #onPeerEnded(): void {
    // Bytes that node:http has not parsed yet come before the end.
    if (this.wire.readableLength > 0 && !this.#dropsInput)
      this.wire.once('data', () => setImmediate(() => this.#onPeerEnded()));
    else this.onInputFault(CUT_SHORT);
  }
}
