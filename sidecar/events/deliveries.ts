// What became of a record at each sink.
import type { CursorWithPast } from '../flow/contracts.ts';
import { isDeadLetter, openDeadLetter } from '../record/dead-letter.ts';
import type { Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EventDelivery, ListedEvent } from '../../crds/events.ts';
import type { Scanner, Span } from './scanner.ts';

export interface Found {
  event: ListedEvent;
  label: Label;
  position: number;
  endPosition: number;
  index: number;
}

export interface SinkRecords {
  cursors(): readonly CursorWithPast[];
  /** The name that a sink has now. */
  nameOf(sink: string): string;
  hasPassed(cursor: CursorWithPast, found: Found): boolean;
  /** Why the sink is not well, if it is not. */
  errorOf(cursor: CursorWithPast): string | undefined;
  /** Those of these records that are in a retry queue or among the stored dead letters, by id. */
  setAside(ids: readonly string[]): Promise<[id: string, delivery: EventDelivery][]>;
}

/** The part of a segment that holds dead letters, as far as the segment has been read. */
interface LetterSpan extends Span {
  readPosition: number;
}

export class Deliveries {
  readonly #scanner: Scanner;
  readonly #sinks: SinkRecords;
  /** By a segment's start. Most hold no dead letter, and are then read only once. */
  #letterSpans = new Map<number, LetterSpan>();

  constructor(scanner: Scanner, sinks: SinkRecords) {
    this.#scanner = scanner;
    this.#sinks = sinks;
  }

  /** Fills in each event's `deliveries`. It looks in the order in which a record moves, so none is missed on its way. */
  async add(all: readonly Found[], signal: AbortSignal): Promise<void> {
    if (all.length === 0) return;
    const sinks = this.#sinks;
    for (const found of all) {
      for (const cursor of sinks.cursors()) {
        const standing = cursor.standingOf(found.label, found.position);
        if (!standing) continue;
        const sink = cursor.name;
        if (standing === 'waived')
          put(found.event, { sink, state: 'dead', reason: 'skipped with weir skip' });
        else if (sinks.hasPassed(cursor, found)) put(found.event, { sink, state: 'delivered' });
        else put(found.event, { sink, state: 'owed', lastError: sinks.errorOf(cursor) });
      }
    }
    const byId = Map.groupBy(all, ({ event }) => event.id);
    for (const [id, delivery] of await sinks.setAside([...byId.keys()])) {
      for (const { event } of byId.get(id) ?? []) put(event, delivery);
    }
    await this.#addUnstoredLetters(all, signal);
  }

  /** A dead letter that was discarded, replayed or taken by a sink has left the store, but is still in the log. */
  async #addUnstoredLetters(all: readonly Found[], signal: AbortSignal): Promise<void> {
    const passed = all.filter(({ event }) => event.deliveries.some(({ state }) => state === 'delivered'));
    if (passed.length === 0) return;
    const events = Map.groupBy(passed, ({ event }) => event.id);
    const oldestPosition = Math.min(...passed.map(({ position }) => position));
    const record = (entry: EntryReader): void => {
      const { sink, recordId, reason } = openDeadLetter(entry.record()).cause;
      if (sink === undefined || recordId === undefined) return;
      const name = this.#sinks.nameOf(sink);
      for (const { event, position } of events.get(recordId) ?? []) {
        const isDelivered = event.deliveries.some((each) => each.sink === name && each.state === 'delivered');
        if (isDelivered && position < entry.position) put(event, { sink: name, state: 'dead', reason });
      }
    };
    const spans = this.#scanner.spans();
    this.#letterSpans = new Map(
      spans.map(({ startPosition }) => {
        const unread = {
          startPosition: Number.POSITIVE_INFINITY,
          endPosition: 0,
          readPosition: startPosition,
        };
        return [startPosition, this.#letterSpans.get(startPosition) ?? unread];
      }),
    );
    const letterSpans = this.#letterSpans;
    for (const { startPosition, endPosition } of spans.filter((span) => span.endPosition > oldestPosition)) {
      const letters = letterSpans.get(startPosition) as LetterSpan;
      const run = (entry: EntryReader): boolean => {
        if (!isDeadLetter(entry.label)) return false;
        letters.startPosition = Math.min(letters.startPosition, entry.position);
        letters.endPosition = Math.max(letters.endPosition, entry.endPosition);
        return true;
      };
      const { readPosition } = letters;
      const knownEnd = Math.min(letters.endPosition, readPosition);
      await this.#scanner.scan(
        { startPosition: letters.startPosition, endPosition: knownEnd },
        { run, record },
        signal,
      );
      await this.#scanner.scan({ startPosition: readPosition, endPosition }, { run, record }, signal);
      letters.readPosition = Math.max(letters.readPosition, endPosition);
    }
  }
}

function put({ deliveries }: ListedEvent, delivery: EventDelivery): void {
  const index = deliveries.findIndex(({ sink }) => sink === delivery.sink);
  deliveries[index < 0 ? deliveries.length : index] = delivery;
}
