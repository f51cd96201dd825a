import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { ConnectionQueue, QueueHandler, SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { keepAlive } from './keepalive.ts';

/** Shared by all calls. It bounds nothing here, since each call has its own window of 64 KiB. */
const WINDOW_BYTES = 1024 * 1024;
/** How long a client has to close its side, after the last call of a connection that is closing. */
const LINGER_MS = 2000;
/** A connection is retired after this many rounds of the keepalive with no call. */
const IDLE_ROUNDS_MAX = 4;

export interface OpenCall {
  /** Begins no further message, and ends once those before have been answered. */
  wind(reason: string): void;
}

/** A call that writes. It is the token of the batches that it pushes. */
export interface WritingCall {
  settle(refusal: Refusal | undefined): void;
  wake(): void;
}

/** One HTTP/2 connection: all its calls share one queue and one account. */
export class Connection implements QueueHandler<WritingCall> {
  readonly queue: ConnectionQueue<WritingCall>;
  readonly socket: Socket;
  /** Calls that wait for the queue, longest first. */
  readonly waiting = new Set<WritingCall>();
  /** How many of its open calls are to the health service. */
  healthCalls = 0;
  readonly #calls = new Set<OpenCall>();
  #session: Http2Session | undefined;
  #windReason: string | undefined;
  #lingerTimer: NodeJS.Timeout | undefined;
  #idleRounds = 0;

  constructor(socket: Socket, intake: SourceInput) {
    this.socket = socket;
    this.queue = intake.connect(this);
  }

  /** False once the connection takes no new work. */
  get serving(): boolean {
    return this.#windReason === undefined;
  }

  /** HTTP/2 has taken over the socket. */
  begin(session: Http2Session, readTimeoutMs: number): void {
    this.#session = session;
    session.setLocalWindowSize(WINDOW_BYTES);
    keepAlive(this.socket, session, readTimeoutMs, () => {
      if (this.#calls.size === 0 && ++this.#idleRounds > IDLE_ROUNDS_MAX) this.retire();
    });
  }

  add(call: OpenCall): void {
    this.#idleRounds = 0;
    this.#calls.add(call);
  }

  remove(call: OpenCall): void {
    this.#calls.delete(call);
    this.#closeIfDone();
  }

  /** Sends GOAWAY: the client takes its next call to a new connection, and calls under way go on. */
  retire(): void {
    if (this.#session) this.#session.close();
    else this.socket.destroy();
    this.#closeIfDone();
  }

  /** Retires the connection and ends its calls, each after answering what it has pushed. */
  wind(reason: string): void {
    this.#windReason = reason;
    this.retire();
    for (const call of this.#calls) call.wind(reason);
  }

  /** The socket has closed. */
  closed(): void {
    clearTimeout(this.#lingerTimer);
    this.#session?.destroy();
    this.wind('the connection has closed');
  }

  settle(call: WritingCall, refusal: Refusal | undefined): void {
    call.settle(refusal);
  }

  resume(): void {
    for (const call of Array.from(this.waiting)) {
      if (this.queue.blocked) return;
      call.wake();
    }
  }

  #closeIfDone(): void {
    if (this.#calls.size > 0) return;
    if (this.socket.destroyed) this.queue.close();
    else if (this.#session?.closed) {
      this.#lingerTimer ??= setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    }
  }
}
