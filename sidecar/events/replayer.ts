// Runs one replay: appends copies of retained records, addressed to one sink, a slice at a time. The next
// slice waits until the sink has passed the last, so a live record never finds more than one before it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { CursorWithPast } from '../flow/contracts.ts';
import { selects } from '../flow/selection.ts';
import type { ConnectionQueue, SourceInput } from '../ingress/contracts.ts';
import type { Refusal } from '../flow/refusal.ts';
import { isDeadLetter } from '../record/dead-letter.ts';
import { type Header, Label } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import { EntryWriter } from '../record/entry-writer.ts';
import { REPLAY_HEADER } from '../record/own-headers.ts';
import type { Log } from '../log/contracts.ts';
import type { Matcher } from './matcher.ts';
import type { Place } from './query.ts';
import { addProgress, type ReplayJob } from './replay-jobs.ts';
import { entrySpan, type Scanner, type Span } from './scanner.ts';

/** Copies are charged to this producer, and not to the one that sent their originals. */
const PRODUCER = '(replay)';
/** Slices grow and shrink, so that the sink needs about this long for one. */
const SLICE_MS = 250;
const SLICE_RECORDS_MIN = 4;
const SLICE_RECORDS_MAX = 16_384;
const SLICE_BYTES_MAX = 1024 * 1024;
const POLL_MS_MAX = 100;
const READ_AGAIN_MS = 1000;

export interface ReplayParts {
  log: Log;
  scanner: Scanner;
  /** Durable, through the gate, and past the steps. */
  input: SourceInput;
  cursorNamed(sink: string): CursorWithPast | undefined;
  /** How far a replay may run ahead of this sink: more than 0 only if it waits to fill large batches. */
  aheadBytesOf(sink: string): number;
}

export class Replayer {
  readonly #job: ReplayJob;
  readonly #matcher: Matcher;
  readonly #parts: ReplayParts;
  readonly #signal: AbortSignal;
  readonly #queue: ConnectionQueue<(refusal: Refusal | undefined) => void>;
  readonly #slice = new EntryWriter();
  #sliceRecords = SLICE_RECORDS_MIN;

  constructor(job: ReplayJob, matcher: Matcher, parts: ReplayParts, signal: AbortSignal) {
    this.#job = job;
    this.#matcher = matcher;
    this.#parts = parts;
    this.#signal = signal;
    this.#queue = parts.input.connect({ settle: (resolve, refusal) => resolve(refusal), resume() {} });
    signal.addEventListener('abort', () => this.#queue.close());
  }

  /** Resolves once the sink has passed every copy. Rejects with what ended the replay before that. */
  async run(): Promise<void> {
    const job = this.#job;
    try {
      for (let span = this.#nextSpan(); span; span = this.#nextSpan()) {
        const next = await this.#fill(span);
        job.filterErrors = this.#matcher.errors;
        if (!next) await sleep(READ_AGAIN_MS, undefined, { signal: this.#signal });
        else if (this.#slice.recordCount === 0) job.next = next;
        else {
          await this.#waitForSink(this.#parts.aheadBytesOf(this.#cursor().name));
          await this.#write(next);
        }
      }
      job.next = { position: job.endPosition, index: 0 };
      await this.#waitForSink(0);
    } finally {
      this.#slice.release();
      this.#queue.close();
    }
  }

  #cursor(): CursorWithPast {
    const cursor = this.#parts.cursorNamed(this.#job.sink);
    if (!cursor || cursor.removed) throw new Error(`the sink "${this.#job.sink}" has left the pipeline`);
    this.#job.sink = cursor.name;
    return cursor;
  }

  #nextSpan(): Span | undefined {
    const job = this.#job;
    const { position, index } = job.next;
    const { log, scanner } = this.#parts;
    const spans = job.positions?.map(entrySpan) ?? scanner.spans();
    const span = spans.find(({ endPosition }) => endPosition > position);
    const neededPosition = job.positions ? (span?.startPosition ?? job.endPosition) : position;
    if (neededPosition < Math.min(log.startPosition, job.endPosition)) job.overtaken = true;
    if (!span || Math.max(span.startPosition, position) >= job.endPosition) return undefined;
    const rest = position >= span.startPosition && { startPosition: position, firstIndex: index };
    return { ...span, ...rest, endPosition: Math.min(span.endPosition, job.endPosition) };
  }

  /** Fills the slice, and returns the place after it; or nothing, if the log cannot be read just now. */
  async #fill(span: Span): Promise<Place | undefined> {
    const { selection, name: target } = this.#cursor();
    const { log, scanner } = this.#parts;
    const slice = this.#slice;
    const matcher = this.#matcher;
    let original: Label | undefined;
    let label: Label | undefined;
    const run = (entry: EntryReader): boolean => {
      if (entry.label !== original) {
        original = entry.label;
        const { space, name, contentType } = original;
        // A copy is replayed only when it is named by its id, or each replay would copy all earlier copies too.
        const isWanted =
          (!original.target || span.isLookup) &&
          !isDeadLetter(original) &&
          selects(selection, new Label({ space, name, contentType }));
        label = isWanted ? new Label({ space, name, contentType, producer: PRODUCER, target }) : undefined;
      }
      return label !== undefined && matcher.matchesRun(original, entry.receivedAtMs);
    };
    const record = (entry: EntryReader): boolean => {
      const found = entry.record();
      if (!matcher.matchesRecord(found)) return false;
      const headers: Header[] = [
        ...found.headers.filter(([name]) => name !== REPLAY_HEADER),
        [REPLAY_HEADER, Buffer.from(log.runs.recordId(found))],
      ];
      if (slice.label !== label) slice.beginRun(label as Label);
      const contentType = found.contentType === label?.contentType ? undefined : found.contentType;
      slice.addRecord(found.value, { key: found.key, headers, contentType });
      return slice.recordCount >= this.#sliceRecords || slice.length >= SLICE_BYTES_MAX;
    };
    const freed = (untilPosition: number): void => {
      if (untilPosition > this.#job.wholeFromPosition) this.#job.overtaken = true;
    };
    slice.clear();
    try {
      const next = await scanner.scan(span, { run, record, freed }, this.#signal);
      this.#job.detail = undefined;
      return next ?? { position: span.endPosition, index: 0 };
    } catch (error) {
      if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
      this.#job.detail = `cannot read the log: ${(error as Error).message}`;
      return undefined;
    }
  }

  async #waitForSink(aheadBytes: number): Promise<void> {
    const job = this.#job;
    let reachedAtMs: number | undefined;
    for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, POLL_MS_MAX)) {
      const cursor = this.#cursor();
      if (cursor.position >= job.copies.endPosition || cursor.lagBytes < aheadBytes) break;
      // Time spent behind the sink's own backlog says nothing of the slice.
      if (cursor.position >= job.copies.position) reachedAtMs ??= performance.now();
      if (pauseMs === POLL_MS_MAX) job.detail = `waiting for the sink "${cursor.name}"`;
      await sleep(pauseMs, undefined, { signal: this.#signal });
    }
    job.detail = undefined;
    const tookMs = reachedAtMs === undefined ? 0 : performance.now() - reachedAtMs;
    // The next slice is filled already. The limit grows only if that slice reached it.
    const records = this.#slice.recordCount;
    if (tookMs > SLICE_MS) this.#sliceRecords = Math.max(SLICE_RECORDS_MIN, Math.floor(records / 2));
    else if (tookMs < SLICE_MS / 2 && records >= this.#sliceRecords) {
      this.#sliceRecords = Math.min(SLICE_RECORDS_MAX, 2 * records);
    }
  }

  /** The job learns of its progress from the log, once the slice is durable. */
  async #write(next: Place): Promise<void> {
    const job = this.#job;
    const slice = this.#slice;
    addProgress(slice, { id: job.id, next, replayed: job.replayed + slice.recordCount });
    for (;;) {
      job.detail = 'waiting for room in the log, or for a drain to end';
      const batch = await this.#queue.openWhenAdmitted(PRODUCER, slice.length);
      if (batch && this.#signal.aborted) this.#queue.abandon(batch);
      this.#signal.throwIfAborted();
      if (batch) {
        job.detail = undefined;
        batch.swap(slice);
        const refusal = await new Promise<Refusal | undefined>((resolve) => this.#queue.push(batch, resolve));
        if (refusal) throw new Error(refusal.message);
        return;
      }
      if (this.#queue.refusal.code === 'tooLarge') throw new Error(this.#queue.refusal.message);
      await sleep(POLL_MS_MAX, undefined, { signal: this.#signal });
    }
  }
}
