import { printJson, tooLarge } from '../cel/json.ts';
import { type Content, isJsonType, RecordBindings } from '../cel/record.ts';
import { SplicedJson } from '../cel/splice.ts';
import { otlpProtobufSignal } from '../codec/otlp/text.ts';
import { attributesIn, EVENT_TYPE, missingAttribute } from '../codec/text/cloudevent.ts';
import type { Attributes, Label } from '../record/entry.ts';

function contentOf(bytes: Buffer, contentType: string, bytesMax: number): Content {
  if (bytes.length > bytesMax) throw tooLarge(bytesMax);
  return { bytes, start: 0, end: bytes.length, contentType, tombstone: false };
}

function isEvent({ bytes, start, end, contentType }: Content): boolean {
  return contentType === 'application/json' && !missingAttribute(attributesIn(bytes.subarray(start, end)));
}

/** A record between two steps. It never changes. */
export class Subject extends RecordBindings {
  /** The label that the record arrived with. */
  readonly origin: Label;

  constructor(content: Content, topic: string, origin: Label, attributes: Attributes, receivedAtMs = 0) {
    super(content, topic, attributes, receivedAtMs);
    this.origin = origin;
  }

  with(content: Content, topic = this.topic): Subject {
    return new Subject(content, topic, this.origin, this.attributes, this.receivedAtMs);
  }

  routedTo(topic: string, bytesMax: number): Subject {
    const { contentType } = this.content;
    if (otlpProtobufSignal(topic, contentType) === otlpProtobufSignal(this.topic, contentType)) {
      const routed = this.with(this.content, topic);
      routed.document = this.document;
      return routed;
    }
    // Only its topic says how to read an export in protobuf, so one that leaves takes its JSON form.
    const json = this.otlpJson();
    return this.with(json ? contentOf(json, 'application/json', bytesMax) : this.content, topic);
  }

  /** The result is encoded at once, so that the next step sees just what a replay of it would. */
  rewrittenAs(result: unknown, bytesMax: number): Subject {
    const content = this.#encode(result, bytesMax);
    if (this.content.contentType !== EVENT_TYPE) return this.with(content);
    // Receivers know a decoded CloudEvent by its type and by this header, so both last while it is one.
    const { key, headers = [] } = this.attributes;
    const others = headers.filter(([name]) => name !== 'content-type');
    if (others.length === headers.length) return this.with(content);
    if (isEvent(content)) return this.with({ ...content, contentType: EVENT_TYPE });
    return new Subject(content, this.topic, this.origin, { key, headers: others }, this.receivedAtMs);
  }

  #encode(result: unknown, bytesMax: number): Content {
    if (result instanceof SplicedJson) {
      const { bytes, start, end } = result;
      if (end - start > bytesMax) throw tooLarge(bytesMax);
      return { bytes, start, end, contentType: 'application/json', tombstone: false };
    }
    if (result instanceof Uint8Array)
      return contentOf(Buffer.from(result), 'application/octet-stream', bytesMax);
    if (typeof result === 'string' && !isJsonType(this.content.contentType) && !this.value?.isJson)
      return contentOf(Buffer.from(result), 'text/plain', bytesMax);
    return contentOf(printJson(result, bytesMax), 'application/json', bytesMax);
  }
}
