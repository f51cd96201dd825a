// What a route sees of HTTP, the same on both lanes:
//
//   handler = route.plan(head, caller)      once for a run of equal heads, after authorization
//   (the lane reserves a batch, reads the body and decompresses it)
//   handler.serve(exchange, body, ...)      for each request; it answers, or fills the batch and commits
//   handler.sequence(exchange, batch)       if committed: in log order, just before it is written
//   handler.settle(exchange, refusal, ...)  if committed: when the ack level is met; it answers
//
// `plan` and `serve` may throw a Problem, which becomes the answer.
import type { Writable } from 'node:stream';
import type { ServerTls } from '../../../crds/fields.ts';
import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import type { Grant } from '../auth/grant.ts';
import type { Problem } from '../../codec/problem.ts';
import type { Reply, ReplyHeaders } from './reply.ts';

/** A request's line and headers, without its length. It never changes, so a handler may keep it. */
export interface RequestHead {
  readonly method: string;
  /** The path and query as they were sent. It may hold an `access_token`: never log it. */
  readonly target: string;
  /** Not percent-decoded. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** Names in lower case and their values in turn, as Latin-1. */
  readonly headers: readonly string[];
  /** By its name in lower case. Repeated headers are joined by ", ". */
  header(name: string): string | undefined;
}

export interface Caller {
  /** The name of the token that was shown; undefined on an open source. */
  readonly tokenName: string | undefined;
  /** A read that stays open must end when this is revoked. */
  readonly grant?: Grant | undefined;
  /** Whether it came over TLS. */
  readonly secure: boolean;
  /**
   * Header lines, each ending in CRLF, that every answer carries (CORS, nosniff). The lanes add them; who
   * takes the socket must do so itself. A source has few distinct values: one an allowed origin, and one more.
   */
  readonly sharedHeaders: string;
}

export interface Route {
  /** The whole path or, when it ends in "/", a prefix. */
  readonly path: string;
  /** Others get 405. GET and HEAD need the `read` scope, the rest `write`. The source answers OPTIONS. */
  readonly methods: readonly string[];
  /** Must depend on its arguments alone: the result is reused while requests repeat the head. */
  plan(head: RequestHead, caller: Caller): Handler;
  /** A page on an allowed origin may write here by `navigator.sendBeacon`, with its token in the query. */
  readonly takesBeacons?: boolean;
  /** Any writer may give its token in the query. */
  readonly takesQueryToken?: boolean;
  /** The answer to an OPTIONS request that asks for leave to write, and so needs a token. Undefined for any other. */
  handshake?(head: RequestHead): Reply | undefined;
  /** Words every refusal on this route, the lane's own too. Default: problem+json. */
  describe?(problem: Problem, head: RequestHead): Reply;
  /** The source is stopping: close every socket that was taken from this home. */
  evict?(home: SocketHome): void;
}

export interface Handler<State = unknown> {
  /**
   * Who owes for the write: `caller.tokenName`, or else the topic or stream. With it, the request passes
   * admission and has a batch. Without it, any body is dropped, and `serve` is called only once every
   * earlier request of the connection has been answered.
   */
  readonly producer?: string | undefined;
  /** Only the body can show who sent it, so its declared length is not believed: bytes are reserved as they come. */
  readonly isUnverified?: boolean;
  /** The body is given as it came, whatever its Content-Encoding. */
  readonly keepsEncoding?: boolean;
  /**
   * `body[start, end)` is whole, decompressed, within `limits.requestBytes`, and valid only during the
   * call. The connection begins no other request until this one is committed or answered, now or later.
   */
  serve(exchange: Exchange<State>, body: Buffer, start: number, end: number): void;
  /** As `QueueHandler.sequence`. */
  sequence?(exchange: Exchange<State>, batch: WriteBatch): void;
  /** As `QueueHandler.settle`; needed by a handler that commits. It must answer, now or later. */
  settle?(exchange: Exchange<State>, refusal: Refusal | undefined, position: number): void;
  /** The client has gone, or the source is stopping, while this was neither committed nor answered. */
  cancel?(exchange: Exchange<State>): void;
}

/**
 * One request. Answer it exactly once, by `reply`, `refuse`, `takeSocket` or `openStream`, even when the
 * client has gone, and do not touch it afterwards: it is reused. Answers go out in request order.
 */
export interface Exchange<State = unknown> {
  /** The handler's own, from `serve` to `settle`. */
  state: State;
  /** Empty and reserved for the body's size. Only with `producer`, and until `commit` or an answer. */
  readonly batch: WriteBatch;
  /** Pushes the batch. An answer given in its place abandons the batch. */
  commit(): void;
  /** `value` is for the reply's `varyingHeader`. */
  reply(reply: Reply, value?: string): void;
  refuse(cause: Problem | Refusal): void;
  /** Where a taken socket belongs; one object for each lane. Undefined on the ordinary lane. */
  readonly home: SocketHome | undefined;
  /**
   * Takes the non-blocking socket, with its connection permit. It is in no epoll set, nothing is left to
   * write, and the taker writes the whole response. Only without `producer`. Returns -1, which is no
   * answer, on the ordinary lane, behind pipelined bytes, or when the client has gone: use `openStream`.
   */
  takeSocket(): number;
  /** Sends a head and gives the body's stream, which emits `close` however it ends. Only without `producer`. */
  openStream(status: number, headers: ReplyHeaders): Writable;
}

/** Every taken socket ends in exactly one of these calls, on the lane's thread. */
export interface SocketHome {
  /** Takes the socket back for its next request, after a whole response. Remove it from epoll first. */
  adopt(fd: number): void;
  /** Closes the socket and releases its permit. */
  close(fd: number): void;
}

/** What a source tells the routes that it is given. */
export interface RouteSettings {
  longPollTimeoutMs: number;
  /** The source's own port and TLS settings, which are the same on every replica. */
  port: number;
  tls: ServerTls | undefined;
}
