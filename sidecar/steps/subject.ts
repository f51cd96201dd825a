import { printJson, tooLarge } from '../cel/json.ts';
import { type Content, isJsonType, RecordBindings } from '../cel/record.ts';
import { SplicedJson } from '../cel/splice.ts';
import { otlpProtobufSignal } from '../codec/otlp/text.ts';
import type { Attributes, Label } from '../record/entry.ts';

function contentOf(bytes: Buffer, contentType: string, bytesMax: number): Content {
  if (bytes.length > bytesMax) throw tooLarge(bytesMax);
  return { bytes, start: 0, end: bytes.length, contentType, tombstone: false };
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
    if (result instanceof SplicedJson) {
      const { bytes, start, end } = result;
      if (end - start > bytesMax) throw tooLarge(bytesMax);
      return this.with({ bytes, start, end, contentType: 'application/json', tombstone: false });
    }
    if (result instanceof Uint8Array)
      return this.with(contentOf(Buffer.from(result), 'application/octet-stream', bytesMax));
    if (typeof result === 'string' && !isJsonType(this.content.contentType) && !this.value?.isJson)
      return this.with(contentOf(Buffer.from(result), 'text/plain', bytesMax));
    return this.with(contentOf(printJson(result, bytesMax), 'application/json', bytesMax));
  }
}
