// Syslog over UDP: a message in each datagram. A sender cannot be slowed, so what is refused is lost.
import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import type { SourceHealth } from '../../../crds/status.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { Refusal } from '../../flow/refusal.ts';
import type { ConnectionQueue, WriteBatch } from '../../ingress/contracts.ts';
import { isLoopback } from '../../net/auth/loopback.ts';
import type { FrameWriter } from '../../net/tcp/connection.ts';
import type { Source, SourceContext } from '../../sdk/source.ts';
import { trimmedEnd } from './framing.ts';

/** Takes up bursts. The kernel gives no more than `net.core.rmem_max`. */
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;
const DROPS_SHOWN_MS = 10_000;

export class DatagramListener implements Source {
  readonly #writer: FrameWriter;
  readonly #context: SourceContext;
  /** A commit token is the number of messages in its batch. */
  readonly #queue: ConnectionQueue<number>;
  #socket: Socket | undefined;
  /** Gathers the datagrams of one turn of the event loop. */
  #batch: WriteBatch | undefined;
  #loopbackOnly = false;
  #lastDrop = { atMs: -Infinity, message: '' };
  #onSettled: (() => void) | undefined;

  constructor(writer: FrameWriter, context: SourceContext) {
    this.#writer = writer;
    this.#context = context;
    this.#queue = context.intake.connect({
      settle: (messages, refusal) => this.#settle(messages, refusal),
      resume: () => {},
    });
  }

  async listen(port: number): Promise<Source> {
    const { address, family } = await lookup(this.#context.bindAddress);
    const socket = createSocket({
      type: family === 6 ? 'udp6' : 'udp4',
      recvBufferSize: RECEIVE_BUFFER_BYTES,
    });
    this.#socket = socket;
    await once(socket.bind(port, address), 'listening');
    socket.on('error', ({ message }) => this.#context.logger.warn(`cannot receive a datagram: ${message}`));
    socket.on('message', (bytes, peer) => this.#receive(bytes, peer.address));
    return this;
  }

  health(): SourceHealth {
    const { atMs, message } = this.#lastDrop;
    return performance.now() - atMs < DROPS_SHOWN_MS ? { error: message } : {};
  }

  setLoopbackOnly(on: boolean): void {
    this.#loopbackOnly = on;
  }

  async stop(deadline: AbortSignal): Promise<void> {
    this.#socket?.close();
    this.#push();
    this.#queue.close();
    if (this.#queue.unsettled === 0 || deadline.aborted) return;
    await new Promise<void>((resolve) => {
      this.#onSettled = resolve;
      deadline.addEventListener('abort', () => resolve());
    });
  }

  #receive(bytes: Buffer, remoteAddress: string): void {
    noteGarbage(bytes.length);
    const end = trimmedEnd(bytes, 0, bytes.length);
    if (end === 0) return;
    if (this.#loopbackOnly && !isLoopback({ remoteAddress })) return this.#drop(1, 'the replica is leaving');
    if (this.#batch) {
      const refusal = this.#batch.reserve(end);
      if (refusal) return this.#drop(1, refusal.message);
    } else {
      if (this.#queue.blocked) return this.#drop(1, 'messages come faster than they are acknowledged');
      this.#batch = this.#queue.open(this.#writer.topic, end);
      if (!this.#batch) return this.#drop(1, this.#queue.refusal.message);
      setImmediate(() => this.#push());
    }
    this.#writer.add(this.#batch, bytes, 0, end, remoteAddress);
  }

  #push(): void {
    if (this.#batch) this.#queue.push(this.#batch, this.#batch.recordCount);
    this.#batch = undefined;
  }

  #settle(messages: number, refusal: Refusal | undefined): void {
    if (refusal) this.#drop(messages, refusal.message);
    if (this.#queue.unsettled === 0) this.#onSettled?.();
  }

  #drop(messages: number, cause: string): void {
    for (let left = messages; left > 0; left--) this.#context.intake.countRefusal('dropped');
    const atMs = performance.now();
    const message = `dropping syslog messages, since UDP cannot be slowed: ${cause}`;
    if (atMs - this.#lastDrop.atMs >= DROPS_SHOWN_MS) this.#context.logger.warn(message);
    this.#lastDrop = { atMs, message };
  }
}
