// What was sent and promised, against what the sinks got.
import assert from 'node:assert/strict';
import type { AckLevel } from '../../crds/source.ts';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { LogRecord } from '../../sidecar/record/entry.ts';

/** What the steps and the sink `all` will do with an item. */
export type Outcome = 'keep' | 'drop' | 'dead' | 'poison';

export interface Request {
  id: number;
  topic: string;
  ack: AckLevel;
  /** By each item's exact text. */
  items: Map<string, Outcome>;
  /** An acknowledgement that is still binding. */
  promised: boolean;
}

export const SELECTIONS = [{ name: 'all' }, { name: 'some', topics: ['plain-0', DEAD_TOPIC] }];

export class Checker {
  readonly requests: Request[] = [];
  /** Each costs one request at most. */
  flippedBits = 0;
  readonly #taken = { all: new Set<string>(), some: new Set<string>(), dead: new Set<string>() };

  take(sink: string, record: LogRecord) {
    const text = String(record.value);
    const request = this.requests[Number(/^\{"request":(\d+),/.exec(text)?.[1])];
    const fate = request?.items.get(text);
    assert.ok(fate && fate !== 'drop', `a record arrived that was never sent: ${text.slice(0, 80)}`);
    const isDead = record.label.name === DEAD_TOPIC;
    assert.equal(record.label.name, isDead && fate !== 'keep' ? DEAD_TOPIC : request.topic);
    this.#taken[isDead ? 'dead' : (sink as 'all' | 'some')].add(text);
  }

  /** A sink's own dead letter is durable before the ack, but it is delivered later. */
  checkDelivered(request: Request) {
    if (this.flippedBits > 0) return;
    assert.equal(
      this.#count(request, false).missing,
      0,
      `request ${request.id} was acknowledged before delivery`,
    );
  }

  /** A power cut takes the terms, and with them what `buffered` promised. */
  losePower() {
    for (const request of this.requests) if (request.ack === 'buffered') request.promised = false;
  }

  checkAll() {
    const broken = this.requests.filter((request) => {
      const { arrived, missing } = this.#count(request, true);
      return missing > 0 && (request.promised || arrived > 0);
    });
    const names = broken.map(({ id, promised }) => `${id} (${promised ? 'acknowledged' : 'torn'})`);
    assert.ok(broken.length <= this.flippedBits, `records are missing of requests ${names.join(', ')}`);
  }

  #count(request: Request, withPoison: boolean) {
    const found: boolean[] = [];
    for (const [text, fate] of request.items) {
      if (fate === 'keep') found.push(this.#taken.all.has(text));
      if (fate === 'dead' || (fate === 'poison' && withPoison)) found.push(this.#taken.dead.has(text));
      if (request.topic === 'plain-0') found.push(this.#taken.some.has(text));
    }
    const arrived = found.filter(Boolean).length;
    return { arrived, missing: found.length - arrived };
  }
}
