import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { formatBytes } from '../../../crds/units.ts';
import type { Limits } from '../../sdk/context.ts';
import type { WriteBatch, ConnectionQueue, QueueHandler, SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { returnBuffer, takeBuffer } from '../../base/buffer-pool.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import type { Framing } from './framing.ts';
import { type Reader, READ_BYTES_MAX, type ReadBudget } from './read-budget.ts';

/** Closing with unread input sends a reset, which can destroy answers that the sender has not read yet. */
const LINGER_MS = 1000;
/** For lines that keep coming, or that wait to be admitted, after Weir has closed its side. */
const LAST_LINES_MS_MAX = 5000;
/** For a connection whose unfinished frame keeps others waiting. */
const BLOCKING_SILENT_MS_MAX = 3000;
const BLOCKING_MS_MAX = 30_000;
/** A read completes at most one frame for each four of its bytes, and one that was begun before. */
const ANSWERS = Buffer.alloc(READ_BYTES_MAX / 4 + 1, 0x01);

/** Makes a record of each frame. */
export interface FrameWriter {
  readonly topic: string;
  add(batch: WriteBatch, bytes: Buffer, start: number, end: number, peerAddress: string): void;
}

/** What the connections of one source share. */
export interface Shared {
  intake: SourceInput;
  limits: Limits;
  framing: Framing;
  writer: FrameWriter;
  budget: ReadBudget;
  logger: Logger;
  idleMsMax: number;
  closed(connection: Connection): void;
}

/** A commit token is the number of frames in its batch. */
export class Connection implements QueueHandler<number>, Reader {
  readonly remoteAddress: string;
  readonly #shared: Shared;
  readonly #socket: Socket;
  readonly #queue: ConnectionQueue<number>;
  /** Read and not yet pushed: the start of a frame, or whole ones that wait to be admitted. */
  #held = NO_BYTES;
  #heldBytes = 0;
  #taking = true;
  #awaitingAdmission = false;
  #senderEnded = false;
  #answering: boolean;
  #reading = false;
  #silentMs = 0;
  #blockingMs = 0;
  #linger: NodeJS.Timeout | undefined;
  #closed = false;

  /** `socket` is paused, and its owner passes what it reads to `receive`. */
  constructor(shared: Shared, socket: Socket) {
    this.remoteAddress = socket.remoteAddress ?? '';
    this.#shared = shared;
    this.#socket = socket;
    this.#queue = shared.intake.connect(this);
    this.#answering = shared.framing.acknowledges;
    const update = (): void => this.update();
    socket.on('drain', update).on('close', update).on('error', update);
    socket.on('end', () => {
      this.#senderEnded = true;
      this.update();
    });
  }

  /** `chunk` is used again once this returns. */
  receive(chunk: Buffer): void {
    if (!this.#taking) return;
    this.#silentMs = 0;
    const seen = this.#heldBytes;
    if (seen > 0) this.#append(chunk);
    if (!this.#awaitingAdmission)
      this.#take(seen > 0 ? this.#held.subarray(0, this.#heldBytes) : chunk, seen);
    this.update();
  }

  settle(frames: number, refusal: Refusal | undefined): void {
    // Late delivery means nothing to a sender that gets no answers: the records are stored.
    if (refusal && (this.#answering || refusal.code !== 'timeout')) {
      // Answers are known only by their order, so none may follow a missing one.
      this.#answering = false;
      this.#stopTaking(refusal.message);
    }
    for (let left = frames; this.#answering && left > 0 && this.#socket.writable; left -= ANSWERS.length) {
      this.#socket.write(ANSWERS.subarray(0, left));
    }
    this.update();
  }

  resume(): void {
    this.update();
  }

  /** Decides from the state alone whether to read, wait or close. */
  update(): void {
    if (this.#closed) return;
    const { intake, budget } = this.#shared;
    const socket = this.#socket;
    if (this.#taking && !this.#awaitingAdmission && (this.#senderEnded || socket.destroyed)) this.#takeLast();
    if (this.#taking) {
      const isFree =
        !this.#awaitingAdmission && !intake.held && !this.#queue.blocked && !socket.writableNeedDrain;
      return this.#setReading(isFree && budget.mayRead(this, this.#heldBytes));
    }
    if (socket.destroyed && this.#queue.unsettled === 0) {
      this.#closed = true;
      clearInterval(this.#linger);
      this.#shared.closed(this);
    } else if (!this.#answering || this.#queue.unsettled === 0) {
      this.#hangUp();
    }
    this.#setReading(this.#linger !== undefined);
  }

  /** Only time in which it was free to send counts against a sender. */
  age(elapsedMs: number): void {
    if (!this.#taking || !(this.#reading || this.#socket.writableNeedDrain)) return;
    const { budget, idleMsMax } = this.#shared;
    this.#silentMs += elapsedMs;
    this.#blockingMs = budget.isInTheWay(this) ? this.#blockingMs + elapsedMs : 0;
    if (this.#blockingMs > (this.#silentMs > BLOCKING_SILENT_MS_MAX ? 0 : BLOCKING_MS_MAX)) {
      this.#stopTaking('it was too slow to finish a frame while others waited for memory');
    } else if (this.#silentMs > idleMsMax) {
      this.#stopTaking(this.#heldBytes > 0 ? 'it was silent for idleTimeout, within a frame' : undefined);
    }
    this.update();
  }

  /** Answers what it has pushed, and closes. Lines that are on their way are still read: nobody resends them. */
  close(): void {
    if (this.#shared.framing.acknowledges) this.#stopTaking();
    else this.#hangUp();
    this.update();
  }

  destroy(): void {
    const lost = !this.#shared.framing.acknowledges && this.#heldBytes > 0;
    this.#stopTaking(lost ? `${this.#heldBytes} bytes that were read could not be stored` : undefined);
    this.#socket.destroy();
    this.update();
  }

  /** Pushes the whole frames of `bytes`, if they are admitted, and holds the rest. */
  #take(bytes: Buffer, seen: number, admitted?: WriteBatch): void {
    const { framing, intake, limits, writer } = this.#shared;
    let taken = 0;
    if (admitted || framing.hasFrame(bytes, seen)) {
      const reserved = Math.min(bytes.length, limits.requestBytes);
      const mayOpen = !intake.held && !this.#queue.blocked;
      const batch = admitted ?? (mayOpen ? this.#queue.open(writer.topic, reserved) : undefined);
      if (batch) taken = this.#push(batch, bytes);
      else void this.#awaitAdmission(reserved);
    }
    const rest = bytes.subarray(taken);
    if (!this.#awaitingAdmission && framing.isOversize(rest, limits.recordBytes)) {
      intake.countRefusal('tooLarge');
      this.#stopTaking(`a frame is larger than limits.recordBytes (${formatBytes(limits.recordBytes)})`);
    } else if (taken > 0 || this.#heldBytes === 0) {
      this.#hold(rest);
    }
  }

  #push(batch: WriteBatch, bytes: Buffer): number {
    const { framing, limits, budget, writer } = this.#shared;
    const into = {
      add: (source: Buffer, start: number, end: number) =>
        writer.add(batch, source, start, end, this.remoteAddress),
    };
    const taken = framing.cut(bytes, into, limits.recordBytes);
    if (batch.recordCount > 0) this.#queue.push(batch, batch.recordCount);
    else this.#queue.abandon(batch);
    this.#blockingMs = 0;
    budget.release(this);
    return taken;
  }

  async #awaitAdmission(bytes: number): Promise<void> {
    this.#awaitingAdmission = true;
    const batch = await this.#queue.openWhenAdmitted(this.#shared.writer.topic, bytes);
    this.#awaitingAdmission = false;
    if (!batch) this.#stopTaking(`${this.#heldBytes} bytes that were read could not be stored`);
    else if (this.#taking) this.#take(this.#held.subarray(0, this.#heldBytes), 0, batch);
    else this.#queue.abandon(batch);
    this.update();
  }

  /** A last line needs no line end, but only if the sender closed in good order. */
  #takeLast(): void {
    const { terminator } = this.#shared.framing;
    if (this.#heldBytes > 0 && terminator && this.#senderEnded && !this.#socket.writableEnded) {
      this.#append(terminator);
      this.#take(this.#held.subarray(0, this.#heldBytes), 0);
    }
    if (this.#awaitingAdmission) return;
    this.#stopTaking(this.#heldBytes > 0 ? 'it ended within a frame, which is dropped' : undefined);
  }

  #stopTaking(cause?: string): void {
    if (!this.#taking) return;
    if (cause) this.#shared.logger.warn({ peer: this.remoteAddress }, `closing a TCP connection: ${cause}`);
    this.#taking = false;
    this.#hold(NO_BYTES);
    this.#shared.budget.release(this);
    this.#queue.close();
  }

  #hangUp(): void {
    if (this.#linger) return;
    this.#socket.end();
    const endMs = Date.now() + LAST_LINES_MS_MAX;
    let bytesRead = this.#socket.bytesRead;
    this.#linger = setInterval(() => {
      const isQuiet = this.#reading && this.#socket.bytesRead === bytesRead;
      bytesRead = this.#socket.bytesRead;
      if (!this.#taking || isQuiet || Date.now() >= endMs) this.destroy();
    }, LINGER_MS);
  }

  #setReading(reading: boolean): void {
    if (reading === this.#reading) return;
    this.#reading = reading;
    if (reading) this.#socket.resume();
    else this.#socket.pause();
  }

  #append(bytes: Buffer): void {
    const length = this.#heldBytes + bytes.length;
    if (length > this.#held.length) this.#hold(this.#held.subarray(0, this.#heldBytes), length);
    bytes.copy(this.#held, this.#heldBytes);
    this.#resize(length);
  }

  /** A connection that holds nothing has no buffer. `bytes` may lie in the buffer that this replaces. */
  #hold(bytes: Buffer, capacity = bytes.length): void {
    const former = this.#held;
    this.#held = capacity > 0 ? takeBuffer(capacity) : NO_BYTES;
    bytes.copy(this.#held);
    returnBuffer(former);
    this.#resize(bytes.length);
  }

  #resize(bytes: number): void {
    this.#shared.budget.resize(this.#heldBytes, bytes);
    this.#heldBytes = bytes;
  }
}
