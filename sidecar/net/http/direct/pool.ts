// Posts straight to one origin, over connections that it keeps. It does nothing else, and so costs far
// less for each request than node:http, which still takes redirects, proxies and other methods.
import { isIP, type OnReadOpts, type Socket, connect } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { CONNECTION_AGE_MS_MAX, IDLE_CONNECTION_MS } from '../../connection-age.ts';
import { ReplyParser } from './reply-parser.ts';

/** Each read is parsed before the next begins, so all connections share one buffer. */
const input = Buffer.allocUnsafeSlow(64 * 1024);
/** A request of up to this size is copied together, and written in one piece. */
const JOINED_BYTES_MAX = 32 * 1024;
/** A server that says when it closes an idle connection is left this much earlier. */
const IDLE_MARGIN_MS = 1000;

let joined = Buffer.allocUnsafeSlow(JOINED_BYTES_MAX);

/** It is called once, and never from within `post`. */
export type OnReply = (outcome: ReplyParser | Error) => void;

export interface Posting {
  /** Ends the request. Its callback is not called after this. */
  destroy(): void;
}

class Connection implements Posting {
  idleUntilMs = 0;
  readonly socket: Socket;
  readonly #pool: PostPool;
  readonly #openedAtMs = performance.now();
  #reply: ReplyParser | undefined;
  #onReply: OnReply | undefined;

  constructor(pool: PostPool, open: (onread: OnReadOpts) => Socket) {
    this.#pool = pool;
    const callback = (length: number): boolean => {
      this.#receive(length);
      return true;
    };
    this.socket = open({ buffer: input, callback }).setNoDelay().setKeepAlive(true, 1000);
    this.socket.on('error', (error) => this.#finish(error)).on('end', () => this.#onEnd());
    this.socket.on('close', () => {
      this.#onEnd();
      pool.forget(this);
    });
  }

  post(head: string, body: Buffer, replyBytesMax: number, onReply: OnReply): void {
    const { socket } = this;
    this.#reply = new ReplyParser(replyBytesMax);
    this.#onReply = onReply;
    const bytes = head.length + body.length;
    if (bytes <= JOINED_BYTES_MAX && !socket.connecting && !('encrypted' in socket)) {
      joined.set(body, joined.write(head, 'latin1'));
      socket.write(joined.subarray(0, bytes));
      // The kernel has nearly always taken it all. Otherwise the buffer is still in use.
      if (socket.writableLength > 0) joined = Buffer.allocUnsafeSlow(JOINED_BYTES_MAX);
    } else {
      socket.cork();
      socket.write(head, 'latin1');
      socket.write(body);
      socket.uncork();
    }
  }

  destroy(): void {
    this.#reply = this.#onReply = undefined;
    this.socket.destroy();
  }

  #receive(length: number): void {
    const reply = this.#reply;
    if (!reply) return this.destroy();
    let isOver: boolean;
    try {
      isOver = reply.add(input, length);
    } catch (error) {
      return this.#finish(error as Error);
    }
    if (isOver) this.#finish(reply);
  }

  #onEnd(): void {
    if (this.#reply?.endsAtClose) return this.#finish(this.#reply);
    const message = this.#reply?.status ? 'aborted' : 'socket hang up';
    this.#finish(Object.assign(new Error(message), { code: 'ECONNRESET' }));
  }

  #finish(outcome: ReplyParser | Error): void {
    const onReply = this.#onReply;
    this.#reply = this.#onReply = undefined;
    const nowMs = performance.now();
    // A server may answer before it has read the body, whose buffer is about to be reused.
    const isSound = outcome instanceof ReplyParser && outcome.keptMs > 0 && this.socket.writableLength === 0;
    if (isSound && nowMs - this.#openedAtMs < CONNECTION_AGE_MS_MAX) {
      this.idleUntilMs = nowMs + Math.min(IDLE_CONNECTION_MS, outcome.keptMs - IDLE_MARGIN_MS);
      this.#pool.keep(this);
    } else {
      this.socket.destroy();
    }
    onReply?.(outcome);
  }
}

export class PostPool {
  readonly #open: (onread: OnReadOpts) => Socket;
  readonly #all = new Set<Connection>();
  /** The most recently used is last, so that those which are not needed grow old. */
  #idle: Connection[] = [];
  #sweep: NodeJS.Timeout | undefined;

  /** With `tls`, the origin is https. */
  constructor(host: string, port: number, tls: ConnectionOptions | undefined) {
    const servername = tls?.servername ?? (isIP(host) ? undefined : host);
    let session: Buffer | undefined;
    this.#open = (onread) => {
      if (!tls) return connect({ host, port, onread });
      const options = { ...tls, host, port, servername, session, onread };
      return process
        .getBuiltinModule('node:tls')
        .connect(options)
        .on('session', (next) => (session = next))
        .on('error', () => (session = undefined));
    };
  }

  /** `head` ends with its blank line, and has a byte for each character. */
  post(head: string, body: Buffer, replyBytesMax: number, onReply: OnReply): Posting {
    const connection = this.#takeIdle() ?? new Connection(this, this.#open);
    this.#all.add(connection);
    connection.post(head, body, replyBytesMax, onReply);
    return connection;
  }

  /** Also ends the requests that are under way. */
  destroy(): void {
    for (const { socket } of this.#all) socket.destroy();
  }

  keep(connection: Connection): void {
    this.#idle.push(connection);
    this.#sweep ??= setInterval(() => this.#closeIdle(), IDLE_MARGIN_MS).unref();
  }

  forget(connection: Connection): void {
    this.#all.delete(connection);
  }

  #takeIdle(): Connection | undefined {
    const nowMs = performance.now();
    for (let connection = this.#idle.pop(); connection; connection = this.#idle.pop()) {
      if (connection.socket.writable && nowMs < connection.idleUntilMs) return connection;
      connection.destroy();
    }
    return undefined;
  }

  #closeIdle(): void {
    const nowMs = performance.now();
    for (const connection of this.#idle) if (nowMs >= connection.idleUntilMs) connection.destroy();
    this.#idle = this.#idle.filter(({ socket }) => !socket.destroyed);
    if (this.#all.size > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  }
}
