import { type Message, readMessage } from '../cel/from-otlp.ts';
import { RECORD_VARIABLES } from '../cel/record.ts';
import type { Group, Item } from '../codec/otlp/items.ts';
import type { MessageType } from '../codec/otlp/types.ts';
import { WireReader } from '../codec/protobuf/reader.ts';
import type { Subject } from './subject.ts';

export const ITEM_VARIABLES = { ...RECORD_VARIABLES, resource: 'dyn', scope: 'dyn', metric: 'dyn' };

/** The variables of a `perItem` step, for one item of an export after another. */
export class ItemBindings {
  readonly #subject: Subject;
  /** The group that was read last at each level. Items come in order, so each is read once. */
  readonly #groups = new Map<MessageType, { group: Group; message: Message }>();
  #item!: Item;
  #value: Message | undefined;

  constructor(subject: Subject) {
    this.#subject = subject;
  }

  moveTo(item: Item): void {
    this.#item = item;
    this.#value = undefined;
  }

  get value(): Message {
    const { bytes, start, end, field } = this.#item;
    this.#value ??= readMessage(new WireReader(bytes, start), field.message as MessageType, end);
    return this.#value;
  }

  get resource(): unknown {
    return this.#read(this.#groupWith('resource')).get('resource');
  }

  get scope(): unknown {
    return this.#read(this.#groupWith('scope')).get('scope');
  }

  /** Null for a log record or a span. */
  get metric(): Message | null {
    const data = this.#item.group;
    if (data.parent?.type.name !== 'Metric') return null;
    return new Map([...this.#read(data.parent), ['type', data.field?.jsonName], ...this.#read(data)]);
  }

  get key(): string {
    return this.#subject.key;
  }

  get headers(): Map<string, string> {
    return this.#subject.headers;
  }

  get topic(): string {
    return this.#subject.topic;
  }

  get receivedAt(): Date {
    return this.#subject.receivedAt;
  }

  #groupWith(name: string): Group {
    let group = this.#item.group;
    while (!group.type.named.has(name)) group = group.parent as Group;
    return group;
  }

  #read(group: Group): Message {
    const { type, details } = group;
    let known = this.#groups.get(type);
    if (known?.group !== group) {
      known = { group, message: readMessage(new WireReader(details), type, details.length) };
      this.#groups.set(type, known);
    }
    return known.message;
  }
}
