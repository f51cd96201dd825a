// A connection of the fast lane, from its first bytes until it closes or its socket goes elsewhere.
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { BROKEN, PEER_ENDED, READABLE, WRITABLE } from '../../../linux/event-loop.ts';
import { WOULD_BLOCK } from '../../../linux/socket.ts';
import { NO_BYTES } from '../../../base/bytes.ts';
import { ByteBuffer } from '../../../base/byte-buffer.ts';
import type { Problem } from '../../../codec/problem.ts';
import { type Awaiting, Connection, CUT_SHORT } from '../connection.ts';
import type { LaneExchange } from '../exchange.ts';
import type { LaneContext } from '../lane-context.ts';
import { farewell, type ReplyHeaders } from '../reply.ts';
import type { SocketHome } from '../route.ts';
import type { Answers } from './answers.ts';
import type { KnownHead, KnownHeads } from './known-heads.ts';
import { findChunks, joinChunks } from './chunks.ts';
import { closedStream, streamResponse } from './response-stream.ts';

/** Every read lands here first, and most requests are served from here without a copy. */
const input = Buffer.allocUnsafeSlow(256 * 1024);

/** The rest of a head or of a chunked body, their turn to begin, their route's code, the ordinary lane, or the lane's mover. */
type HeldFor = 'more' | 'chunks' | 'turn' | 'route' | 'handOver' | 'move';
const HELD_FOR = { incomplete: 'more', foreign: 'handOver', loading: 'route' } as const;

/** Gives a socket, its permit and the bytes already read from it to another lane. */
export type HandOver = (fd: number, bytes: Buffer) => void;

/** Takes connections, between two requests, to the fast lane of another thread. */
export interface Mover {
  /** Asked before a request begins. After a yes, it gets the socket once all earlier ones are answered. */
  wants(known: KnownHead): boolean;
  take: HandOver;
}

/** What a connection needs of its lane. */
interface ConnectionOwner {
  readonly context: LaneContext;
  readonly heads: KnownHeads;
  readonly answers: Answers;
  /** Undefined where no socket can be taken. */
  readonly home: SocketHome | undefined;
  readonly handOver: HandOver;
  readonly mover: Mover | undefined;
  readonly readAheadBytes: number;
  schedule(connection: FastConnection): void;
  countHeld(bytes: number): Problem | undefined;
  /** These three answer as their namesakes in `linux/socket.ts` do. */
  receive(fd: number, bytes: Buffer, start: number, end: number): number;
  send(fd: number, bytes: Buffer, start: number, end: number): number;
  endWrites(fd: number): void;
  watch(fd: number, events: number): void;
  detach(fd: number): number;
  /** A lane that has no such calls moves every read elsewhere. */
  giveAway?(fd: number): number;
  wrap?(fd: number): Socket;
  closeSocket(fd: number): void;
}

export class FastConnection extends Connection {
  readonly fd: number;
  /** Whether the lane is to call `work`, or is in it. */
  scheduled = false;
  nextScheduled: FastConnection | undefined;
  readonly #lane: ConnectionOwner;
  #known: KnownHead | undefined;
  /** Bytes that were read and not yet used. */
  #held: ByteBuffer | undefined;
  #heldFor: HeldFor = 'more';
  #bodyBytesLeft = 0;
  #hasBytesBehind = false;
  /** The requests whose answers are not yet encoded, in order. */
  #first: LaneExchange | undefined;
  #latest: LaneExchange | undefined;
  #unsent: ByteBuffer | undefined;
  #unsentStart = 0;
  #events = READABLE;
  #cameEarly = false;
  #peerEnded = false;
  #lingering = false;

  constructor(lane: ConnectionOwner, fd: number) {
    super(lane.context);
    this.#lane = lane;
    this.fd = fd;
  }

  get home(): SocketHome | undefined {
    return this.#lane.home;
  }

  onReady(events: number): void {
    if (events & BROKEN) return this.close();
    const wasScheduled = this.scheduled;
    this.scheduled = true;
    if (events & PEER_ENDED && this.current?.stage === 'serving') this.current.interrupt(CUT_SHORT);
    if (events & READABLE) {
      if (this.#wantsBytes()) this.#read();
      else this.#cameEarly = true;
    }
    this.work();
    this.scheduled = wasScheduled;
  }

  /** Takes bytes that were read before this lane had the socket. */
  preload(bytes: Buffer): void {
    this.#hold(bytes, 0, bytes.length, 'turn');
    this.resume();
  }

  resume(): void {
    if (!this.scheduled) this.#lane.schedule(this);
  }

  /** Sends what is answered, begins what can begin, and watches for what is needed next. */
  work(): void {
    if (!this.closed) this.#flush();
    while (this.#held && this.#heldFor === 'turn' && this.isFree && !this.#unsent) {
      const length = this.#unhold();
      const used = this.#consume(length);
      if (!this.closed) this.#flush();
      if (used === 0 && this.outstanding > 0) break;
    }
    if (this.closed) return;
    if (this.outstanding === 0 && !this.#unsent) {
      if (this.ending && this.#peerEnded) return this.close();
      if (this.ending) this.#linger();
      else if (this.#held && (this.#heldFor === 'handOver' || this.#heldFor === 'move'))
        return this.#handOver();
    }
    // Reading is switched off only once bytes do come too early, which saves two calls a request.
    if (this.#wantsBytes()) this.#cameEarly = false;
    let events = this.#cameEarly || this.#peerEnded ? 0 : READABLE;
    if (this.#unsent) events |= WRITABLE;
    if (this.current?.stage === 'serving' && !this.current.cancelled) events |= PEER_ENDED;
    if (events !== this.#events) this.#lane.watch(this.fd, events);
    this.#events = events;
  }

  takeSocket(): number {
    if (this.closed || this.#hasBytesBehind || !this.#lane.giveAway) return -1;
    this.current = undefined;
    this.#leave();
    return this.#lane.giveAway(this.fd);
  }

  openStream(exchange: LaneExchange, status: number, headers: ReplyHeaders): Writable {
    if (this.closed || !this.#lane.wrap) return closedStream();
    this.current = undefined;
    this.#leave();
    return streamResponse(this.#lane.wrap(this.fd), exchange, status, headers);
  }

  close(): void {
    if (this.closed) return;
    this.#leave();
    this.#lane.closeSocket(this.fd);
  }

  protected windDown(problem: Problem): void {
    const isMidHead = this.#held !== undefined && this.outstanding === 0 && !this.#unsent && !this.ending;
    if (isMidHead) {
      const bytes = farewell(problem);
      this.#send(bytes, 0, bytes.length);
    } else if (this.outstanding === 0 && !this.#unsent && !this.#lingering && this.#bodyBytesLeft === 0) {
      return this.close();
    }
    this.ending = true;
    if (this.#latest) this.#latest.last = true;
    this.current?.interrupt(problem);
    this.resume();
  }

  protected onAdvanced(exchange: LaneExchange): void {
    this.resume();
    if (exchange.last) this.#unholdAll();
  }

  protected awaiting(): Awaiting {
    if (this.#lingering) return 'end';
    if (this.#bodyBytesLeft > 0 && !this.ending) return 'request';
    if (this.#unsent) return 'client';
    if (this.outstanding > 0 || !this.isFree) return 'server';
    return this.#held ? 'request' : 'client';
  }

  #wantsBytes(): boolean {
    if (this.#peerEnded) return false;
    if (this.#bodyBytesLeft > 0 || this.#lingering) return true;
    return (
      this.isFree && !this.#unsent && (!this.#held || this.#heldFor === 'more' || this.#heldFor === 'chunks')
    );
  }

  #read(): void {
    const isMidRequest = this.#bodyBytesLeft > 0 || this.#held !== undefined || this.#lingering;
    const start = this.#unhold();
    const wanted = this.#lingering ? input.length : Math.max(this.#bodyBytesLeft, this.#lane.readAheadBytes);
    const count = this.#lane.receive(this.fd, input, start, Math.min(start + wanted, input.length));
    // The ordinary lane words the refusal of a body that is cut short.
    if (count === 0 && start > 0 && this.#heldFor === 'chunks')
      return this.#hold(input, 0, start, 'handOver');
    if (count === 0) return this.#onPeerEnded();
    if (count === WOULD_BLOCK) return this.#hold(input, 0, start, this.#heldFor);
    if (count < 0) return this.close();
    if (isMidRequest) this.keepPace(count);
    else this.restartPace();
    if (!this.#lingering) this.#consume(start + count);
  }

  /** Works through `input[0, end)`, holds what cannot be used yet, and returns how much was used. */
  #consume(end: number): number {
    let at = this.#bodyBytesLeft > 0 ? this.#consumeBody(0, end) : 0;
    while (at < end && !this.ending) {
      const known = this.isFree ? this.#lane.heads.recognize(this.#known, input, at, end) : undefined;
      if (typeof known !== 'object') {
        this.#hold(input, at, end, known ? HELD_FOR[known] : 'turn');
        if (known === 'loading') void this.#awaitRoute();
        break;
      }
      const moves = this.#lane.mover?.wants(known);
      if (moves || this.mustWait(known.plan)) {
        this.#hold(input, at, end, moves ? 'move' : 'turn');
        break;
      }
      this.#known = known;
      const { headBytes, isChunked, wantsClose } = known.parsed;
      const bodyStart = at + headBytes;
      let { bodyBytes } = known.parsed;
      let requestEnd = bodyStart + bodyBytes;
      if (isChunked) {
        // A refusal must not wait for the body.
        const found =
          known.plan.handler?.producer === undefined ? 'foreign' : findChunks(input, bodyStart, end);
        if (typeof found === 'string') {
          this.#hold(input, at, end, found === 'foreign' ? 'handOver' : 'chunks');
          break;
        }
        requestEnd = found;
        bodyBytes = joinChunks(input, bodyStart);
      }
      const exchange = this.begin(known.plan, bodyBytes, wantsClose, requestEnd >= end);
      if (this.#latest) this.#latest.next = exchange;
      else this.#first = exchange;
      this.#latest = exchange;
      exchange.admit();
      if (requestEnd <= end) {
        this.#hasBytesBehind = requestEnd < end;
        exchange.serve(input, bodyStart, bodyStart + bodyBytes);
        at = requestEnd;
      } else {
        this.#bodyBytesLeft = bodyBytes;
        at = bodyStart < end ? this.#consumeBody(bodyStart, end) : end;
      }
    }
    return at;
  }

  /** The body of a request that has been refused is dropped, and the connection stays usable. */
  #consumeBody(start: number, end: number): number {
    const stop = Math.min(end, start + this.#bodyBytesLeft);
    this.#bodyBytesLeft -= stop - start;
    this.#hasBytesBehind = stop < end;
    this.current?.receive(input, start, stop);
    if (this.#bodyBytesLeft === 0) this.current?.finish();
    return stop;
  }

  async #awaitRoute(): Promise<void> {
    await this.context.router.load();
    this.#heldFor = 'turn';
    this.resume();
  }

  #onPeerEnded(): void {
    this.#peerEnded = true;
    this.ending = true;
    this.current?.interrupt(CUT_SHORT);
  }

  #hold(bytes: Buffer, start: number, end: number, heldFor: HeldFor): void {
    if (start === end) return;
    this.#held = new ByteBuffer();
    this.#held.append(bytes, start, end);
    this.#heldFor = heldFor;
    const problem = this.#lane.countHeld(this.#held.bytes.length);
    if (!problem) return;
    this.windDown(problem);
    this.#unholdAll();
  }

  /** Moves the held bytes to the start of `input`, and returns their count. */
  #unhold(): number {
    if (!this.#held) return 0;
    const length = this.#held.bytes.copy(input, 0, 0, this.#held.length);
    this.#unholdAll();
    return length;
  }

  #unholdAll(): void {
    if (!this.#held) return;
    this.#lane.countHeld(-this.#held.bytes.length);
    this.#held.release();
    this.#held = undefined;
  }

  #flush(): void {
    const unsent = this.#unsent;
    if (unsent) {
      const count = this.#lane.send(this.fd, unsent.bytes, this.#unsentStart, unsent.length);
      if (count === WOULD_BLOCK) return;
      if (count < 0) return this.close();
      this.restartPace();
      this.#unsentStart += count;
      if (this.#unsentStart < unsent.length) return;
      this.#dropUnsent();
    }
    const { answers } = this.#lane;
    for (let exchange = this.#first; exchange?.answer; exchange = this.#first) {
      answers.add(exchange, exchange.answer);
      this.#first = exchange.next;
      this.outstanding--;
      exchange.recycle();
    }
    if (answers.length === 0) return;
    if (!this.#first) this.#latest = undefined;
    this.#send(answers.bytes, 0, answers.length);
    answers.clear();
  }

  #send(bytes: Buffer, start: number, end: number): void {
    const count = this.#lane.send(this.fd, bytes, start, end);
    this.restartPace();
    if (count === end - start) return;
    if (count < 0 && count !== WOULD_BLOCK) return this.close();
    this.#unsent = new ByteBuffer();
    this.#unsent.append(bytes, start + Math.max(count, 0), end);
    this.#unsentStart = 0;
    this.context.unsentBytes += this.#unsent.length;
  }

  #dropUnsent(): void {
    if (!this.#unsent) return;
    this.context.unsentBytes -= this.#unsent.length;
    this.#unsent.release();
    this.#unsent = undefined;
  }

  /** Closing a socket with unread bytes resets it, and the client might never see its answer. */
  #linger(): void {
    if (this.#lingering) return;
    this.#lingering = true;
    this.#unholdAll();
    this.#lane.endWrites(this.fd);
  }

  #handOver(): void {
    const bytes = Buffer.from(this.#held?.bytes.subarray(0, this.#held.length) ?? NO_BYTES);
    this.#leave();
    const fd = this.#lane.detach(this.fd);
    if (this.#heldFor === 'move') this.#lane.mover?.take(fd, bytes);
    else this.#lane.handOver(fd, bytes);
  }

  #leave(): void {
    for (let exchange = this.#first; exchange; exchange = exchange.next) exchange.answer?.release?.();
    this.#first = undefined;
    this.#unholdAll();
    this.#dropUnsent();
    this.markClosed();
  }
}
