// One request's body, from its bytes to the answer.
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { convertToUtf8, detectEncoding, UTF8 } from '../../codec/text/charset.ts';
import { hasByteOrderMark, type Splitter } from '../../codec/text/split.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Exchange, Handler } from '../../net/http/route.ts';
import type { Attributes, Label } from '../../record/entry.ts';
import type { Limits } from '../../sdk/context.ts';

/** Replies for fewer records than this are kept. */
const KEPT_REPLIES = 1025;
/** Room for a run's header and for the lengths of its records, as a share of the body. */
const OVERHEAD_BYTES = 128;
const OVERHEAD_SHIFT = 5;

const replies = Array.from<Reply | undefined>({ length: KEPT_REPLIES });

function acceptedReply(count: number): Reply {
  const reply =
    replies[count] ?? new Reply(200, { 'content-type': 'application/json' }, `{"accepted":${count}}`);
  if (count < KEPT_REPLIES) replies[count] = reply;
  return reply;
}

export interface IngestionOptions {
  label: Label;
  attributes: Attributes | undefined;
  /** As declared; undefined for a body that is not read as text. */
  encoding: string | undefined;
  limits: Limits;
}

/** The exchange's state is the number of records. */
export abstract class Ingestion implements Handler<number> {
  readonly producer: string;
  protected readonly label: Label;
  protected readonly attributes: Attributes | undefined;
  protected readonly limits: Limits;
  readonly #encoding: string | undefined;

  constructor({ label, attributes, encoding, limits }: IngestionOptions) {
    this.producer = label.producer;
    this.label = label;
    this.attributes = attributes;
    this.limits = limits;
    this.#encoding = encoding;
  }

  serve(exchange: Exchange<number>, body: Buffer, start: number, end: number): void {
    const encoding = this.#encoding && detectEncoding(body, start, end, this.#encoding);
    if (encoding === undefined) this.store(exchange, body, start, end);
    else if (encoding === UTF8)
      this.store(exchange, body, hasByteOrderMark(body, start, end) ? start + 3 : start, end);
    else this.#storeConverted(exchange, body.subarray(start, end), encoding);
  }

  settle(exchange: Exchange<number>, refusal: Refusal | undefined): void {
    if (refusal) exchange.refuse(refusal);
    else exchange.reply(acceptedReply(exchange.state));
  }

  /** Fills the batch and calls `finish`, now or later. The bytes are valid only during the call. */
  protected abstract store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void;

  protected finish(exchange: Exchange<number>): void {
    exchange.state = exchange.batch.recordCount;
    if (exchange.state > 0) exchange.commit();
    else exchange.reply(acceptedReply(0));
  }

  #storeConverted(exchange: Exchange<number>, text: Buffer, encoding: string): void {
    const converted = new ByteBuffer();
    try {
      converted.resize(text.length);
      convertToUtf8(text, encoding, converted, this.limits.requestBytes);
      this.store(exchange, converted.bytes, 0, converted.length);
    } finally {
      converted.release();
    }
  }
}

/** Records that are stretches of the body, as they came. */
export class SplitIngestion extends Ingestion {
  readonly #split: Splitter;

  constructor(options: IngestionOptions, split: Splitter) {
    super(options);
    this.#split = split;
  }

  protected override store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void {
    const { batch } = exchange;
    batch.ensure(end - start + ((end - start) >>> OVERHEAD_SHIFT) + OVERHEAD_BYTES);
    batch.beginRun(this.label, this.attributes);
    this.#split(bytes, start, end, batch, this.limits.recordBytes);
    this.finish(exchange);
  }
}
