import { type Attributes, Label, type LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import type { Subject } from './subject.ts';

function isEmpty({ key, headers, contentType }: Attributes): boolean {
  return !key && !headers?.length && !contentType;
}

/** Copies the current run, which no step may touch, with its meta. */
export function copyRun(input: EntryReader, output: EntryWriter): void {
  output.beginRun(input.label, undefined, input.metaEnd - input.metaStart, input.receivedAtMs);
  input.bytes.copy(output.bytes, output.metaStart, input.metaStart, input.metaEnd);
  while (input.nextRecord()) {
    const attributes = input.attributes();
    output.addRecord(input.record().value, isEmpty(attributes) ? undefined : attributes);
  }
}

/** Writes the results of one input run, in as few runs as their topics and content types allow. */
export class RunResults {
  readonly #input: EntryReader;
  readonly #output: EntryWriter;
  #label: Label;
  /** Those of the output's current run. */
  #attributes: Attributes | undefined;
  #begun = false;

  constructor(input: EntryReader, output: EntryWriter) {
    this.#input = input;
    this.#output = output;
    this.#label = input.label;
  }

  /** `ownAttributes` tells a record that brought its own key and headers from one that has its run's. */
  add(subject: Subject, ownAttributes: boolean): void {
    const { bytes, start, end, tombstone } = subject.content;
    const { attributes } = subject;
    const output = this.#output;
    const label = this.#labelOf(subject);
    if (!this.#begun || output.label !== label || (!ownAttributes && attributes !== this.#attributes)) {
      this.#begun = true;
      this.#attributes = ownAttributes ? undefined : attributes;
      const shared = ownAttributes || isEmpty(attributes) ? undefined : withoutType(attributes);
      output.beginRun(label, shared, 0, this.#input.receivedAtMs);
    }
    if (!ownAttributes && !tombstone) output.add(bytes, start, end);
    else
      output.addRecord(
        tombstone ? null : bytes.subarray(start, end),
        ownAttributes ? withoutType(attributes) : undefined,
      );
  }

  record(subject: Subject): LogRecord {
    const { bytes, start, end, contentType, tombstone } = subject.content;
    return {
      ...this.#input.record(),
      label: this.#labelOf(subject),
      headers: subject.attributes.headers ?? [],
      value: tombstone ? null : bytes.subarray(start, end),
      contentType,
    };
  }

  #labelOf({ topic, origin, content: { contentType } }: Subject): Label {
    if (topic === origin.name && contentType === origin.contentType) return origin;
    if (topic !== this.#label.name || contentType !== this.#label.contentType) {
      this.#label = new Label({ name: topic, producer: origin.producer, contentType });
    }
    return this.#label;
  }
}

/** A result's content type is in its label. */
function withoutType(attributes: Attributes): Attributes {
  return attributes.contentType ? { key: attributes.key, headers: attributes.headers } : attributes;
}
