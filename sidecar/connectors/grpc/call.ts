// A call to a method that writes. grpc-js routes it, keeps its deadline and sends its replies, but its
// messages are read here: the library would gather and inflate each one whole before asking anyone.
import type { ServerHttp2Stream } from 'node:http2';
import type { ServerInterceptingCallInterface } from '@grpc/grpc-js';
import { formatBytes } from '../../../crds/units.ts';
import type { Limits } from '../../sdk/context.ts';
import type { WriteBatch, SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { Tokens } from '../../net/auth/tokens.ts';
import { type Coding, decompress } from '../../codec/compression/decompress.ts';
import { Problem } from '../../codec/problem.ts';
import { type MemoryBudget, UNREAD_BYTES_MAX } from './memory-budget.ts';
import type { Connection, OpenCall, WritingCall } from './connection.ts';
import { checkCompression, MessageReader } from './message-reader.ts';
import type { Method } from '../../net/grpc/method.ts';
import { type CallStatus, denial, OK, reasonOf, statusOf, unavailable } from './status.ts';

const SLOWEST_BYTES_PER_MS = 1;
/** After this, a message keeps only what has arrived: a promise of bytes must not keep others out. */
const RESERVED_AHEAD_MS = 2000;
const UNSENT_REPLY_BYTES_MAX = 8 * 1024;
/** Stands for the producer until a message has shown its topic. No topic or token has this name. */
const UNKNOWN_PRODUCER = '?';
/** Unwinds the reading of a message whose call has been ended already. */
const ALREADY_REFUSED = new Problem(503, 'refused');
/** UNIMPLEMENTED is gRPC's code for this. */
const NOT_ONE_MESSAGE = new Problem(501, 'this method takes exactly one message');

/** What the calls of a source share. */
export interface CallSettings {
  intake: SourceInput;
  tokens: Tokens;
  memoryBudget: MemoryBudget;
  limits: Limits;
  readTimeoutMs: number;
  /** For a fault that is Weir's own. */
  report(error: unknown): void;
}

export interface CallParts {
  call: ServerInterceptingCallInterface;
  stream: ServerHttp2Stream;
  connection: Connection;
  method: Method;
  token: Buffer | undefined;
  /** Of the messages that say they are compressed. */
  encoding: string;
}

export class IngestCall implements OpenCall, WritingCall {
  readonly #parts: CallParts;
  readonly #settings: CallSettings;
  readonly #reader = new MessageReader();
  #tokenName: string | undefined;
  #tokensVersion = -1;
  #halfClosed = false;
  /** Taken from the memory budget while the call is not being read. */
  #unreadBytes = 0;

  // The message being read. It has a batch from the end of its prefix.
  #batch: WriteBatch | undefined;
  #producer = UNKNOWN_PRODUCER;
  #reservedBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  /** One for each batch that is pushed and not settled. */
  readonly #replies: Buffer[] = [];
  /** Set when reading has ended, and sent after the last reply. */
  #status: CallStatus | undefined;
  #over = false;

  constructor(parts: CallParts, settings: CallSettings) {
    this.#parts = parts;
    this.#settings = settings;
  }

  start(): void {
    const { stream } = this.#parts;
    stream.removeAllListeners('data');
    stream.on('data', (chunk: Buffer) => {
      noteGarbage(chunk.length);
      if (this.#status) {
        // Only a unary call is OK before its end. A success would also speak for the message that is dropped.
        if (this.#status === OK && !this.#over) this.#status = statusOf(NOT_ONE_MESSAGE);
        return;
      }
      this.#reader.feed(chunk);
      this.#read();
    });
    stream.on('end', () => {
      this.#halfClosed = true;
      this.#read();
    });
    stream.resume();
    this.#read();
  }

  /** The call has ended: by its status, its deadline, or its client. */
  cancel(): void {
    this.#over = true;
    this.#end(OK);
  }

  wind(reason: string): void {
    this.#end(unavailable(reason));
  }

  wake(): void {
    if (!this.#stopWaiting()) return;
    this.#parts.stream.resume();
    this.#read();
  }

  settle(refused: Refusal | undefined): void {
    const reply = this.#replies.shift();
    if (this.#over) return;
    if (refused) {
      // No later request may be answered, since replies are matched to requests by their order.
      this.#replies.length = 0;
      this.#status = statusOf(refused);
    } else this.#parts.call.sendMessage(reply, this.#onReplySent);
    if (this.#status) this.#end(this.#status);
  }

  readonly #onReplySent = (): void => {
    if (!this.#parts.connection.queue.blocked) this.wake();
  };

  #read(): void {
    try {
      while (!this.#status && this.#unreadBytes === 0) {
        if (!(this.#batch ? this.#readBody(this.#batch) : this.#readPrefix())) break;
      }
    } catch (error) {
      if (error === ALREADY_REFUSED) return;
      if (!(error instanceof Problem)) this.#settings.report(error);
      this.#refuse(
        error instanceof Problem ? error : new Problem(500, "an internal error: see the server's log"),
      );
    }
  }

  /** Returns whether to read on. */
  #readPrefix(): boolean {
    const { connection, stream, method } = this.#parts;
    const reader = this.#reader;
    if (!reader.readPrefix()) {
      if (!method.streaming || !reader.betweenMessages) return this.#awaitMore();
      if (this.#halfClosed) this.#end(OK);
      return false;
    }
    this.#checkPrefix();
    if (connection.queue.blocked || stream.writableLength > UNSENT_REPLY_BYTES_MAX) return this.#wait();
    const shownEnd = reader.offset + (reader.compressed ? 0 : reader.arrivedBytes);
    this.#producer =
      this.#tokenName ?? method.topicOf(reader.chunk, reader.offset, shownEnd) ?? UNKNOWN_PRODUCER;
    this.#stopTimer();
    this.#open(reader.length);
    return true;
  }

  #checkPrefix(): void {
    const { tokens, limits } = this.#settings;
    const { token, encoding } = this.#parts;
    const { compressed, length } = this.#reader;
    if (this.#tokensVersion !== tokens.version) {
      const verdict = tokens.check(token, 'write');
      if (verdict.denied) throw denial(verdict);
      this.#tokenName = verdict.tokenName;
      this.#tokensVersion = tokens.version;
    }
    checkCompression(compressed, encoding);
    if (length > limits.requestBytes) {
      throw new Problem(
        413,
        `the message is larger than limits.requestBytes (${formatBytes(limits.requestBytes)})`,
      );
    }
  }

  /** Returns whether to read on. */
  #readBody(batch: WriteBatch): boolean {
    const { connection, method, encoding } = this.#parts;
    this.#reserveUpTo(this.#reader.arrivedBytes);
    let message = this.#reader.readBody(this.#reservedBytes);
    if (!message) return this.#awaitMore();
    if (!method.streaming && this.#reader.offset < this.#reader.chunk.length) throw NOT_ONE_MESSAGE;
    if (this.#reader.compressed) {
      message = decompress(
        message,
        encoding as Coding,
        this.#settings.limits.requestBytes,
        this.#reserveUpTo,
      );
      this.#reserveUpTo(message.length);
    }
    const reply = method.store({ message, batch, tokenName: this.#tokenName, admit: this.#admit });
    if (!Buffer.isBuffer(reply)) return this.#refuse(reply);
    this.#batch = undefined;
    this.#reader.endMessage();
    this.#stopTimer();
    this.#replies.push(reply);
    connection.queue.push(batch, this);
    if (!method.streaming) this.#end(OK);
    return true;
  }

  #open(bytes: number): void {
    const { queue } = this.#parts.connection;
    if (this.#batch) queue.abandon(this.#batch);
    this.#batch = queue.open(this.#producer, bytes);
    this.#reservedBytes = bytes;
    if (!this.#batch) this.#refuse(queue.refusal);
  }

  readonly #reserveUpTo = (bytes: number): void => {
    if (bytes <= this.#reservedBytes) return;
    const refused = this.#batch?.reserve(bytes - this.#reservedBytes);
    this.#reservedBytes = bytes;
    if (!refused) return;
    this.#refuse(refused);
    throw ALREADY_REFUSED;
  };

  readonly #admit = (topic: string): Refusal | undefined => {
    if (this.#producer === (this.#tokenName ?? topic)) return undefined;
    const { queue } = this.#parts.connection;
    const probe = queue.open(topic, 0);
    if (probe) queue.abandon(probe);
    // Only the share is in question: the gate has let this message in, and may be held by its own bytes.
    return !probe && queue.refusal.code === 'overShare' ? queue.refusal : undefined;
  };

  #awaitMore(): false {
    if (this.#halfClosed) {
      if (this.#reader.betweenMessages) throw NOT_ONE_MESSAGE;
      throw new Problem(400, 'the call ended without a whole message');
    }
    this.#timer ??= setTimeout(this.#onSlow, Math.min(RESERVED_AHEAD_MS, this.#settings.readTimeoutMs));
    return false;
  }

  readonly #onSlow = (): void => {
    this.#watchPace();
    if (!this.#batch) return;
    this.#reader.shrink();
    this.#open(Math.max(this.#reader.arrivedBytes, 1));
  };

  #watchPace(): void {
    const { readTimeoutMs } = this.#settings;
    const dueBytes = this.#reader.arrivedBytes + readTimeoutMs * SLOWEST_BYTES_PER_MS;
    this.#timer = setTimeout(() => {
      if (this.#reader.arrivedBytes >= dueBytes) this.#watchPace();
      else this.#refuse(new Problem(408, 'the message is arriving too slowly'));
    }, readTimeoutMs);
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Stops reading, so that the client's window closes. */
  #wait(): false {
    const { method, stream, connection } = this.#parts;
    const bytes = method.streaming ? UNREAD_BYTES_MAX : Math.min(this.#reader.length + 1, UNREAD_BYTES_MAX);
    this.#stopTimer();
    if (this.#settings.memoryBudget.take(bytes)) {
      this.#unreadBytes = bytes;
      connection.waiting.add(this);
      stream.pause();
    } else {
      this.#settings.intake.countRefusal('held');
      this.wind('too many calls are waiting to be read');
    }
    return false;
  }

  #stopWaiting(): boolean {
    this.#settings.memoryBudget.giveBack(this.#unreadBytes);
    this.#unreadBytes = 0;
    return this.#parts.connection.waiting.delete(this);
  }

  #refuse(cause: Problem | Refusal): false {
    if (cause instanceof Problem) this.#settings.intake.countRefusal(reasonOf(cause));
    this.#end(statusOf(cause));
    return false;
  }

  #end(ending: CallStatus): void {
    const { connection, stream, call } = this.#parts;
    this.#status ??= ending;
    this.#stopWaiting();
    this.#stopTimer();
    this.#reader.endMessage();
    this.#reader.feed(NO_BYTES);
    if (this.#batch) connection.queue.abandon(this.#batch);
    this.#batch = undefined;
    if (this.#over) return;
    this.#over = this.#replies.length === 0;
    // Until the last reply is out, whatever else arrives is dropped.
    if (this.#over) call.sendStatus(this.#status);
    else stream.resume();
  }
}
