// A record as the variables of an expression: the same in a step, a column and a search.
import { otlpJson, otlpProtobufSignal } from '../codec/otlp/text.ts';
import type { Attributes, LogRecord } from '../record/entry.ts';
import { NO_BYTES } from '../base/bytes.ts';
import { spendOnText } from './budget.ts';
import { Document } from './document.ts';
import { headerMap } from './headers.ts';

export const RECORD_VARIABLES = {
  value: 'dyn',
  key: 'string',
  headers: 'map<string, string>',
  topic: 'string',
  receivedAt: 'google.protobuf.Timestamp',
};

export interface Content {
  bytes: Buffer;
  start: number;
  end: number;
  contentType: string;
  tombstone: boolean;
}

let lastContentType = 'application/json';
let wasJson = true;

export function isJsonType(contentType: string): boolean {
  if (contentType !== lastContentType) {
    lastContentType = contentType;
    wasJson = /^[^;]*[/+-](nd)?json\s*(;|$)/i.test(contentType);
  }
  return wasJson;
}

/** Each variable is read when an expression first asks for it, and then kept. */
export class RecordBindings {
  readonly content: Content;
  readonly topic: string;
  readonly attributes: Attributes;
  readonly receivedAtMs: number;
  protected document: Document | undefined;
  #key: string | undefined;
  #headers: Map<string, string> | undefined;

  constructor(content: Content, topic: string, attributes: Attributes, receivedAtMs: number) {
    this.content = content;
    this.topic = topic;
    this.attributes = attributes;
    this.receivedAtMs = receivedAtMs;
  }

  get value(): Document | null {
    if (this.document) return this.document;
    const { bytes, start, end, contentType, tombstone } = this.content;
    if (tombstone) return null;
    const json = this.otlpJson();
    this.document = json
      ? new Document(json, 0, json.length, true)
      : new Document(bytes, start, end, isJsonType(contentType));
    return this.document;
  }

  get key(): string {
    if (this.#key === undefined) {
      spendOnText(this.attributes.key?.length ?? 0);
      this.#key = this.attributes.key?.toString() ?? '';
    }
    return this.#key;
  }

  get headers(): Map<string, string> {
    this.#headers ??= headerMap(
      (this.attributes.headers ?? []).map(([name, value]) => {
        spendOnText(name.length + (value?.length ?? 0) + 64);
        return [name, value?.toString() ?? ''];
      }),
    );
    return this.#headers;
  }

  get receivedAt(): Date {
    return new Date(this.receivedAtMs);
  }

  /** The JSON form of an OTLP export in protobuf; undefined for any other record. */
  protected otlpJson(): Buffer | undefined {
    const { bytes, start, end, contentType, tombstone } = this.content;
    const signal = tombstone ? undefined : otlpProtobufSignal(this.topic, contentType);
    if (!signal) return undefined;
    const view = otlpJson(signal, bytes, start, end);
    if (!view) throw new Error('the OTLP export is malformed, or too large as JSON');
    return Buffer.from(view);
  }
}

/** For expressions compiled with `RECORD_VARIABLES`. It lasts as long as the record's buffers do. */
export function recordBindings(record: LogRecord): RecordBindings {
  const bytes = record.value ?? NO_BYTES;
  const content = {
    bytes,
    start: 0,
    end: bytes.length,
    contentType: record.contentType,
    tombstone: !record.value,
  };
  return new RecordBindings(content, record.label.name, record, record.receivedAtMs);
}
