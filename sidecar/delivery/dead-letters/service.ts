// What a user can do with held dead letters: list them, send them again, or let them go.
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { LogRecord } from '../../record/entry.ts';
import { type Cause, openDeadLetter } from '../../record/dead-letter.ts';
import { signalOfTopic } from '../../codec/otlp/signal.ts';
import { Mutex } from '../../base/mutex.ts';
import type { DeadLetterCollector } from './collector.ts';
import { type RecordView, viewOf } from '../record-view.ts';
import type { StoreFile } from '../store.ts';
import { addAgain, type RecordWriter } from './writer.ts';

/** A replay remembers between half this many letters and this many. A crash repeats only the latest ones. */
const REMEMBERED_LETTERS_MAX = 32_768;

/** A letter must match every part that is set. */
export interface DeadLetterFilter {
  ids?: readonly number[] | undefined;
  sink?: string | undefined;
  step?: number | undefined;
  source?: string | undefined;
  /** The topic or stream that it came from. */
  topic?: string | undefined;
  /** The ids that the records had. */
  recordIds?: ReadonlySet<string> | undefined;
}

export interface ListedLetter extends Cause, RecordView {
  id: number;
  /** When it became a dead letter. */
  at: string;
}

export interface DeadLetterList {
  /** All that are held, whatever the filter. */
  total: { records: number; bytes: number };
  letters: ListedLetter[];
  /** Set when more match: pass it as `after`. */
  next?: number;
}

export interface ReplayResult {
  replayed: number;
  skipped: number;
  skippedReason?: string;
}

export interface DiscardResult {
  discarded: number;
}

interface Opened {
  id: number;
  atMs: number;
  cause: Cause;
  record: LogRecord;
}

export interface DeadLetterServiceParts {
  collector: DeadLetterCollector;
  /** Writes that no step sees, and writes that go through the steps. */
  toSinks: RecordWriter;
  toSteps: RecordWriter;
  /** The name that a sink in the pipeline has now, by this or a former name. */
  presentNameOf(name: string): string | undefined;
}

export class DeadLetterService {
  readonly #parts: DeadLetterServiceParts;
  /** One removal at a time, or two could replay the same letter. */
  readonly #removals = new Mutex();
  #closed = false;

  constructor(parts: DeadLetterServiceParts) {
    this.#parts = parts;
  }

  async list(filter: DeadLetterFilter, after: number, limit: number): Promise<DeadLetterList> {
    const { store } = this.#parts.collector;
    const letters: ListedLetter[] = [];
    for await (const { matches } of this.#search(filter, after)) {
      for (const letter of matches.slice(0, limit + 1 - letters.length)) letters.push(describe(letter));
      if (letters.length > limit) break;
    }
    const next = letters.length > limit && { next: letters[limit - 1].id };
    return {
      total: { records: store.records, bytes: store.bytes },
      letters: letters.slice(0, limit),
      ...next,
    };
  }

  /** A letter leaves the store only once it is durable in the log again. */
  async replay(filter: DeadLetterFilter): Promise<ReplayResult> {
    const result: ReplayResult = { replayed: 0, skipped: 0 };
    const isFirst = this.#firstOfItsRecord();
    await this.#removeEach(filter, async (letters) => {
      const gone = ({ cause }: Opened): boolean =>
        cause.sink !== undefined && this.#parts.presentNameOf(cause.sink) === undefined;
      const ready = letters.filter((letter) => !gone(letter));
      await this.#rewrite(ready.filter(isFirst));
      // A sink that was removed during the write has not been given its letters.
      const sent = ready.filter((letter) => !gone(letter));
      const orphan = letters.find(gone);
      if (orphan) result.skippedReason = `the sink "${orphan.cause.sink}" is no longer in the pipeline`;
      result.replayed += sent.length;
      result.skipped += letters.length - sent.length;
      return sent;
    });
    return result;
  }

  async discard(filter: DeadLetterFilter): Promise<DiscardResult> {
    let discarded = 0;
    await this.#removeEach(filter, async (letters) => {
      discarded += letters.length;
      return letters;
    });
    return { discarded };
  }

  /** Work under way ends with the file that it is at. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#removals.idle;
  }

  /** A crash can make two letters of one record, and a store would take their replays for two records. */
  #firstOfItsRecord(): (letter: Opened) => boolean {
    let [newer, older] = [new Set<string>(), new Set<string>()];
    return ({ cause: { sink, recordId }, record }) => {
      // The parts of a divided export share its id.
      if (sink === undefined || recordId === undefined || signalOfTopic(record.label.name)) return true;
      const key = `${this.#parts.presentNameOf(sink)} ${recordId}`;
      if (newer.has(key) || older.has(key)) return false;
      if (newer.add(key).size >= REMEMBERED_LETTERS_MAX / 2) [newer, older] = [new Set(), newer];
      return true;
    };
  }

  async #rewrite(letters: readonly Opened[]): Promise<void> {
    const byStep = Map.groupBy(letters, ({ cause }) =>
      cause.sink === undefined ? (cause.step ?? 0) : undefined,
    );
    for (const [step, group] of byStep) {
      const writer = step === undefined ? this.#parts.toSinks : this.#parts.toSteps;
      await writer.write(group, (batch, { record, cause }) => {
        const target = cause.sink && (this.#parts.presentNameOf(cause.sink) ?? cause.sink);
        batch.firstStep = step ?? 0;
        addAgain(batch, record, target);
      });
    }
  }

  #removeEach(filter: DeadLetterFilter, choose: (letters: Opened[]) => Promise<Opened[]>): Promise<void> {
    const { collector } = this.#parts;
    return this.#removals.run(async () => {
      // The files are the only other proof of which letters were stored. On a full disk, go on all the same.
      await collector.save().catch(() => {});
      for await (const { file, matches } of this.#search(filter, 0)) {
        // With nothing chosen from a file that is damaged throughout, the file still goes.
        const chosen = await choose(matches);
        if (chosen.length === 0 && file.records > 0) continue;
        const ids = new Set(chosen.map(({ id }) => id));
        await collector.store.rewrite(file, (letters) => letters.filter(({ id }) => !ids.has(id)));
      }
    });
  }

  /** Leaves out what is stored meanwhile, so that a replay never chases its own rejections. */
  async *#search(
    filter: DeadLetterFilter,
    after: number,
  ): AsyncGenerator<{ file: StoreFile; matches: Opened[] }> {
    const { store } = this.#parts.collector;
    const lastId = store.lastId;
    const nameOf = (sink: string | undefined): string | undefined =>
      sink && (this.#parts.presentNameOf(sink) ?? sink);
    const isOfSink = ({ sink }: Cause): boolean =>
      filter.sink === undefined || nameOf(sink) === nameOf(filter.sink);
    for (const file of store.files) {
      if (this.#closed) throw new Error('Weir is shutting down; call again for the rest');
      if (file.firstId > lastId) return;
      if (file.lastId <= after || filter.ids?.every((id) => id < file.firstId || id > file.lastId)) continue;
      const matches: Opened[] = [];
      for (const { id, record } of store.read(file)) {
        const { cause, original } = openDeadLetter(record);
        const letter = { id, atMs: record.receivedAtMs, cause, record: original };
        if (id > after && id <= lastId && isMatch(letter, filter) && isOfSink(cause)) matches.push(letter);
      }
      yield { file, matches };
      await yieldTurn();
    }
  }
}

function isMatch(
  { id, cause, record }: Opened,
  { ids, recordIds, step, source, topic }: DeadLetterFilter,
): boolean {
  return (
    (ids?.includes(id) ?? true) &&
    (recordIds?.has(cause.recordId ?? '') ?? true) &&
    (step === undefined || step === cause.step) &&
    (source === undefined || source === cause.source) &&
    (topic === undefined || topic === record.label.name)
  );
}

function describe({ id, atMs, cause, record }: Opened): ListedLetter {
  const { receivedAt, ...view } = viewOf(record);
  return { id, at: new Date(atMs).toISOString(), receivedAt, ...cause, ...view };
}
