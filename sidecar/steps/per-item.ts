// Takes each log record, span or data point of an OTLP export through one step, and makes exports of the results.
import { refund, LimitError, spendOnText, unitsSpent } from '../cel/budget.ts';
import type { Message } from '../cel/from-otlp.ts';
import { tooLarge, typeName } from '../cel/json.ts';
import type { Content } from '../cel/record.ts';
import { rewriteMessage } from '../cel/to-otlp.ts';
import { jsonToProtobuf } from '../codec/otlp/from-json.ts';
import { type Item, listItems, writeItems } from '../codec/otlp/items.ts';
import { encodingOf, type Signal, signalOfTopic } from '../codec/otlp/signal.ts';
import { otlpJson } from '../codec/otlp/text.ts';
import type { MessageType } from '../codec/otlp/types.ts';
import { WireWriter } from '../codec/protobuf/writer.ts';
import type { Limits } from '../sdk/context.ts';
import { ItemBindings } from './item-bindings.ts';
import { checkPartsBytes, type Part } from './outcome.ts';
import { checkRoute, type Step } from './step.ts';
import type { Subject } from './subject.ts';

/** An item's own share of work, beside the record's budget, so that no export fails for being large. */
const ITEM_UNITS = 500;
const ITEM_UNITS_PER_BYTE = 4;
/** Each reason makes a dead letter, which repeats the resource. A reason that quotes its item would make one for each. */
const REASONS_MAX = 16;

function addTo(lists: Map<string, Item[]>, name: string, item: Item): void {
  if (!lists.get(name)?.push(item)) lists.set(name, [item]);
}

class ItemPass {
  readonly #step: Step;
  readonly #subject: Subject;
  readonly #limits: Limits;
  readonly #signal: Signal;
  readonly #isJson: boolean;
  readonly #converted = new WireWriter();
  readonly #rewritten = new WireWriter();
  readonly #scratch = new WireWriter();
  /** Items by the topic that they go on in, and by the reason for which they do not. */
  readonly #kept = new Map<string, Item[]>();
  readonly #dead = new Map<string, Item[]>();
  readonly #originals = new Map<Item, Item>();
  #dropped = 0;
  #madeBytes = 0;

  constructor(step: Step, subject: Subject, limits: Limits) {
    this.#step = step;
    this.#subject = subject;
    this.#limits = limits;
    this.#signal = signalOfTopic(subject.topic) as Signal;
    this.#isJson = encodingOf(subject.content.contentType) === 'json';
  }

  run(): Part[] {
    const [step, subject] = [this.#step, this.#subject];
    const items = this.#read();
    step.records += items.length - 1;
    const bindings = new ItemBindings(subject);
    for (const item of items) {
      const unitsBefore = unitsSpent();
      bindings.moveTo(item);
      try {
        this.#apply(item, bindings);
      } catch (error) {
        if (error instanceof LimitError) throw error;
        this.#fail(item, step.failure(error as Error));
      }
      refund(
        Math.min(unitsSpent() - unitsBefore, ITEM_UNITS + ITEM_UNITS_PER_BYTE * (item.end - item.start)),
      );
    }
    const unmoved = this.#kept.get(subject.topic)?.length ?? 0;
    if (unmoved === items.length && this.#originals.size === 0) return [subject];
    for (const item of this.#originals.keys()) item.bytes = this.#rewritten.bytes;

    const parts: Part[] = [];
    for (const [topic, kept] of this.#kept) this.#addExports(parts, topic, kept);
    for (const [reason, dead] of this.#dead) {
      const letter = subject.with(this.#export(dead, this.#isJson, Infinity) ?? subject.content);
      parts.push({ kind: 'dead', subject: letter, step: step.index, reason, items: dead.length });
    }
    if (this.#dropped > 0) parts.push({ kind: 'dropped', step: step.index, items: this.#dropped });
    return parts;
  }

  release(): void {
    for (const writer of [this.#converted, this.#rewritten, this.#scratch]) writer.release();
  }

  #read(): Item[] {
    const { bytes, start, end, contentType, tombstone } = this.#subject.content;
    if (tombstone || !encodingOf(contentType)) throw new Error('the record is not OTLP in protobuf or JSON');
    if (!this.#isJson) return listItems(this.#signal, bytes, start, end);
    jsonToProtobuf(this.#signal, bytes, start, end, this.#converted);
    return listItems(this.#signal, this.#converted.bytes, 0, this.#converted.length);
  }

  #apply(item: Item, bindings: ItemBindings): void {
    const step = this.#step;
    const { topic } = this.#subject;
    const result = step.evaluate(bindings);
    if (step.kind === 'map') addTo(this.#kept, topic, this.#rewrite(item, result, bindings.value));
    else if (step.kind === 'route') addTo(this.#kept, checkRoute(result as string), item);
    else if (step.kind === 'deadLetter' && result) this.#fail(item, step.matchReason);
    else if (step.drops(topic, result)) this.#dropped++;
    else addTo(this.#kept, topic, item);
  }

  #rewrite(item: Item, result: unknown, old: Message): Item {
    if (result === old) return item;
    if (!(result instanceof Map))
      throw new Error(`with perItem the result must be a map, not ${typeName(result)}`);
    const output = this.#rewritten;
    const start = output.length;
    try {
      rewriteMessage(output, item.field.message as MessageType, result, old, item);
    } catch (error) {
      output.length = start;
      throw error;
    }
    checkPartsBytes(output.length, this.#limits);
    // Its `bytes` are set at the end, since the buffer moves as it grows.
    const changed = { group: item.group, field: item.field, bytes: item.bytes, start, end: output.length };
    this.#originals.set(changed, item);
    return changed;
  }

  #fail(item: Item, reason: string): void {
    const keepsReason = this.#dead.size < REASONS_MAX || this.#dead.has(reason);
    addTo(this.#dead, keepsReason ? reason : this.#step.failure(new Error('for further reasons')), item);
  }

  /** One export, or more if the items have grown beyond a record. */
  #addExports(parts: Part[], topic: string, items: Item[]): void {
    const { recordBytes } = this.#limits;
    // Only its topic says how to read an export in protobuf, so one that leaves takes its JSON form.
    const content = this.#export(items, this.#isJson || signalOfTopic(topic) !== this.#signal, recordBytes);
    if (content) parts.push(this.#subject.with(content, topic));
    else if (items.length === 1)
      this.#fail(this.#originals.get(items[0]) ?? items[0], this.#step.failure(tooLarge(recordBytes)));
    else {
      this.#addExports(parts, topic, items.slice(0, items.length >>> 1));
      this.#addExports(parts, topic, items.slice(items.length >>> 1));
    }
  }

  /** Undefined if it would be too large. */
  #export(items: Item[], asJson: boolean, bytesMax: number): Content | undefined {
    const output = this.#scratch;
    output.length = 0;
    writeItems(items, output);
    const view = asJson ? otlpJson(this.#signal, output.view()) : output.view();
    if (!view || view.length > bytesMax) {
      spendOnText(output.length);
      return undefined;
    }
    this.#madeBytes += view.length;
    checkPartsBytes(this.#madeBytes, this.#limits);
    const contentType = asJson && !this.#isJson ? 'application/json' : this.#subject.content.contentType;
    return { bytes: Buffer.from(view), start: 0, end: view.length, contentType, tombstone: false };
  }
}

/** The record must be in an OTLP topic. It throws when the export as a whole cannot be read, or is over a limit. */
export function applyPerItem(step: Step, subject: Subject, limits: Limits): Part[] {
  const pass = new ItemPass(step, subject, limits);
  try {
    return pass.run();
  } finally {
    pass.release();
  }
}
