// POST /v1/ingest/<topic>
import { unescape } from 'node:querystring';
import { DEAD_TOPIC, TOPIC_PATTERN, TOPIC_RULE } from '../../../crds/fields.ts';
import type { HttpSourceSpec } from '../../../crds/connectors/http.ts';
import { Problem } from '../../codec/problem.ts';
import { encodingNamed, parseMediaType } from '../../codec/text/charset.ts';
import { EVENT_TYPE } from '../../codec/text/cloudevent.ts';
import {
  keepWhole,
  type Splitter,
  splitJsonLines,
  splitJsonSequence,
  splitJsonValues,
  splitLines,
} from '../../codec/text/split.ts';
import type { Reply } from '../../net/http/reply.ts';
import type { Caller, Handler, RequestHead, Route } from '../../net/http/route.ts';
import { Label } from '../../record/entry.ts';
import type { Limits } from '../../sdk/context.ts';
import { BATCH_TYPE, BinaryIngestion, handshakeReply, StructuredIngestion } from './cloudevents.ts';
import { CsvIngestion } from './csv-ingestion.ts';
import { type Ingestion, type IngestionOptions, SplitIngestion } from './ingestion.ts';
import { KeptAttributes } from './kept-attributes.ts';

const PREFIX = '/v1/ingest/';
const CONTENT_TYPE_BYTES_MAX = 1024;

interface Format {
  /** Of each record. */
  contentType: string;
  ingestion(options: IngestionOptions): Ingestion;
}

function splitBy(split: Splitter, contentType = 'application/json'): Format {
  return { contentType, ingestion: (options) => new SplitIngestion(options, split) };
}

const JSON_LINES = splitBy(splitJsonLines);
const FORMATS: Record<string, Format> = {
  'application/json': splitBy(splitJsonValues),
  'application/x-ndjson': JSON_LINES,
  'application/ndjson': JSON_LINES,
  'application/jsonl': JSON_LINES,
  'application/x-jsonlines': JSON_LINES,
  'application/jsonlines': JSON_LINES,
  'text/plain': splitBy(splitLines, 'text/plain; charset=utf-8'),
};

const CSV: Format = { contentType: 'application/json', ingestion: (options) => new CsvIngestion(options) };
const EVENTS: Format = { contentType: EVENT_TYPE, ingestion: (options) => new StructuredIngestion(options) };
/** The formats that `decode` adds. */
const DECODED: Record<NonNullable<HttpSourceSpec['decode']>[number], Record<string, Format>> = {
  csv: { 'text/csv': CSV, 'application/csv': CSV, 'text/tab-separated-values': CSV },
  cloudevents: { [EVENT_TYPE]: EVENTS, [BATCH_TYPE]: EVENTS },
  'json-seq': { 'application/json-seq': splitBy(splitJsonSequence) },
};

/** Whether the handler is one that commits a request at once, on whichever thread it runs. */
export function ingestsAtOnce(handler: Handler | undefined): boolean {
  return handler instanceof SplitIngestion;
}

export class IngestRoute implements Route {
  readonly path = PREFIX;
  readonly methods = ['POST'];
  readonly takesBeacons = true;
  readonly takesQueryToken: boolean;
  readonly #takesEvents: boolean;
  readonly #formats: ReadonlyMap<string, Format>;
  readonly #kept: KeptAttributes;
  readonly #limits: Limits;
  /** Senders whose heads differ only in a key or a trace id still share a label. */
  #lastLabel: Label | undefined;

  constructor(spec: HttpSourceSpec, limits: Limits) {
    const { decode = [] } = spec;
    this.#formats = new Map(
      [FORMATS, ...decode.map((name) => DECODED[name])].flatMap(Object.entries<Format>),
    );
    // The CloudEvents webhook specification has a sender choose where it puts its token.
    this.takesQueryToken = this.#takesEvents = decode.includes('cloudevents');
    this.#kept = new KeptAttributes(spec);
    this.#limits = limits;
  }

  plan(head: RequestHead, caller: Caller): Handler<number> {
    const topic = topicOf(head);
    const sentType = head.header('content-type') || 'application/octet-stream';
    if (sentType.length > CONTENT_TYPE_BYTES_MAX) {
      throw new Problem(400, `Content-Type is longer than ${CONTENT_TYPE_BYTES_MAX} bytes`);
    }
    const optionsFor = (contentType: string, encoding?: string): IngestionOptions => ({
      label: this.#label(topic, caller.tokenName ?? topic, contentType),
      attributes: this.#kept.of(head),
      encoding,
      limits: this.#limits,
    });
    const { essence, charset } = parseMediaType(sentType);
    const splits = wantsSplit(head);
    const format = splits ? this.#formats.get(essence) : undefined;
    if (splits && this.#takesEvents && format !== EVENTS && head.header('ce-specversion') !== undefined) {
      return new BinaryIngestion(optionsFor(EVENT_TYPE), head);
    }
    if (!format) return new SplitIngestion(optionsFor(sentType), keepWhole);
    return format.ingestion(optionsFor(format.contentType, encodingNamed(charset)));
  }

  handshake(head: RequestHead): Reply | undefined {
    const origin = this.#takesEvents ? head.header('webhook-request-origin') : undefined;
    return origin === undefined ? undefined : handshakeReply(origin);
  }

  #label(name: string, producer: string, contentType: string): Label {
    const last = this.#lastLabel;
    if (last?.name === name && last.producer === producer && last.contentType === contentType) return last;
    this.#lastLabel = new Label({ name, producer, contentType });
    return this.#lastLabel;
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
