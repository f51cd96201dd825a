// Reads the log on the thread that also serves intake, and so gives that thread back every millisecond.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from '../base/mutex.ts';
import type { Log, LogReader } from '../log/contracts.ts';
import { PendingReadError } from '../log/pending-read.ts';
import type { RemoteCopy } from '../log/remote.ts';
import type { Segment } from '../log/segments.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { Place } from './query.ts';

const TURN_MS = 1;
/** A write takes several turns of the event loop, and would otherwise wait for the scan in each. */
const WRITES_PAUSE_MS = 3;
/** The clock is read once for this much work. A run or a record counts as its bytes, and a little more. */
const BYTES_PER_CLOCK_READING = 16 * 1024;
const ITEM_BYTES = 512;
const BUCKET_SPAN_BYTES = 64 * 1024 * 1024;

export interface SegmentedLog extends Log {
  readonly segments: {
    readonly all: readonly Pick<Segment, 'basePosition' | 'createdAtMs' | 'tableBytes'>[];
  };
  readonly remote: Pick<RemoteCopy, 'positionBefore'> | undefined;
}

/** The entries that begin from `startPosition` on, and before `endPosition`. */
export interface Span {
  startPosition: number;
  endPosition: number;
  /** Records of the first entry before this one are left out. */
  firstIndex?: number;
  /** It is the one entry at a position that a caller gave, where there may be no entry at all. */
  isLookup?: boolean;
}

export interface Visitor {
  /** Whether to visit the records of the entry's current run. */
  run(entry: EntryReader): boolean;
  /** The entry's bytes last only for the call. Returning true ends the scan after this record. */
  record(entry: EntryReader): boolean | void;
  /** Records before this position have been freed. */
  freed?(untilPosition: number): void;
}

/** Yields nothing to give the thread back, and a promise to wait for bytes that are being fetched. */
type Steps = Generator<Promise<void> | undefined, Place | undefined>;

export function entrySpan(position: number): Span {
  return { startPosition: position, endPosition: position + 1, isLookup: true };
}

export class Scanner {
  readonly #log: SegmentedLog;
  readonly #hasWrites: () => boolean;
  /** One scan at a time, since each holds an entry, which may be as large as a request. */
  readonly #scans = new Mutex();
  /** Entries that divide what is only in the bucket, which has no segments. They are learnt as it is read. */
  #bucketMarks: number[] = [];
  #turnEndsMs = 0;
  #workBytes = 0;

  constructor(log: SegmentedLog, hasWrites: () => boolean) {
    this.#log = log;
    this.#hasWrites = hasWrites;
  }

  /** All that is retained, in pieces and oldest first, without what was complete before `sinceMs`. */
  spans(sinceMs = 0): Span[] {
    const { segments, remote, startPosition, durablePosition } = this.#log;
    const fromPosition = Math.max(
      startPosition,
      segments.all.findLast(({ createdAtMs }) => createdAtMs < sinceMs)?.basePosition ??
        remote?.positionBefore(sinceMs) ??
        0,
    );
    const diskPosition = segments.all.at(0)?.basePosition ?? durablePosition;
    this.#bucketMarks = this.#bucketMarks.filter((position) => position > startPosition);
    const starts = [
      fromPosition,
      ...[
        ...this.#bucketMarks.filter((position) => position < diskPosition),
        ...segments.all.map(({ basePosition }) => basePosition),
      ].filter((position) => position > fromPosition),
    ].filter((position) => position < durablePosition);
    return starts.map((position, index) => ({
      startPosition: position,
      endPosition: starts.at(index + 1) ?? durablePosition,
    }));
  }

  /** No record at or past this position has been freed from among others that are kept. */
  get wholeFromPosition(): number {
    const { all } = this.#log.segments;
    return all[all.findLastIndex(({ tableBytes }) => tableBytes) + 1]?.basePosition ?? 0;
  }

  /** If the visitor ends the scan, returns the place at which to go on. */
  async scan(span: Span, visitor: Visitor, signal: AbortSignal): Promise<Place | undefined> {
    const reader = this.#log.reader(span.startPosition);
    const steps = this.#steps(reader, span, visitor);
    const work = async (): Promise<ReturnType<Steps['next']>> => {
      for (;;) {
        await (this.#hasWrites() ? sleep(WRITES_PAUSE_MS) : nextTurn());
        signal.throwIfAborted();
        this.#turnEndsMs = performance.now() + TURN_MS;
        const step = steps.next();
        if (step.done || step.value) return step;
      }
    };
    try {
      for (;;) {
        const step = await this.#scans.run(work);
        if (step.done) return step.value;
        // No entry is held now, so other scans need not wait for the bucket too.
        await step.value;
      }
    } finally {
      reader.release?.();
    }
  }

  *#steps(
    reader: LogReader,
    { startPosition, endPosition, firstIndex = 0, isLookup }: Span,
    visitor: Visitor,
  ): Steps {
    while (reader.position < endPosition) {
      let entry: EntryReader | undefined;
      try {
        // `next` would take a position that is no entry's for damage.
        entry = isLookup ? reader.readAt(startPosition) : reader.next();
      } catch (error) {
        if (!(error instanceof PendingReadError) || error.failure) throw error;
        yield error.ready;
        continue;
      }
      if (reader.skippedFreed) visitor.freed?.(Math.min(entry?.position ?? endPosition, endPosition));
      if (!entry || entry.position >= endPosition) break;
      this.#mark(entry.position);
      const fromIndex = entry.position === startPosition ? firstIndex : 0;
      while (entry.nextRun()) {
        if (this.#isTurnOver(entry.runBytes)) yield;
        if (!visitor.run(entry)) continue;
        while (entry.nextRecord()) {
          if (this.#isTurnOver(entry.valueEnd - entry.valueStart)) yield;
          if (entry.index < fromIndex) continue;
          if (visitor.record(entry)) return { position: entry.position, index: entry.index + 1 };
        }
      }
      if (isLookup) break;
    }
    return undefined;
  }

  #mark(position: number): void {
    const { remote, startPosition } = this.#log;
    if (
      remote &&
      position >= (this.#bucketMarks.at(-1) ?? startPosition) + BUCKET_SPAN_BYTES &&
      position < (this.#log.segments.all.at(0)?.basePosition ?? 0)
    ) {
      this.#bucketMarks.push(position);
    }
  }

  #isTurnOver(bytes: number): boolean {
    this.#workBytes += bytes + ITEM_BYTES;
    if (this.#workBytes < BYTES_PER_CLOCK_READING) return false;
    this.#workBytes = 0;
    return performance.now() > this.#turnEndsMs;
  }
}
