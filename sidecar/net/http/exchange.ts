// One request, from admission to its answer. Both lanes drive it; routes see it as an Exchange.
import type { Writable } from 'node:stream';
import { formatBytes } from '../../../crds/units.ts';
import type { ConnectionQueue, WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { NO_BYTES } from '../../base/bytes.ts';
import { decompress } from '../../codec/compression/decompress.ts';
import { gunzipSmall } from '../../codec/compression/small-gzip.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem } from '../../codec/problem.ts';
import { type LaneContext, RETRY_SOON } from './lane-context.ts';
import { problemReply, type Reply, type ReplyHeaders } from './reply.ts';
import type { Exchange, SocketHome } from './route.ts';
import type { Plan } from './router.ts';

export const UNKNOWN_LENGTH = -1;

/** What a body of unknown length, or from an unknown sender, reserves at first. */
const FIRST_RESERVATION_BYTES = 16 * 1024;
/** Reads are refused while slow clients leave this much of earlier answers untaken. */
const UNSENT_BYTES_MAX = 32 * 1024 * 1024;
const SPARE_EXCHANGES_MAX = 8192;
const BUSY = new Problem(503, 'too many answers are waiting for slow readers', RETRY_SOON);
const ALREADY_REFUSED = new Problem(503, 'the request has been refused');

const REFUSAL_STATUS = { held: 503, overShare: 429, tooLarge: 413, timeout: 503, failed: 503 };
const REASONS: Record<number, string> = {
  401: 'unauthorized',
  403: 'forbidden',
  408: 'slowClient',
  413: 'tooLarge',
  431: 'tooLarge',
  500: 'failed',
  503: 'held',
};

export function refusalReason(problem: Problem): string {
  return REASONS[problem.status] ?? 'badRequest';
}

/** What an exchange needs of its connection. */
interface ExchangeOwner {
  readonly context: LaneContext;
  readonly home: SocketHome | undefined;
  queue(): ConnectionQueue<LaneExchange>;
  advanced(exchange: LaneExchange): void;
  takeSocket(exchange: LaneExchange): number;
  openStream(exchange: LaneExchange, status: number, headers: ReplyHeaders): Writable;
}

/** Linked by `next`, so that a stream of writes allocates nothing. */
let spare: LaneExchange | undefined;
let spareCount = 0;

export class LaneExchange implements Exchange {
  state: unknown;
  stage: 'reading' | 'serving' | 'committed' | 'answered' = 'reading';
  plan!: Plan;
  /** The connection closes after this answer. */
  last = false;
  /** The route has been told that nobody may be waiting. */
  cancelled = false;
  /** Undefined when the socket or a stream was taken in its place. */
  answer: Reply | undefined;
  varyingValue = '';
  /** The connection's next request, on a lane that queues its own answers. */
  next: LaneExchange | undefined;
  #connection!: ExchangeOwner;
  #declaredBytes = 0;
  #wasCommitted = false;
  #batch: WriteBatch | undefined;
  #gathered: ByteBuffer | undefined;
  #reservedBytes = 0;
  #receivedBytes = 0;

  static take(connection: ExchangeOwner, plan: Plan, declaredBytes: number): LaneExchange {
    const exchange = spare ?? new LaneExchange();
    if (spare) spareCount--;
    spare = exchange.next;
    exchange.next = undefined;
    exchange.#connection = connection;
    exchange.plan = plan;
    exchange.#declaredBytes = declaredBytes;
    return exchange;
  }

  /** Once its answer is encoded. Only a settled write is reused: a read's route may still hold its own. */
  recycle(): void {
    if (!this.#wasCommitted || spareCount >= SPARE_EXCHANGES_MAX) return;
    this.stage = 'reading';
    this.state = this.answer = undefined;
    this.last = this.cancelled = this.#wasCommitted = false;
    this.varyingValue = '';
    this.#reservedBytes = this.#receivedBytes = 0;
    // A spare must not keep a closed connection, or a head, alive.
    this.#connection = this.plan = undefined as never;
    this.next = spare;
    spare = this as LaneExchange;
    spareCount++;
  }

  get batch(): WriteBatch {
    if (!this.#batch) throw new Error('the request has no open batch');
    return this.#batch;
  }

  get home(): SocketHome | undefined {
    return this.#connection.home;
  }

  /** Reserves the body's bytes before any is read. After a refusal, the lane drops the body. */
  admit(): void {
    const { handler, problem } = this.plan;
    if (problem) this.refuse(problem);
    else if (this.#declaredBytes > this.#connection.context.limits.requestBytes) this.#refuseTooLarge();
    else if (handler?.producer !== undefined) {
      const bytes = this.#declaredBytes === UNKNOWN_LENGTH ? FIRST_RESERVATION_BYTES : this.#declaredBytes;
      this.#open(handler.isUnverified ? Math.min(bytes, FIRST_RESERVATION_BYTES) : bytes);
    } else if (this.#connection.context.unsentBytes > UNSENT_BYTES_MAX) this.refuse(BUSY);
  }

  /** Takes a part of the body. */
  receive(bytes: Buffer, start: number, end: number): void {
    if (this.stage !== 'reading') return;
    this.#receivedBytes += end - start;
    if (this.#receivedBytes > this.#connection.context.limits.requestBytes) return this.#refuseTooLarge();
    if (!this.#batch || !this.#reserveUpTo(this.#receivedBytes)) return;
    if (!this.#gathered) {
      this.#gathered = new ByteBuffer();
      this.#gathered.resize(this.#reservedBytes);
    }
    this.#gathered.append(bytes, start, end);
  }

  /** Serves what `receive` has gathered. */
  finish(): void {
    const gathered = this.#gathered;
    this.#gathered = undefined;
    this.serve(gathered?.bytes ?? NO_BYTES, 0, gathered?.length ?? 0);
    gathered?.release();
  }

  /** Serves a whole body from where it lies. */
  serve(bytes: Buffer, start: number, end: number): void {
    const { handler, codings } = this.plan;
    if (this.stage !== 'reading' || !handler) return;
    if (this.#batch && !this.#reserveUpTo(end - start)) return;
    this.stage = 'serving';
    try {
      if (!this.#batch) handler.serve(this, NO_BYTES, 0, 0);
      else if (codings.length === 0) handler.serve(this, bytes, start, end);
      else {
        const body = this.#decompress(bytes.subarray(start, end));
        handler.serve(this, body, 0, body.length);
      }
    } catch (error) {
      const problem = this.#connection.context.router.toProblem(error);
      if (this.stage === 'serving') this.refuse(problem);
    }
  }

  /**
   * Gives back the part of the reservation that a slow body has not filled, so that a promise of bytes
   * cannot keep other clients out. The rest is reserved as it comes.
   */
  shrinkReservation(): void {
    const keptBytes = Math.max(this.#receivedBytes, 1);
    if (this.stage !== 'reading' || !this.#batch || this.#reservedBytes <= keptBytes) return;
    this.#abandon();
    this.#gathered?.resize(keptBytes);
    this.#open(keptBytes);
  }

  /** No more of the request will come, or nobody waits for its answer. */
  interrupt(problem: Problem): void {
    if (this.stage === 'reading') this.refuse(problem);
    else if (this.stage === 'serving' && !this.cancelled) {
      this.cancelled = true;
      this.plan.handler?.cancel?.(this);
    }
  }

  commit(): void {
    const batch = this.batch;
    this.#batch = undefined;
    this.stage = 'committed';
    this.#wasCommitted = true;
    this.#connection.queue().push(batch, this);
    this.#connection.advanced(this);
  }

  reply(reply: Reply, value = ''): void {
    if (this.stage === 'answered') return reply.release?.();
    // The rest of such a body could be endless, so it is not read to its end.
    if (this.stage === 'reading' && this.#declaredBytes === UNKNOWN_LENGTH) this.last = true;
    this.answer = reply;
    this.varyingValue = value;
    this.#answered();
  }

  refuse(cause: Problem | Refusal): void {
    const { route, head } = this.plan;
    if (cause instanceof Problem) {
      // The intake counts its own refusals.
      this.#connection.context.intake.countRefusal(refusalReason(cause));
      return this.reply(route?.describe?.(cause, head) ?? problemReply(cause));
    }
    const { problem, reply } = answerTo(cause);
    this.reply(route?.describe?.(problem, head) ?? reply);
  }

  takeSocket(): number {
    const fd = this.#connection.takeSocket(this);
    if (fd >= 0) this.stage = 'answered';
    return fd;
  }

  openStream(status: number, headers: ReplyHeaders): Writable {
    const stream = this.#connection.openStream(this, status, headers);
    this.#answered();
    return stream;
  }

  #decompress(compressed: Buffer): Buffer {
    const reserve = (bytes: number): void => {
      if (!this.#reserveUpTo(bytes)) throw ALREADY_REFUSED;
    };
    const { requestBytes } = this.#connection.context.limits;
    const { codings } = this.plan;
    const small = codings.length === 1 && codings[0] === 'gzip' && gunzipSmall(compressed, requestBytes);
    const body =
      small ||
      codings.reduce((bytes, coding) => decompress(bytes, coding, requestBytes, reserve), compressed);
    reserve(body.length);
    return body;
  }

  #answered(): void {
    this.#abandon();
    this.#gathered?.release();
    this.#gathered = undefined;
    this.stage = 'answered';
    this.#connection.advanced(this);
  }

  #open(bytes: number): void {
    const queue = this.#connection.queue();
    this.#batch = queue.open(this.plan.handler?.producer ?? '', bytes);
    this.#reservedBytes = bytes;
    if (!this.#batch) this.refuse(queue.refusal);
  }

  #reserveUpTo(bytes: number): boolean {
    if (bytes <= this.#reservedBytes) return true;
    const refusal = this.batch.reserve(bytes - this.#reservedBytes);
    this.#reservedBytes = bytes;
    if (refusal) this.refuse(refusal);
    return !refusal;
  }

  #abandon(): void {
    if (this.#batch) this.#connection.queue().abandon(this.#batch);
    this.#batch = undefined;
  }

  #refuseTooLarge(): void {
    const limit = formatBytes(this.#connection.context.limits.requestBytes);
    this.refuse(new Problem(413, `the body is larger than limits.requestBytes (${limit})`));
  }
}

/** Under overload, each connection may keep hundreds of these behind one request that waits for the disk. */
const answers = new WeakMap<Refusal, { problem: Problem; reply: Reply }>();

function answerTo(refusal: Refusal): { problem: Problem; reply: Reply } {
  let answer = answers.get(refusal);
  if (!answer) {
    const problem = problemOf(refusal);
    answer = { problem, reply: problemReply(problem) };
    answers.set(refusal, answer);
  }
  return answer;
}

function problemOf({ code, message, retryAfterSeconds }: Refusal): Problem {
  const headers = code === 'tooLarge' ? undefined : { 'retry-after': `${retryAfterSeconds}` };
  return new Problem(REFUSAL_STATUS[code], message, headers && { headers });
}
