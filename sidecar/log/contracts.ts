// The log, as its readers see it. A position is a byte count that only grows; 0 is the start.
import type { Label, LogRecord } from '../record/entry.ts';
import type { EntryReader } from '../record/entry-reader.ts';

export interface LogReader {
  /** Where the next entry is looked for. After `next` gives nothing, it is the durable position. */
  readonly position: number;
  /** Whether the last `next` passed over records that compaction has freed. */
  readonly skippedFreed?: boolean;
  /**
   * The next durable entry, in a view that the following call reuses. Damaged bytes are skipped. So is
   * what retention has removed: compare `position` with `startPosition` first to notice that.
   * With a bucket, this and `readAt` may throw a PendingReadError.
   */
  next(): EntryReader | undefined;
  /** `position` must be some entry's `position` or `endPosition`, or an earlier durable position. */
  seek(position: number): void;
  /** The entry at exactly this position, read without reading ahead. Safe with any number. */
  readAt(position: number): EntryReader | undefined;
  /** Gives its buffers back for reuse, which ends its last entry. It can still be used. */
  release?(): void;
}

/** Someone who is still to read some of the entries from `position` to `neededUntil`. */
export interface Need {
  readonly position: number;
  readonly neededUntil: number;
  selects(label: Label, position: number): boolean;
}

/** The streams' data, which outlasts topics' delivered records when space is short. */
export interface StreamData {
  /** Whether there is any stream. */
  readonly exists: boolean;
  /** Whether the entry is data of a stream that can still be read. */
  holds(entry: EntryReader): boolean;
}

/** State that is derived from the log, such as the streams. It sees every durable entry, in order. */
export interface Projection {
  /** Before any acknowledgement of the entry. The view and its bytes are valid only during the call. */
  apply(entry: EntryReader): void;
  /** After a group of entries; all before `position` has been applied. The place to wake readers. */
  flush?(position: number): void;
  /** Where a replay would have to begin after a crash now. Retention keeps everything from here on. */
  readonly savedPosition?: number | undefined;
  /** With this, only entries that have such a label are kept for it, and the rest may be freed. */
  readonly replays?: (label: Label) => boolean;
  readonly streamData?: StreamData;
  /**
   * Asks it to save its state, so that `savedPosition` reaches `position`, up to which it has applied
   * everything. Called after a segment is sealed, when retention waits for it, and at shutdown.
   */
  save?(position: number): Promise<void>;
  /** No stream data is left before `position`. */
  trim?(position: number): void;
}

/** The part of the log that one start of Weir wrote. No entry lies in two. */
export interface LogRun {
  /** Random: 16 hexadecimal digits. For records of format version 1, it is the log's id. */
  readonly id: string;
  readonly startPosition: number;
  /** Infinity for the current run. */
  readonly endPosition: number;
}

export type RecordPlace = Pick<LogRecord, 'id' | 'position' | 'index'>;

export interface Runs {
  /** Oldest first, with no gaps. The first may have begun before what is retained. */
  readonly all: readonly LogRun[];
  readonly current: LogRun;
  /** The run that wrote a retained position. */
  at(position: number): LogRun;
  /** Names one record for ever: `<run>-<position>-<index>`, or the `id` that it brought from elsewhere. */
  recordId(record: RecordPlace): string;
  /** Where the record with this id was written; undefined if that was not in this log. */
  placeOf(id: string): RecordPlace | undefined;
}

export interface Log {
  /** Random, and fixed for the life of the data directory: 16 hexadecimal digits. */
  readonly id: string;
  readonly runs: Runs;
  /** The oldest position that is retained. */
  readonly startPosition: number;
  /** Streams have lost what lies before this, even where it is still kept for a sink. */
  readonly streamsStartPosition: number;
  /** Readers stop here. Every projection has applied what lies before it. */
  readonly durablePosition: number;
  /**
   * With `keepBytes`, an entry's bytes stay valid for as long as they are referenced; without, only
   * until the reader's next call. A reader holds no file, and needs no closing.
   */
  reader(position: number, options?: { keepBytes?: boolean }): LogReader;
  /**
   * Replays the entries from `from` (or the oldest retained) into it, then keeps it fed. The replay is over
   * on return, unless it has to fetch from the bucket: then it is over when the promise resolves.
   */
  project(projection: Projection, from: number): Promise<void> | undefined;
  /** Calls back whenever the durable position has moved. Returns a detacher. */
  onDurable(listener: () => void): () => void;
}
