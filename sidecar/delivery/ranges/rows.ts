// Reads the rows of one part of a range from the log, as often as they are needed.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Cursor } from '../../flow/contracts.ts';
import type { LogReader } from '../../log/contracts.ts';
import { PendingReadError, whenFetched } from '../../log/pending-read.ts';
import type { LogRecord } from '../../record/entry.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import { BadRecordError, type Point, type Range, type RangeSink } from '../../sdk/range-sink.ts';
import { loadOtlp, mayBeExport, textFormOf } from '../../sdk/text-form.ts';
import { copyOf } from '../batch.ts';
import type { Rejected } from '../dead-letters/rejected.ts';
import { keyOf, type Part, type Plan, roundOf } from './plan.ts';
import { Points } from './split.ts';

/** About this much is read between two flushes, counting a step for each entry and record. */
const CHUNK_BYTES = 256 * 1024;
const STEP_BYTES = 64;
/** Wide enough for any position, so that names sort in the order of the log. */
const POSITION_DIGITS = 16;

export interface RowSource {
  reader: LogReader;
  cursor: Cursor;
  sink: RangeSink;
  signal: AbortSignal;
  /** The records that a person has skipped, as `keyOf` their points. */
  skipped: Set<string>;
  /** Makes dead letters of them, and leaves them out of every later read. */
  exclude(plan: Plan, letters: readonly Rejected[]): Promise<void>;
}

export class Rows {
  /** What the sink took when it last read them. */
  takenRecords = 0;
  takenBytes = 0;
  readonly #source: RowSource;
  readonly #plan: Plan;
  readonly #part: Part;
  readonly #spans: readonly number[];

  constructor(source: RowSource, plan: Plan, part: Part, spans: readonly number[]) {
    this.#source = source;
    this.#plan = plan;
    this.#part = part;
    this.#spans = spans;
  }

  /** The part as its sink sees it. */
  range(): Range {
    const { runId, layout } = this.#plan;
    const { from, to, group, round } = this.#part;
    const sinkId = this.#source.cursor.identity;
    const sink = sinkId.replaceAll(/[^\w.-]/g, (character) => `_${character.charCodeAt(0)}`);
    const name = `${sink}-${runId}-${textOf(from)}-${textOf(to)}${round > 0 ? `-${round}` : ''}`;
    return { runId, sinkId, from, to, name, group, layout, read: (visit, flush) => this.#read(visit, flush) };
  }

  async #read(visit: (record: LogRecord) => void, flush?: () => Promise<void>): Promise<number> {
    const letters: Rejected[] = [];
    this.takenRecords = this.takenBytes = 0;
    const take = (record: LogRecord): void => {
      try {
        visit(textFormOf(record));
        this.takenRecords++;
        this.takenBytes += 1 + (record.value?.length ?? 0);
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        letters.push({ record: copyOf(record), reason: error.message });
      }
    };
    await this.#walk(take, async () => {
      if (letters.length > 0) await this.#source.exclude(this.#plan, letters.splice(0));
      await flush?.();
    });
    return this.takenRecords;
  }

  /** Where each row lies, and the first one's record. */
  async locate(): Promise<{ points: Points; first: LogRecord | undefined }> {
    const points = new Points();
    let first: LogRecord | undefined;
    await this.#walk((record) => {
      first ??= copyOf(record);
      points.add(record.position, record.index);
    });
    return { points, first };
  }

  async #walk(visit: (record: LogRecord) => void, flush?: () => Promise<void>): Promise<void> {
    const { reader, signal, skipped } = this.#source;
    const { from, to } = this.#part;
    const { excluded } = this.#plan;
    const spans = this.#spans;
    let budget = CHUNK_BYTES;
    const pause = async (): Promise<void> => {
      budget = CHUNK_BYTES;
      await flush?.();
      await nextTurn();
      signal.throwIfAborted();
    };
    for (let span = 0; span < spans.length; span += 2) {
      const end = Math.min(spans[span + 1], to[1] > 0 ? to[0] + 1 : to[0]);
      for (reader.seek(Math.max(spans[span], from[0])); reader.position < end; ) {
        const entry = nextAtHand(reader) ?? (await whenFetched(() => reader.next(), signal));
        if (!entry || entry.position >= end) break;
        const { position } = entry;
        const firstIndex = position === from[0] ? from[1] : 0;
        const endIndex = position === to[0] ? to[1] : Infinity;
        while (entry.nextRun()) {
          if (!this.#takesRun(entry)) continue;
          if (mayBeExport({ label: entry.label, contentType: 'protobuf' })) await loadOtlp();
          while (entry.nextRecord() && entry.index < endIndex) {
            if (entry.index < firstIndex) continue;
            if (!excluded.isEmpty && excluded.has(position, entry.index)) continue;
            if (skipped.size > 0 && skipped.has(keyOf(position, entry.index))) continue;
            const record = entry.record();
            visit(record);
            budget -= STEP_BYTES + weightOf(record);
            if (budget <= 0) await pause();
          }
        }
        budget -= STEP_BYTES;
        if (budget <= 0) await pause();
      }
    }
    signal.throwIfAborted();
    await flush?.();
  }

  #takesRun(entry: EntryReader): boolean {
    const { cursor, sink } = this.#source;
    const { label, position } = entry;
    return (
      cursor.selects(label, position) &&
      roundOf(this.#plan.rounds, label, position) === this.#part.round &&
      (sink.groupOf?.(label, entry.receivedAtMs) ?? '') === this.#part.group
    );
  }
}

/** Spares the usual read a promise. */
export function nextAtHand(reader: LogReader): EntryReader | undefined {
  try {
    return reader.next();
  } catch (error) {
    if (error instanceof PendingReadError) return undefined;
    throw error;
  }
}

function textOf([position, index]: Point): string {
  return `${position}`.padStart(POSITION_DIGITS, '0') + (index > 0 ? `.${index}` : '');
}

function weightOf({ value, key, headers }: LogRecord): number {
  let bytes = (value?.length ?? 0) + (key?.length ?? 0);
  for (const header of headers) bytes += header[0].length + (header[1]?.length ?? 0);
  return bytes;
}
