// What was sent and promised, against what the sinks got.
import assert from 'node:assert/strict';
import type { AckLevel } from '../../crds/source.ts';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { LogRecord } from '../../sidecar/record/entry.ts';
import { EDITED_SINKS, keyOf, type Pipeline, selects, type SinkKey } from './pipeline.ts';

/** The steps drop `drop` and refuse `dead`. The picky sink rejects `poison`, and fails on `failing`. */
export type Fate = 'keep' | 'drop' | 'dead' | 'poison' | 'failing';

export interface Item {
  request: Request;
  text: string;
  fate: Fate;
  key: string | undefined;
  takenBy: Set<SinkKey>;
  /** The sinks for which it became a dead letter, or `step`. */
  deadFor: Set<string>;
  id?: string;
}

export interface Request {
  id: number;
  topic: string;
  ack: AckLevel;
  callerWaits: boolean;
  items: Item[];
  /** The sinks that surely selected it when it was written. */
  owedTo: SinkKey[];
  /** It has been durable, so no later edit changes what is owed. */
  stored: boolean;
  /** An acknowledgement that is still binding. */
  promised: boolean;
  /** It came after the copy from which the directory was restored, so any part of it may be missing. */
  undone: boolean;
}

export class Checker {
  readonly requests: Request[] = [];
  /** Each costs one request at most, or the dead letters that were written together. */
  flippedBits = 0;
  /** For each entry of dead letters in the log, the requests that they came from. */
  readonly #letterEntries = new Map<number, Set<Request>>();
  restored = false;
  readonly #itemsById = new Map<string, Item>();
  /** For each sink and key, the last record that it took for the first time. */
  readonly #lastTaken = new Map<string, LogRecord>();
  readonly #overtaken: { item: Item; sink: SinkKey }[] = [];

  /** The start of a record's value is enough. */
  itemOf(text: string): Item | undefined {
    const [, request, index] = /^\{"request":(\d+),"index":(\d+),/.exec(text) ?? [];
    return this.requests[Number(request)]?.items[Number(index)];
  }

  take(sink: SinkKey, record: LogRecord, id: string) {
    const text = String(record.value);
    const item = this.itemOf(text);
    assert.ok(
      item?.text === text && item.fate !== 'drop',
      `a record arrived that was never sent: ${text.slice(0, 80)}`,
    );
    assert.equal(record.label.name, sink === 'letters' ? DEAD_TOPIC : item.request.topic);
    if (sink === 'letters') {
      return this.noteDeadLetter(
        text,
        record.headers.find(([name]) => name === 'weir-dead-sink')?.[1]?.toString(),
      );
    }
    assert.notEqual(item.fate, 'dead');
    this.#checkId(item, id);
    if (item.key !== undefined && !item.takenBy.has(sink)) this.#checkOrder(sink, item, record);
    item.takenBy.add(sink);
  }

  noteDeadLetter(text: string, sinkName: string | undefined) {
    this.itemOf(text)?.deadFor.add(sinkName === undefined ? 'step' : keyOf(sinkName));
  }

  noteStoredLetter({ request }: Item, position: number) {
    this.#letterEntries.set(position, (this.#letterEntries.get(position) ?? new Set<Request>()).add(request));
  }

  /** What is not yet stored may be written before the edit or after it. */
  noteEdit(pipeline: Pipeline) {
    for (const request of this.requests)
      if (!request.stored)
        request.owedTo = request.owedTo.filter((key) => selects(pipeline[key], request.topic));
  }

  /**
   * What a sink has not taken of a request whose caller waited for delivery. Each must be a dead letter.
   * A source with no caller may also commit past a record in the retry queue, which `checkAll` covers.
   */
  untakenAtAck(request: Request) {
    if (this.flippedBits > 0 || !request.callerWaits) return [];
    return request.owedTo.flatMap((sink) =>
      request.items.filter((item) => reachesSinks(item) && !item.takenBy.has(sink)),
    );
  }

  /** A power cut takes the terms, and with them what `buffered` promised. */
  losePower() {
    for (const request of this.requests) if (request.ack === 'buffered') request.promised = false;
  }

  restore(requestCount: number) {
    this.restored = true;
    for (const request of this.requests.slice(requestCount)) request.undone = true;
  }

  /** A good record that the picky sink has not had, though no failing record has its key. */
  findHeldUp(requestCount: number) {
    const items = this.requests.filter(({ stored }) => stored).flatMap((request) => request.items);
    const stuckKeys = new Set(items.filter(({ fate }) => fate === 'failing').map(({ key }) => key));
    return items.find(
      (item) =>
        item.request.id < requestCount &&
        item.request.promised &&
        !item.request.undone &&
        item.request.owedTo.includes('picky') &&
        item.fate === 'keep' &&
        (item.key === undefined || !stuckKeys.has(item.key)) &&
        !isSettled(item, 'picky'),
    );
  }

  checkAll() {
    const broken = this.requests.filter((request) => {
      const found = request.items.flatMap((item) => {
        if (item.fate === 'dead') return item.deadFor.has('step');
        return reachesSinks(item) ? request.owedTo.map((sink) => isSettled(item, sink)) : [];
      });
      return !request.undone && found.includes(false) && (request.promised || found.includes(true));
    });
    const names = broken.map(({ id, promised }) => `${id} (${promised ? 'acknowledged' : 'torn'})`);
    const shareLetterEntry = [...this.#letterEntries.values()].some((requests) =>
      broken.every((request) => requests.has(request)),
    );
    const causes = shareLetterEntry ? Math.min(broken.length, 1) : broken.length;
    assert.ok(causes <= this.flippedBits, `records are missing of requests ${names.join(', ')}`);
    // A crash can leave a record both a dead letter and owed. Its key had rightly gone on without it.
    const late = this.#overtaken.find(({ item, sink }) => !item.deadFor.has(sink));
    assert.ok(!late, `${late?.sink} got ${late?.item.text.slice(0, 50)} out of its key's order`);
  }

  #checkId(item: Item, id: string) {
    assert.equal(this.#itemsById.get(id) ?? item, item, `two records have the id ${id}`);
    this.#itemsById.set(id, item);
    // A segment whose header is damaged may lose its run.
    if (this.flippedBits === 0) assert.equal(id, (item.id ??= id), 'a record has changed its id');
  }

  #checkOrder(sink: SinkKey, item: Item, record: LogRecord) {
    if (this.restored || !item.request.owedTo.includes(sink)) return;
    const lane = `${sink} ${item.key}`;
    const last = this.#lastTaken.get(lane);
    if (last && (record.position - last.position || record.index - last.index) < 0)
      this.#overtaken.push({ item, sink });
    else this.#lastTaken.set(lane, record);
  }
}

export function owedTo(topic: string, ...pipelines: Pipeline[]): SinkKey[] {
  return EDITED_SINKS.filter((key) => pipelines.every((pipeline) => selects(pipeline[key], topic)));
}

function reachesSinks({ fate }: Item) {
  return fate !== 'drop' && fate !== 'dead';
}

/** A skipped record is a dead letter too. */
function isSettled(item: Item, sink: SinkKey) {
  return item.takenBy.has(sink) || item.deadFor.has(sink);
}
