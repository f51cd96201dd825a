// Finds retained records, newest first. The log reads only forward, so it goes back a segment at a time.
import { DEAD_TOPIC } from '../../crds/fields.ts';
import { BadQuery } from '../admin/json-route.ts';
import type { Log } from '../log/contracts.ts';
import { isDeadLetter, openDeadLetter } from '../record/dead-letter.ts';
import { attributesBytes, type LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { EventFilter, EventPage, ListedEvent } from '../../crds/events.ts';
import type { Deliveries, Found } from './deliveries.ts';
import { describeRecord } from './describe.ts';
import { Matcher } from './matcher.ts';
import { formatPlace, type Place } from './query.ts';
import { entrySpan, type Scanner, type Span } from './scanner.ts';

/** A call begins no further segment after this long, so that its caller sees progress and can give up. */
const CALL_MS_MAX = 1000;
const PAGE_BYTES_MAX = 2 * 1024 * 1024;
const NOT_RETAINED = new BadQuery('the record is no longer retained', 410);

export interface PageRequest {
  before: Place | undefined;
  limit: number;
  valueBytesMax: number;
}

function compare(left: Place, right: Place): number {
  return left.position - right.position || left.index - right.index;
}

export class EventSearch {
  readonly #log: Log;
  readonly #scanner: Scanner;
  readonly #deliveries: Deliveries;
  readonly #replica: number;

  constructor(log: Log, scanner: Scanner, deliveries: Deliveries, replica: number) {
    this.#log = log;
    this.#scanner = scanner;
    this.#deliveries = deliveries;
    this.#replica = replica;
  }

  async page(filter: EventFilter, request: PageRequest, signal: AbortSignal): Promise<EventPage> {
    const matcher = await Matcher.compile(filter, this.#log.runs);
    const { before = { position: Number.POSITIVE_INFINITY, index: 0 }, limit } = request;
    const all = matcher.positions?.map(entrySpan) ?? this.#scanner.spans(filter.sinceMs);
    const spans = all.filter((span) => compare({ position: span.startPosition, index: 0 }, before) < 0);
    const endsAtMs = performance.now() + CALL_MS_MAX;
    // One more than the limit, to know whether there are more.
    const places: Place[] = [];
    let span: Span | undefined;
    while (spans.length > 0 && places.length <= limit && (!span || performance.now() < endsAtMs)) {
      span = spans.pop() as Span;
      places.push(...(await this.#lastMatches(matcher, span, before, limit + 1 - places.length, signal)));
    }
    const { found, readCount } = await this.#read(
      places.slice(0, limit),
      matcher,
      request.valueBytesMax,
      signal,
    );
    await this.#deliveries.add(found, signal);
    const unsearched = span && spans.length > 0 ? { position: span.startPosition, index: 0 } : undefined;
    const next = readCount < places.length ? places[readCount - 1] : unsearched;
    return {
      events: found.map(({ event }) => event),
      next: next && formatPlace(next),
      filterErrors: matcher.errors,
    };
  }

  async record(place: Place, valueBytesMax: number, signal: AbortSignal): Promise<ListedEvent> {
    const { found } = await this.#read(
      [place],
      await Matcher.compile({}, this.#log.runs),
      valueBytesMax,
      signal,
    );
    if (found.length === 0) throw NOT_RETAINED;
    await this.#deliveries.add(found, signal);
    return found[0].event;
  }

  /** A copy of the whole value. */
  async value(place: Place, signal: AbortSignal): Promise<Buffer> {
    let value: Buffer | undefined;
    await this.#visitAt(place.position, [place.index], signal, (entry) => {
      value = Buffer.from(entry.bytes.subarray(entry.valueStart, entry.valueEnd));
    });
    if (!value) throw NOT_RETAINED;
    return value;
  }

  /** Newest first. */
  async #lastMatches(
    matcher: Matcher,
    span: Span,
    before: Place,
    count: number,
    signal: AbortSignal,
  ): Promise<Place[]> {
    const places: Place[] = [];
    const visitor = {
      run: (entry: EntryReader) =>
        showsOriginal(entry, matcher) || matcher.matchesRun(entry.label, entry.receivedAtMs),
      record(entry: EntryReader): boolean {
        if (compare(entry, before) >= 0) return true;
        if (!isMatch(entry, matcher)) return false;
        if (places.push({ position: entry.position, index: entry.index }) >= 2 * count)
          places.splice(0, count);
        return false;
      },
    };
    const endPosition = Math.min(span.endPosition, before.position + 1);
    await this.#scanner.scan({ ...span, endPosition }, visitor, signal);
    return places.slice(-count).reverse();
  }

  /** Reads the first of `places`, until the page is full. One that retention has just removed is left out. */
  async #read(
    places: readonly Place[],
    matcher: Matcher,
    valueBytesMax: number,
    signal: AbortSignal,
  ): Promise<{ found: Found[]; readCount: number }> {
    const found: Found[] = [];
    let bytes = 0;
    let readCount = 0;
    for (const [position, group] of Map.groupBy(places, (place) => place.position)) {
      if (bytes >= PAGE_BYTES_MAX) break;
      const start = found.length;
      await this.#visitAt(
        position,
        group.map(({ index }) => index),
        signal,
        (entry) => {
          const stored = entry.record();
          const letter = showsOriginal(entry, matcher) ? openDeadLetter(stored) : undefined;
          const record = letter?.original ?? stored;
          bytes += attributesBytes(record) + Math.min(record.value?.length ?? 0, valueBytesMax);
          const event = {
            id: this.#log.runs.recordId(stored),
            replica: this.#replica,
            ...describeRecord({ ...record, position, index: entry.index }, valueBytesMax),
            ...(letter && {
              deadLetter: {
                reason: letter.cause.reason,
                step: letter.cause.step,
                source: letter.cause.source,
              },
            }),
            deliveries: [],
          };
          found.splice(start, 0, {
            event,
            label: stored.label,
            position,
            endPosition: entry.endPosition,
            index: entry.index,
          });
        },
      );
      readCount += group.length;
    }
    return { found, readCount };
  }

  async #visitAt(
    position: number,
    indexes: readonly number[],
    signal: AbortSignal,
    visit: (entry: EntryReader) => void,
  ): Promise<void> {
    const lastIndex = Math.max(...indexes);
    const record = (entry: EntryReader): boolean => {
      if (indexes.includes(entry.index)) visit(entry);
      return entry.index >= lastIndex;
    };
    await this.#scanner.scan(
      { ...entrySpan(position), firstIndex: Math.min(...indexes) },
      { run: ({ label }) => label.space !== 'internal', record },
      signal,
    );
  }
}

/** A dead letter is searched as the record that it was, unless the search is for the topic of dead letters. */
function showsOriginal({ label }: EntryReader, matcher: Matcher): boolean {
  return label.space === 'topic' && isDeadLetter(label) && matcher.filter.topic !== DEAD_TOPIC;
}

function isMatch(entry: EntryReader, matcher: Matcher): boolean {
  if (!showsOriginal(entry, matcher)) return !matcher.readsRecords || matcher.matchesRecord(entry.record());
  const { cause, original } = openDeadLetter(entry.record());
  // A sink's dead letter shows as a delivery of its original.
  if (cause.sink !== undefined) return false;
  const record: LogRecord = { ...original, position: entry.position, index: entry.index };
  return matcher.matchesRun(record.label, record.receivedAtMs) && matcher.matchesRecord(record);
}
