// Takes sample records through the very steps that `weir run` would use, and notes what each does.
import { isUtf8 } from 'node:buffer';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { toBytes } from '../../crds/units.ts';
import { isJsonType } from '../../sidecar/cel/record.ts';
import { otlpJson, otlpProtobufSignal } from '../../sidecar/codec/otlp/text.ts';
import { isJson } from '../../sidecar/codec/text/split.ts';
import { selectionOf, selects } from '../../sidecar/flow/selection.ts';
import type { Steps } from '../../sidecar/ingress/contracts.ts';
import { isDeadLetter, openDeadLetter } from '../../sidecar/record/dead-letter.ts';
import { type Attributes, Label, type LogRecord } from '../../sidecar/record/entry.ts';
import { EntryReader } from '../../sidecar/record/entry-reader.ts';
import { EntryWriter } from '../../sidecar/record/entry-writer.ts';
import type { Observer } from '../../sidecar/steps/chain.ts';
import type { Part } from '../../sidecar/steps/outcome.ts';
import { compileSteps } from '../../sidecar/steps/steps.ts';
import { Subject } from '../../sidecar/steps/subject.ts';

export interface Sample {
  bytes: Buffer;
  topic: string;
  contentType: string;
  attributes: Attributes;
  receivedAtMs: number;
}

export interface Trace {
  /** What each step did, in the order in which they worked. */
  effects: { step: string; effect: string }[];
  /** What would be stored: each as one line of JSON, and in words. */
  results: { json: string; summary: string }[];
}

/** A value as one member of a JSON object. JSON keeps its own digits and order. */
function valueMember(topic: string, contentType: string, value: Buffer): [name: string, json: string] {
  const signal = otlpProtobufSignal(topic, contentType);
  const converted = signal && otlpJson(signal, value);
  if (converted) return ['value', converted.toString()];
  if (isJsonType(contentType) && isJson(value, 0, value.length))
    return ['value', value.toString().replace(/[\r\n]+[ \t]*|\t/g, '')];
  return isUtf8(value)
    ? ['text', JSON.stringify(value.toString())]
    : ['base64', `"${value.toString('base64')}"`];
}

export function showValue(topic: string, contentType: string, value: Buffer): string {
  const [name, json] = valueMember(topic, contentType, value);
  return name === 'base64' ? `base64 ${json}` : json;
}

function showSubject({ topic, content: { bytes, start, end, contentType } }: Subject): string {
  return showValue(topic, contentType, bytes.subarray(start, end));
}

function effectOf(before: Subject, part: Part): string {
  if (part instanceof Subject) {
    if (part === before) return 'passed';
    if (part.topic === before.topic) return part.content === before.content ? 'passed' : showSubject(part);
    return `moved to ${part.topic}${part.content === before.content ? '' : `: ${showSubject(part)}`}`;
  }
  const items =
    part.kind !== 'kept' && part.items ? ` (${part.items} ${part.items === 1 ? 'item' : 'items'})` : '';
  return part.kind === 'dead' ? `dead letter${items}: ${part.reason}` : `dropped${items}`;
}

export class StepTracer {
  readonly #spec: PipelineSpec;
  readonly #steps: Steps;
  readonly #input = new EntryWriter();
  readonly #output = new EntryWriter();
  #effects: Trace['effects'] = [];

  constructor(spec: PipelineSpec) {
    this.#spec = spec;
    const { recordBytes, requestBytes } = spec.limits;
    const limits = { ...spec.limits, recordBytes: toBytes(recordBytes), requestBytes: toBytes(requestBytes) };
    const observer: Observer = ({ index, kind }, before, after) => {
      for (const part of after)
        this.#effects.push({ step: `steps[${index}].${kind}`, effect: effectOf(before, part) });
    };
    this.#steps = compileSteps(spec.steps, limits, undefined, undefined, observer);
  }

  run({ bytes, topic, contentType, attributes, receivedAtMs }: Sample): Trace {
    const [input, output] = [this.#input, this.#output];
    this.#effects = [];
    input.clear();
    output.clear();
    input.beginRun(new Label({ name: topic, contentType }), attributes, 0, receivedAtMs);
    input.addRecord(bytes);
    this.#steps.apply(new EntryReader().wrap(input.bytes, 0, input.length), output, 0, Infinity, true);
    const results: Trace['results'] = [];
    for (const reader = new EntryReader().wrap(output.bytes, 0, output.length); reader.nextRun(); )
      while (reader.nextRecord()) results.push(this.#resultOf(reader.record()));
    return { effects: this.#effects, results };
  }

  #resultOf(stored: LogRecord): Trace['results'][number] {
    const letter = isDeadLetter(stored.label) ? openDeadLetter(stored) : undefined;
    const { label, contentType, value } = letter?.original ?? stored;
    const [name, json] = valueMember(label.name, contentType, value as Buffer);
    const reason = letter ? `"reason":${JSON.stringify(letter.cause.reason)},` : '';
    const sinks = this.#spec.sinks
      .filter((sink) => selects(selectionOf(sink), stored.label))
      .map((sink) => sink.name);
    const destination = sinks.length > 0 ? `for ${sinks.join(', ')}` : 'for no sink';
    return {
      json: `{"topic":"${stored.label.name}",${reason}"${name}":${json}}`,
      summary: letter
        ? `as a dead letter, ${destination}: ${letter.cause.reason}`
        : `in ${label.name}, ${destination}: ${json}`,
    };
  }
}
