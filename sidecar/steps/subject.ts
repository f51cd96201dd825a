import type { Attributes, Label } from '../record/entry.ts';
import { otlpJson, otlpProtobufSignal } from '../codec/otlp/text.ts';
import { spendOnText } from '../cel/budget.ts';
import { Document } from '../cel/document.ts';
import { headerMap } from '../cel/headers.ts';
import { printJson, tooLarge } from '../cel/json.ts';

export const VARIABLES = { value: 'dyn', key: 'string', headers: 'map<string, string>', topic: 'string' };

export interface Content {
  bytes: Buffer;
  start: number;
  end: number;
  contentType: string;
  tombstone: boolean;
}

function contentOf(bytes: Buffer, contentType: string, bytesMax: number): Content {
  if (bytes.length > bytesMax) throw tooLarge(bytesMax);
  return { bytes, start: 0, end: bytes.length, contentType, tombstone: false };
}

function isJsonType(contentType: string): boolean {
  return contentType === 'application/json' || /^[^;]*[/+-](nd)?json\s*(;|$)/i.test(contentType);
}

/** A record between two steps. It never changes, and its getters are the variables of an expression. */
export class Subject {
  readonly content: Content;
  readonly topic: string;
  /** The label that the record arrived with. */
  readonly origin: Label;
  readonly attributes: Attributes;
  #document: Document | undefined;
  #key: string | undefined;
  #headers: Map<string, string> | undefined;

  constructor(content: Content, topic: string, origin: Label, attributes: Attributes) {
    this.content = content;
    this.topic = topic;
    this.origin = origin;
    this.attributes = attributes;
  }

  get value(): Document | null {
    const { bytes, start, end, contentType, tombstone } = this.content;
    if (tombstone) return null;
    if (this.#document) return this.#document;
    const json = this.#otlpJson();
    this.#document = json
      ? new Document(json, 0, json.length, true)
      : new Document(bytes, start, end, isJsonType(contentType));
    return this.#document;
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

  routedTo(topic: string, bytesMax: number): Subject {
    const { contentType } = this.content;
    if (otlpProtobufSignal(topic, contentType) === otlpProtobufSignal(this.topic, contentType)) {
      const routed = new Subject(this.content, topic, this.origin, this.attributes);
      routed.#document = this.#document;
      return routed;
    }
    // Only its topic says how to read an export in protobuf, so one that leaves takes its JSON form.
    const json = this.#otlpJson();
    const content = json ? contentOf(json, 'application/json', bytesMax) : this.content;
    return new Subject(content, topic, this.origin, this.attributes);
  }

  /** The result is encoded at once, so that the next step sees just what a replay of it would. */
  rewrittenAs(result: unknown, bytesMax: number): Subject {
    let content: Content;
    if (result instanceof Uint8Array) {
      content = contentOf(Buffer.from(result), 'application/octet-stream', bytesMax);
    } else if (typeof result === 'string' && !isJsonType(this.content.contentType) && !this.value?.isJson) {
      content = contentOf(Buffer.from(result), 'text/plain', bytesMax);
    } else {
      content = contentOf(printJson(result, bytesMax), 'application/json', bytesMax);
    }
    return new Subject(content, this.topic, this.origin, this.attributes);
  }

  #otlpJson(): Buffer | undefined {
    const { bytes, start, end, contentType, tombstone } = this.content;
    const signal = tombstone ? undefined : otlpProtobufSignal(this.topic, contentType);
    if (!signal) return undefined;
    const view = otlpJson(signal, bytes, start, end);
    if (!view) throw new Error('the OTLP export is malformed, or too large as JSON');
    return Buffer.from(view);
  }
}
