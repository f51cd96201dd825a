import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

/** node:http makes objects for every request in what it is given, so it is given little at a time. */
export const SLICE_BYTES = 8192;

type Done = (error?: Error | null) => void;

/**
 * What node:http is given in place of the socket. Given the socket, it would decide for itself when to
 * read, drop the answers to a client that has ended its side, and reset one that is still sending.
 */
export class Wire extends Duplex {
  /** Whether node:http has room for more. */
  hungry = true;
  readonly #socket: Socket;
  readonly #onHungry: () => void;
  readonly #onWritten: () => void;

  constructor(socket: Socket, onHungry: () => void, onWritten: () => void) {
    super({ decodeStrings: false, readableHighWaterMark: SLICE_BYTES });
    this.#socket = socket;
    this.#onHungry = onHungry;
    this.#onWritten = onWritten;
  }

  override _read(): void {
    if (this.hungry) return;
    this.hungry = true;
    this.#onHungry();
  }

  override _writev(chunks: { chunk: Buffer | string; encoding: BufferEncoding }[], done: Done): void {
    const written = (): void => {
      this.#onWritten();
      done();
    };
    this.#socket.cork();
    chunks.forEach(({ chunk, encoding }, index) => {
      this.#socket.write(chunk, encoding, index === chunks.length - 1 ? written : undefined);
    });
    this.#socket.uncork();
  }

  override _final(done: Done): void {
    this.#socket.end(() => done());
  }

  override _destroy(_error: Error | null, done: Done): void {
    this.#socket.destroy();
    done();
  }
}
