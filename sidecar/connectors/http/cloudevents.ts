// CloudEvents in any of HTTP's three modes. Each is stored as one event in the JSON format, so that its
// attributes go with it through every step and sink.
import { isUtf8 } from 'node:buffer';
import { formatBytes } from '../../../crds/units.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem, problemAt } from '../../codec/problem.ts';
import { parseMediaType } from '../../codec/text/charset.ts';
import {
  attributesIn,
  EVENT_TYPE,
  type EventAttributes,
  KEY_ATTRIBUTE,
  missingAttribute,
} from '../../codec/text/cloudevent.ts';
import { isJson, keepWhole, splitJson } from '../../codec/text/split.ts';
import { Reply } from '../../net/http/reply.ts';
import type { Exchange, RequestHead } from '../../net/http/route.ts';
import type { Header } from '../../record/entry.ts';
import { Ingestion, type IngestionOptions } from './ingestion.ts';

export const BATCH_TYPE = 'application/cloudevents-batch+json';
/** Kafka has no content type of its own, and its consumers look for this header. */
const TYPE_HEADER: Header = ['content-type', Buffer.from(EVENT_TYPE)];
/** Data is encoded in pieces, since large strings are freed late. Base64 needs a multiple of three. */
const PIECE_BYTES = 12 * 1024;
const ATTRIBUTE_HEADER = /^ce-([a-z0-9]+)$/;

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
    const { batch } = exchange;
    const { recordBytes, requestBytes } = this.limits;
    let addedBytes = 0;
    const add = (_: Buffer, eventStart: number, eventEnd: number): void => {
      const event = bytes.subarray(eventStart, eventEnd);
      const attributes = attributesIn(event);
      const missing = missingAttribute(attributes);
      if (missing) throw problemAt(400, `the CloudEvent has no "${missing}"`, bytes, start, eventStart);
      const lengthBefore = batch.length;
      this.addEvent(exchange, event, attributes[KEY_ATTRIBUTE]);
      // An event with a key of its own also has its own copy of the request's kept headers.
      addedBytes += batch.length - lengthBefore - event.length;
      if (addedBytes > requestBytes) {
        const limit = `limits.requestBytes (${formatBytes(requestBytes)})`;
        throw new Problem(413, `the events' keys and kept headers are together larger than ${limit}`);
      }
    };
    splitJson(bytes, start, end, { add }, recordBytes);
    const refusal = batch.reserve(addedBytes);
    if (refusal) exchange.refuse(refusal);
    else this.finish(exchange);
  }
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
    const event = new ByteBuffer();
    try {
      const opening = Buffer.from(JSON.stringify(this.#attributes).slice(0, -1));
      event.append(opening, 0, opening.length);
      if (end > start) this.#addData(event, bytes.subarray(start, end));
      event.addText('}');
      this.#checkSize(event.view());
      // Encoded, the data can be several times the body that was reserved for.
      const refusal = exchange.batch.reserve(event.length - (end - start));
      if (refusal) return exchange.refuse(refusal);
      this.addEvent(exchange, event.view(), this.#attributes[KEY_ATTRIBUTE]);
    } finally {
      event.release();
    }
    this.finish(exchange);
  }

  #addData(event: ByteBuffer, data: Buffer): void {
    this.#checkSize(data);
    const { essence, charset = 'utf-8' } = parseMediaType(this.#attributes.datacontenttype ?? '');
    if (/[/+]json$/.test(essence) && isJson(data)) {
      event.addText(',"data":');
      return event.append(data, 0, data.length);
    }
    const isText = /^text\/(?!json)|[/+]xml$/.test(essence) && /^utf-?8$/i.test(charset) && isUtf8(data);
    event.addText(isText ? ',"data":"' : ',"data_base64":"');
    event.ensure(Math.ceil((data.length * 4) / 3) + 8);
    for (let at = 0; at < data.length; at += PIECE_BYTES) {
      // JSON escapes only ASCII, so UTF-8 can be cut anywhere, and passes byte for byte.
      const piece = data.toString(isText ? 'latin1' : 'base64', at, at + PIECE_BYTES);
      event.addText(isText ? JSON.stringify(piece).slice(1, -1) : piece);
      this.#checkSize(event.view());
    }
    event.addText('"');
  }

  #checkSize(bytes: Buffer): void {
    keepWhole(bytes, 0, bytes.length, { add() {} }, this.limits.recordBytes);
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
