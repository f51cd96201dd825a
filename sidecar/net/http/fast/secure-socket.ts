// One of Node's TLS sockets, made to answer as a descriptor in an epoll set does.
import type { Socket } from 'node:net';
import { noteGarbage } from '../../../base/gc.ts';
import { READABLE, WRITABLE } from '../../../linux/event-loop.ts';
import { WOULD_BLOCK } from '../../../linux/socket.ts';

/** How long a socket that is closed may take to send its last answer. */
const LAST_WRITE_MS_MAX = 1000;

export class SecureSocket {
  readonly socket: Socket;
  readonly #onReady: (events: number) => void;
  /** Decrypted, and not yet received. The socket is paused meanwhile. */
  #unread: Buffer | undefined;
  #ended = false;
  #events = READABLE;
  #reporting = false;
  #detached = false;

  constructor(socket: Socket, onReady: (events: number) => void) {
    this.socket = socket;
    this.#onReady = onReady;
    socket.on('data', this.#onData).on('end', this.#onEnd).on('drain', this.#onDrain);
  }

  receive(bytes: Buffer, start: number, end: number): number {
    const unread = this.#unread;
    if (!unread) return this.#ended ? 0 : WOULD_BLOCK;
    const count = unread.copy(bytes, start, 0, Math.min(unread.length, end - start));
    this.#unread = count < unread.length ? unread.subarray(count) : undefined;
    return count;
  }

  send(bytes: Buffer, start: number, end: number): number {
    if (this.socket.writableNeedDrain) return WOULD_BLOCK;
    // The caller uses its buffer again, and a string is the cheapest copy to write.
    this.socket.write(bytes.toString('latin1', start, end), 'latin1');
    return end - start;
  }

  watch(events: number): void {
    this.#events = events;
    if (events & READABLE && !this.#reporting) setImmediate(() => this.#reportReadable());
  }

  /** Stops reporting, and returns what was not yet received. */
  detach(): Buffer | undefined {
    this.#events = 0;
    this.#detached = true;
    this.socket.off('data', this.#onData).off('end', this.#onEnd).off('drain', this.#onDrain);
    return this.#unread;
  }

  close(): void {
    this.detach();
    if (this.socket.writableLength === 0) return void this.socket.destroy();
    this.socket.destroySoon();
    setTimeout(() => this.socket.destroy(), LAST_WRITE_MS_MAX).unref();
  }

  readonly #onData = (bytes: Buffer): void => {
    noteGarbage(bytes.length);
    this.#unread = this.#unread ? Buffer.concat([this.#unread, bytes]) : bytes;
    this.#reportReadable();
  };

  readonly #onEnd = (): void => {
    this.#ended = true;
    this.#reportReadable();
  };

  readonly #onDrain = (): void => {
    if (this.#events & WRITABLE) this.#onReady(WRITABLE);
  };

  /** As epoll would: again and again, for as long as there is something to read and it is watched for. */
  #reportReadable(): void {
    this.#reporting = true;
    while (this.#events & READABLE && (this.#unread || this.#ended)) this.#onReady(READABLE);
    this.#reporting = false;
    if (this.#detached) return;
    if (this.#unread) this.socket.pause();
    else if (this.socket.isPaused()) this.socket.resume();
  }
}
