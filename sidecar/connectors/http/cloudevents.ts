// CloudEvents in any of HTTP's three modes. Each is stored as one event in the JSON format, so that its
// attributes go with it through every step and sink.
import { isUtf8 } from 'node:buffer';
import { Problem, problemAt } from '../../codec/problem.ts';
import { parseMediaType } from '../../codec/text/charset.ts';
import { isJson, keepWhole, splitJson } from '../../codec/text/split.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Exchange, RequestHead } from '../../net/http/route.ts';
import type { Header } from '../../record/entry.ts';
import { Ingestion, type IngestionOptions } from './ingestion.ts';
import { scanValue, skipSpace } from '../../codec/text/json-scanner.ts';

export const EVENT_TYPE = 'application/cloudevents+json';
export const BATCH_TYPE = 'application/cloudevents-batch+json';
/** Kafka has no content type of its own, and its consumers look for this header. */
const TYPE_HEADER: Header = ['content-type', Buffer.from(EVENT_TYPE)];
const REQUIRED = ['specversion', 'id', 'source', 'type'];
const KEY_ATTRIBUTE = 'partitionkey';
const ATTRIBUTE_HEADER = /^ce-([a-z0-9]+)$/;
const OPEN_OBJECT = 0x7b;
const QUOTE = 0x22;

type EventAttributes = Record<string, string | undefined>;

/** The answer to a sender that asks, by OPTIONS, whether it may deliver here. */
export function handshakeReply(origin: string): Reply {
  if (!/^[!-~]{1,300}$/.test(origin))
    throw new Problem(400, 'expected a host name in WebHook-Request-Origin');
  return new Reply(200, {
    allow: 'POST, OPTIONS',
    'webhook-allowed-origin': origin,
    'webhook-allowed-rate': '*',
  });
}

function missingAttribute(attributes: EventAttributes): string | undefined {
  return REQUIRED.find((name) => !attributes[name]);
}

abstract class EventIngestion extends Ingestion {
  /** `Weir-Key` counts for more than the event's own key. */
  protected addEvent({ batch }: Exchange<number>, event: Buffer, partitionKey: string | undefined): void {
    const kept = this.attributes?.headers?.filter(([name]) => name !== TYPE_HEADER[0]) ?? [];
    const key = this.attributes?.key ?? (partitionKey ? Buffer.from(partitionKey) : undefined);
    if (batch.length === 0)
      batch.beginRun(this.label, { key: this.attributes?.key, headers: [...kept, TYPE_HEADER] });
    batch.addRecord(
      event,
      key === this.attributes?.key ? undefined : { key, headers: [...kept, TYPE_HEADER] },
    );
  }
}

/** One event in JSON, or an array of them. Their bytes stay as they came. */
export class StructuredIngestion extends EventIngestion {
  protected override store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void {
    const add = (_: Buffer, eventStart: number, eventEnd: number): void => {
      const event = bytes.subarray(eventStart, eventEnd);
      const attributes = attributesIn(event);
      const missing = missingAttribute(attributes);
      if (missing) throw problemAt(400, `the CloudEvent has no "${missing}"`, bytes, start, eventStart);
      this.addEvent(exchange, event, attributes[KEY_ATTRIBUTE]);
    };
    splitJson(bytes, start, end, { add }, this.limits.recordBytes);
    this.finish(exchange);
  }
}

/** The members of valid JSON that Weir needs, without building its data. */
function attributesIn(event: Buffer): EventAttributes {
  const attributes: EventAttributes = {};
  const end = event.length;
  if (event[0] !== OPEN_OBJECT) return attributes;
  for (let at = skipSpace(event, 1, end); event[at] === QUOTE; ) {
    const nameEnd = scanValue(event, at, end);
    const valueStart = skipSpace(event, skipSpace(event, nameEnd, end) + 1, end);
    const valueEnd = scanValue(event, valueStart, end);
    const name: string = JSON.parse(event.toString('utf8', at, nameEnd));
    if (event[valueStart] === QUOTE && (name === KEY_ATTRIBUTE || REQUIRED.includes(name))) {
      attributes[name] = JSON.parse(event.toString('utf8', valueStart, valueEnd));
    }
    at = skipSpace(event, skipSpace(event, valueEnd, end) + 1, end);
  }
  return attributes;
}

/** The attributes are `ce-` headers, and the body is the event's data. */
export class BinaryIngestion extends EventIngestion {
  readonly #attributes: EventAttributes = {};

  constructor(options: IngestionOptions, head: RequestHead) {
    super(options);
    for (let index = 0; index < head.headers.length; index += 2) {
      const name = ATTRIBUTE_HEADER.exec(head.headers[index])?.[1];
      if (name && name !== 'data') this.#attributes[name] = decodeAttribute(head.headers[index + 1]);
    }
    this.#attributes.datacontenttype = head.header('content-type');
    const missing = missingAttribute(this.#attributes);
    if (missing) throw new Problem(400, `the CloudEvent has no ce-${missing} header`);
  }

  protected override store(exchange: Exchange<number>, bytes: Buffer, start: number, end: number): void {
    const { recordBytes } = this.limits;
    // Before it is encoded as well as after, so that no larger text is ever built.
    keepWhole(bytes, start, end, { add() {} }, recordBytes);
    const opening = Buffer.from(JSON.stringify(this.#attributes).slice(0, -1));
    const event = Buffer.concat([opening, ...this.#dataMember(bytes.subarray(start, end)), Buffer.from('}')]);
    const add = (): void => this.addEvent(exchange, event, this.#attributes[KEY_ATTRIBUTE]);
    keepWhole(event, 0, event.length, { add }, recordBytes);
    this.finish(exchange);
  }

  #dataMember(data: Buffer): Buffer[] {
    if (data.length === 0) return [];
    const { essence, charset = 'utf-8' } = parseMediaType(this.#attributes.datacontenttype ?? '');
    if (/[/+]json$/.test(essence) && isJson(data)) return [Buffer.from(',"data":'), data];
    const isText = /^text\/(?!json)|[/+]xml$/.test(essence) && /^utf-?8$/i.test(charset) && isUtf8(data);
    const member = isText
      ? `"data":${JSON.stringify(data.toString())}`
      : `"data_base64":"${data.toString('base64')}"`;
    return [Buffer.from(`,${member}`)];
  }
}

/** The binding percent-encodes a value, but many senders do not: what does not decode stays as it is. */
function decodeAttribute(sent: string): string {
  const bytes = Buffer.from(sent, 'latin1');
  const text = isUtf8(bytes) ? bytes.toString() : sent;
  const unquoted = /^".*"$/s.test(text) ? text.slice(1, -1).replace(/\\(.)/gs, '$1') : text;
  try {
    return decodeURIComponent(unquoted);
  } catch {
    return unquoted;
  }
}
