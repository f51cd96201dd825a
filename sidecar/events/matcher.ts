import { matchesGlob } from '../base/glob.ts';
import { BadQuery } from '../admin/json-route.ts';
import type { Header, Label, LogRecord } from '../record/entry.ts';
import { WEBHOOK_ID_HEADER } from '../record/own-headers.ts';
import type { Runs } from '../log/contracts.ts';
import type { EventFilter, FilterErrors } from '../../crds/events.ts';
import type { Place } from './query.ts';

/** Where a sender's own id for an event is kept: by the webhook source, and by CloudEvents. */
const DELIVERY_ID_HEADERS = [WEBHOOK_ID_HEADER, 'ce-id'];

export function deliveryIdOf(headers: readonly Header[]): string | undefined {
  return headers.find(([name]) => DELIVERY_ID_HEADERS.includes(name))?.[1]?.toString();
}

/** A filter, ready to be asked about records. */
export class Matcher {
  readonly filter: EventFilter;
  /** Where the records are, oldest first, when the filter names each by its id in this log. */
  readonly positions: number[] | undefined;
  /** Whether `matchesRecord` can say no. If not, a search need not look into any record. */
  readonly readsRecords: boolean;
  errors: FilterErrors | undefined;
  readonly #expression: ((record: LogRecord) => unknown) | undefined;
  readonly #key: Buffer | undefined;
  /** Those of the filter's ids that are places in this log. */
  readonly #places: Place[];

  private constructor(filter: EventFilter, runs: Runs, expression?: (record: LogRecord) => unknown) {
    this.filter = filter;
    this.#expression = expression;
    this.#key = filter.key === undefined ? undefined : Buffer.from(filter.key);
    this.#places = (filter.ids ?? []).flatMap((id) => runs.placeOf(id) ?? []);
    const positions = [...new Set(this.#places.map(({ position }) => position))].sort((a, b) => a - b);
    this.positions = this.#places.length === filter.ids?.length ? positions : undefined;
    this.readsRecords = [filter.key, filter.ids, filter.headers, expression].some(
      (part) => part !== undefined,
    );
  }

  /** Throws a BadQuery for CEL that does not compile. */
  static async compile(filter: EventFilter, runs: Runs): Promise<Matcher> {
    if (filter.filter === undefined) return new Matcher(filter, runs);
    const { compileExpression } = await import('../cel/expression.ts');
    const { RECORD_VARIABLES, recordBindings } = await import('../cel/record.ts');
    try {
      const evaluate = compileExpression(filter.filter, { variables: RECORD_VARIABLES, result: 'bool' });
      return new Matcher(filter, runs, (record) => evaluate(recordBindings(record)));
    } catch (error) {
      throw new BadQuery(`filter: ${(error as Error).message}`);
    }
  }

  matchesRun({ space, name }: Label, receivedAtMs: number): boolean {
    const { topic, stream, sinceMs = 0, untilMs = Number.POSITIVE_INFINITY } = this.filter;
    if (space === 'internal' || receivedAtMs < sinceMs || receivedAtMs >= untilMs) return false;
    if (topic !== undefined) return space === 'topic' && matchesGlob(topic, name);
    return stream === undefined || (space === 'stream' && matchesGlob(stream, name));
  }

  matchesRecord(record: LogRecord): boolean {
    const { ids, headers = [] } = this.filter;
    if (this.#key && !record.key?.equals(this.#key)) return false;
    if (ids && !this.#hasId(record, ids)) return false;
    for (const [name, value] of headers) {
      const isIt = ([given, bytes]: Header): boolean =>
        given.toLowerCase() === name && (value === null || bytes?.toString() === value);
      if (!record.headers.some(isIt)) return false;
    }
    try {
      return !this.#expression || this.#expression(record) === true;
    } catch (error) {
      this.errors ??= { count: 0, first: (error as Error).message };
      this.errors.count++;
      return false;
    }
  }

  #hasId({ id, position, index, headers }: LogRecord, ids: readonly string[]): boolean {
    if (id !== undefined && ids.includes(id)) return true;
    if (this.#places.some((place) => place.position === position && place.index === index)) return true;
    const deliveryId = deliveryIdOf(headers);
    return deliveryId !== undefined && ids.includes(deliveryId);
  }
}
