// Turns a connector's bare bytes into records of one topic, or into dead letters.
import { isUtf8 } from 'node:buffer';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { SourceSpec } from '../../crds/source.ts';
import { formatBytes } from '../../crds/units.ts';
import type { Limits } from './context.ts';
import { attributesBytes, type Header, Label } from '../record/entry.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { addDeadLetter } from '../record/dead-letter.ts';
import { skipSpace } from '../codec/text/json-scanner.ts';
import { isJson } from '../codec/text/split.ts';

const TOPIC_CHARACTERS_MAX = 249;
/** The log holds a name of up to 65,535 bytes, and a character takes up to three. */
const HEADER_NAME_CHARACTERS_MAX = 16_384;

export interface IncomingRecord {
  value: Buffer | null;
  key?: Buffer | undefined;
  headers?: readonly Header[] | undefined;
  /** Makes it a dead letter, for this reason. */
  fault?: string | undefined;
}

export function sizeOf(record: IncomingRecord): number {
  return (record.value?.length ?? 0) + attributesBytes(record);
}

/** A Redis key, or a Kafka topic, may hold what a topic's name may not. */
export function topicNameOf(origin: string): string {
  const name = origin.replaceAll(/[^A-Za-z0-9._-]/g, '.');
  return (/^[.-]/.test(name) || name === DEAD_TOPIC ? `_${name}` : name).slice(0, TOPIC_CHARACTERS_MAX);
}

export class TopicWriter {
  readonly topic: string;
  readonly #source: string;
  readonly #limits: Limits;
  readonly #json: Label;
  readonly #text: Label;
  readonly #binary: Label;
  readonly #declared: Label | undefined;
  readonly #declaredJson: boolean;

  /** `origin` names the topic unless the source does. Without `contentType`, each record's bytes decide. */
  constructor(spec: SourceSpec, { limits }: { limits: Limits }, origin: string, contentType?: string) {
    this.topic = spec.topic ?? topicNameOf(origin);
    this.#source = spec.name;
    this.#limits = limits;
    const label = (type: string): Label => new Label({ name: this.topic, contentType: type });
    this.#json = label('application/json');
    this.#text = label('text/plain');
    this.#binary = label('application/octet-stream');
    this.#declared = contentType ? label(contentType) : undefined;
    this.#declaredJson = /^[^;]*[/+]json(;|$)/i.test(contentType ?? '');
  }

  /** For bytes within `limits.recordBytes`. */
  add(output: EntryWriter, bytes: Buffer, start: number, end: number): void {
    const label = this.#labelFor(bytes, start, end);
    if (!label) return this.addRecord(output, { value: bytes.subarray(start, end) });
    if (output.label !== label) output.beginRun(label);
    output.add(bytes, start, end);
  }

  addRecord(output: EntryWriter, record: IncomingRecord): void {
    const { value, key, headers } = record;
    const label = value ? this.#labelFor(value, 0, value.length) : (this.#declared ?? this.#binary);
    const fault = record.fault ?? this.#faultOf(record);
    if (fault || !label) {
      return this.#addDeadLetter(
        output,
        record,
        label ?? this.#binary,
        fault ?? 'the record is not valid JSON',
      );
    }
    if (output.label !== label) output.beginRun(label);
    output.addRecord(value, key || headers ? { key, headers } : undefined);
  }

  /** Undefined for bytes that are declared to be JSON, and are not. */
  #labelFor(bytes: Buffer, start: number, end: number): Label | undefined {
    if (this.#declared) return this.#declaredJson && !isJson(bytes, start, end) ? undefined : this.#declared;
    // Only objects and arrays: a line of text that reads `42` or `true` is still text.
    const first = bytes[skipSpace(bytes, start, end)];
    if ((first === 0x7b || first === 0x5b) && isJson(bytes, start, end)) return this.#json;
    return isUtf8(bytes.subarray(start, end)) ? this.#text : this.#binary;
  }

  #faultOf(record: IncomingRecord): string | undefined {
    const { recordBytes } = this.#limits;
    if ((record.value?.length ?? 0) > recordBytes) {
      return `the record is larger than limits.recordBytes (${formatBytes(recordBytes)})`;
    }
    if (record.headers?.some(([name]) => name.length > HEADER_NAME_CHARACTERS_MAX)) {
      return `a header's name is longer than ${HEADER_NAME_CHARACTERS_MAX} characters`;
    }
    return undefined;
  }

  #addDeadLetter(output: EntryWriter, record: IncomingRecord, label: Label, reason: string): void {
    const headers = (record.headers ?? []).map(
      ([name, value]): Header => [name.slice(0, HEADER_NAME_CHARACTERS_MAX), value],
    );
    const { value, key } = record;
    const { contentType } = label;
    addDeadLetter(
      output,
      { label, value, key, headers, contentType, receivedAtMs: Date.now(), position: -1, index: 0 },
      { reason, source: this.#source },
    );
  }
}
