// POST /v1/ingest/<topic>
import { unescape } from 'node:querystring';
import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../../crds/fields.ts';
import type { Limits } from '../../sdk/context.ts';
import type { WriteBatch } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { type Attributes, type Header, Label } from '../../record/entry.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem } from '../../codec/problem.ts';
import {
  hasByteOrderMark,
  keepWhole,
  type Splitter,
  splitJson,
  splitJsonLines,
  splitLines,
} from '../../codec/text/split.ts';
import {
  convertToUtf8,
  detectEncoding,
  encodingNamed,
  parseMediaType,
  UTF8,
} from '../../codec/text/charset.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Caller, Exchange, Handler, RequestHead, Route } from '../../net/http/route.ts';

const PREFIX = '/v1/ingest/';
const CONTENT_TYPE_BYTES_MAX = 1024;
/** Replies for fewer records than this are kept. */
const KEPT_REPLIES = 1025;
/** Room for a run's header and for the lengths of its records, as a share of the body. */
const OVERHEAD_BYTES = 128;
const OVERHEAD_SHIFT = 5;

interface Format {
  split: Splitter;
  /** Of each record. */
  contentType: string;
}

const JSON_LINES: Format = { split: splitJsonLines, contentType: 'application/json' };
const FORMATS = new Map<string, Format>([
  ['application/json', { split: splitJson, contentType: 'application/json' }],
  ['application/x-ndjson', JSON_LINES],
  ['application/ndjson', JSON_LINES],
  ['application/jsonl', JSON_LINES],
  ['application/x-jsonlines', JSON_LINES],
  ['application/jsonlines', JSON_LINES],
  ['text/plain', { split: splitLines, contentType: 'text/plain; charset=utf-8' }],
]);

const replies = Array.from<Reply | undefined>({ length: KEPT_REPLIES });

function acceptedReply(count: number): Reply {
  const reply =
    replies[count] ?? new Reply(200, { 'content-type': 'application/json' }, `{"accepted":${count}}`);
  if (count < KEPT_REPLIES) replies[count] = reply;
  return reply;
}

export class IngestRoute implements Route {
  readonly path = PREFIX;
  readonly methods = ['POST'];
  readonly #keptHeaders: ReadonlySet<string>;
  readonly #limits: Limits;
  /** Senders whose heads differ only in a key or a trace id still share a label. */
  #lastLabel: Label | undefined;

  constructor(keepHeaders: readonly string[] | undefined, limits: Limits) {
    this.#keptHeaders = new Set(keepHeaders?.map((name) => name.toLowerCase()));
    this.#limits = limits;
  }

  plan(head: RequestHead, caller: Caller): Handler<number> {
    const topic = topicOf(head);
    const sentType = head.header('content-type') || 'application/octet-stream';
    if (sentType.length > CONTENT_TYPE_BYTES_MAX) {
      throw new Problem(400, `Content-Type is longer than ${CONTENT_TYPE_BYTES_MAX} bytes`);
    }
    const { essence, charset } = parseMediaType(sentType);
    const format = wantsSplit(head) ? FORMATS.get(essence) : undefined;
    return new Ingestion(
      this.#label(topic, caller.tokenName ?? topic, format?.contentType ?? sentType),
      this.#attributesOf(head),
      format?.split ?? keepWhole,
      format && encodingNamed(charset),
      this.#limits,
    );
  }

  #label(name: string, producer: string, contentType: string): Label {
    const last = this.#lastLabel;
    if (last?.name === name && last.producer === producer && last.contentType === contentType) return last;
    this.#lastLabel = new Label({ name, producer, contentType });
    return this.#lastLabel;
  }

  #attributesOf({ headers: sent }: RequestHead): Attributes | undefined {
    let key: Buffer | undefined;
    const headers: Header[] = [];
    for (let index = 0; index < sent.length; index += 2) {
      const name = sent[index];
      if (this.#keptHeaders.has(name)) headers.push([name, Buffer.from(sent[index + 1], 'latin1')]);
      if (name !== 'weir-key' || sent[index + 1] === '') continue;
      if (key) throw new Problem(400, 'the request has more than one Weir-Key');
      key = Buffer.from(sent[index + 1], 'latin1');
    }
    return key || headers.length > 0 ? { key, headers } : undefined;
  }
}

/** The exchange's state is the number of records. */
class Ingestion implements Handler<number> {
  readonly producer: string;
  readonly #label: Label;
  readonly #attributes: Attributes | undefined;
  readonly #split: Splitter;
  /** As declared; undefined for a body that is not read as text. */
  readonly #encoding: string | undefined;
  readonly #limits: Limits;

  constructor(
    label: Label,
    attributes: Attributes | undefined,
    split: Splitter,
    encoding: string | undefined,
    limits: Limits,
  ) {
    this.producer = label.producer;
    this.#label = label;
    this.#attributes = attributes;
    this.#split = split;
    this.#encoding = encoding;
    this.#limits = limits;
  }

  serve(exchange: Exchange<number>, body: Buffer, start: number, end: number): void {
    const { batch } = exchange;
    const encoding = this.#encoding && detectEncoding(body, start, end, this.#encoding);
    if (encoding === undefined) this.#fill(batch, body, start, end);
    else if (encoding === UTF8)
      this.#fill(batch, body, hasByteOrderMark(body, start, end) ? start + 3 : start, end);
    else this.#fillConverted(batch, body.subarray(start, end), encoding);
    exchange.state = batch.recordCount;
    if (batch.recordCount > 0) exchange.commit();
    else exchange.reply(acceptedReply(0));
  }

  settle(exchange: Exchange<number>, refusal: Refusal | undefined): void {
    if (refusal) exchange.refuse(refusal);
    else exchange.reply(acceptedReply(exchange.state));
  }

  #fill(batch: WriteBatch, bytes: Buffer, start: number, end: number): void {
    batch.ensure(end - start + ((end - start) >>> OVERHEAD_SHIFT) + OVERHEAD_BYTES);
    batch.beginRun(this.#label, this.#attributes);
    this.#split(bytes, start, end, batch, this.#limits.recordBytes);
  }

  #fillConverted(batch: WriteBatch, text: Buffer, encoding: string): void {
    const converted = new ByteBuffer();
    try {
      converted.resize(text.length);
      convertToUtf8(text, encoding, converted, this.#limits.requestBytes);
      this.#fill(batch, converted.bytes, 0, converted.length);
    } finally {
      converted.release();
    }
  }
}

function topicOf({ path }: RequestHead): string {
  const sent = path.slice(PREFIX.length);
  const topic = sent.includes('%') ? unescape(sent) : sent;
  if (!TOPIC_PATTERN.test(topic))
    throw new Problem(400, `expected a topic name after ${PREFIX}: ${TOPIC_RULE}`);
  if (topic === DEAD_TOPIC)
    throw new Problem(400, `the topic ${DEAD_TOPIC} holds dead letters: clients cannot write to it`);
  return topic;
}

function wantsSplit(head: RequestHead): boolean {
  const split = head.target === head.path ? null : head.query.get('split');
  if (split === null || /^(true|1)$/i.test(split)) return true;
  if (/^(false|0)$/i.test(split)) return false;
  throw new Problem(400, 'expected split=true or split=false');
}
