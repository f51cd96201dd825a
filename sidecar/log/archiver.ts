import { readInt32 } from '../base/bytes.ts';
import type { DiskFile } from '../disk/disk.ts';
import { align, FRAME_HEADER_BYTES, FRAME_STREAM_ID } from './terms/frame.ts';
import { fileOffset, type LogIdentity, type Segment, type Segments } from './segments.ts';
import type { LogRuns } from './runs.ts';
import type { Space } from './space.ts';
import { endsRequest, HOLDS_COMMIT, HOLDS_ENTRY } from './stored-frame.ts';
import type { Terms } from './terms/terms.ts';

/** Bounds how long one write holds the thread. */
const GROUP_BYTES_MAX = 4 * 1024 * 1024;

/**
 * The first write to an allocated block also changes the file's extents, which its sync must then write
 * too. For small groups that second write is much of the cost, so blocks are written ahead, with zeroes.
 */
const ZERO_AHEAD_GROUP_BYTES_MAX = 128 * 1024;
const ZERO_AHEAD_GROUPS = 16;
const ZEROES = Buffer.alloc(128 * 1024);

export interface ArchiverOwner {
  readonly identity: LogIdentity;
  readonly runs: LogRuns;
  readonly segments: Segments;
  readonly space: Space;
  now(): number;
  /** Evicts what it may, and measures the disk again. `growthBytes` are about to be written. */
  makeRoom(growthBytes: number): void;
  onDurable(position: number): void;
  onWritable(): void;
  /** The kernel may have dropped the pages, so no later sync would prove anything. */
  onSyncFailure(error: unknown): void;
}

/** Copies committed frames from the terms to the segments, with one sync for each group. */
export class Archiver {
  /** Why the last write failed. It is tried again by `retry`, from the terms. */
  error: string | undefined;
  /** The end of what is written, or being written. */
  writtenPosition: number;
  /** When the operation under way began; 0 when idle. */
  busySinceMs = 0;
  readonly #terms: Terms;
  readonly #owner: ArchiverOwner;
  /** The ids of requests that have chunks in the segments and no commit yet. */
  readonly #openRequests = new Set<number>();
  /** A request that began before this belonged to a process that is gone. */
  readonly #recoveredPosition: number;
  #file: DiskFile | undefined;
  /** How far the last segment's file has been written, with frames or zeroes. */
  #touchedBytes = 0;
  #committedPosition: number;
  #rollWanted = false;
  #stopped = false;
  #work: Promise<void> = Promise.resolve();

  constructor(terms: Terms, owner: ArchiverOwner, position: number) {
    this.#terms = terms;
    this.#owner = owner;
    this.writtenPosition = this.#committedPosition = position;
    // A commit that survived a crash in the terms still needs its chunks in the segments.
    this.#recoveredPosition = this.committedPosition;
    this.#forEachRequestFrame(position, this.#recoveredPosition, (holds, id) => {
      if (holds === HOLDS_COMMIT) this.#openRequests.add(id);
    });
  }

  /** Every claim before this is committed. */
  get committedPosition(): number {
    this.#committedPosition = this.#scan(Math.max(this.#committedPosition, this.writtenPosition), Infinity);
    return this.#committedPosition;
  }

  /** The first chunk of the oldest open request; Infinity if there is none. */
  get openRequestPosition(): number {
    return this.#openRequests.size === 0 ? Infinity : Math.min(...this.#openRequests);
  }

  /** Starts on whatever is committed, unless it is at work already. */
  poll(): void {
    if (this.busySinceMs === 0 && this.error === undefined) this.retry();
  }

  retry(): void {
    if (this.busySinceMs === 0 && !this.#stopped && (this.#rollWanted || this.#hasFrames()))
      this.#work = this.#run();
  }

  /** Ends the last segment, so that retention can remove it. */
  roll(): void {
    this.#rollWanted = true;
    this.retry();
  }

  /** Resolves when it has nothing under way. */
  async idle(): Promise<void> {
    while (this.busySinceMs !== 0) await this.#work;
  }

  async close(): Promise<void> {
    this.retry();
    await this.idle();
    this.#stopped = true;
    this.#seal();
  }

  #hasFrames(): boolean {
    return this.#scan(this.writtenPosition, 1) > this.writtenPosition;
  }

  async #run(): Promise<void> {
    do {
      this.busySinceMs = this.#owner.now();
      const position = this.writtenPosition;
      try {
        if (this.#needsSegment()) await this.#beginSegment();
        this.#writeGroup();
        this.#setError(undefined);
      } catch (error) {
        this.#setError(`cannot write the log: ${(error as Error).message}`);
        break;
      }
      if (this.writtenPosition === position) continue;
      try {
        await this.#file?.sync();
      } catch (error) {
        this.#stopped = true;
        this.#setError(`cannot sync the log: ${(error as Error).message}`);
        this.#owner.onSyncFailure(error);
        break;
      }
      this.#owner.onDurable(this.writtenPosition);
    } while (this.#rollWanted || this.#hasFrames());
    this.busySinceMs = 0;
  }

  #setError(error: string | undefined): void {
    if (error === this.error) return;
    this.error = error;
    this.#owner.onWritable();
  }

  #segmentRestBytes(): number {
    const { segments, space } = this.#owner;
    return (segments.last as Segment).basePosition + space.segmentBytes - this.writtenPosition;
  }

  #needsSegment(): boolean {
    return !this.#file || this.#rollWanted || this.#segmentRestBytes() <= 0;
  }

  async #beginSegment(): Promise<void> {
    this.#seal();
    this.#file = await this.#owner.segments.begin({
      basePosition: this.writtenPosition,
      createdAtMs: this.#owner.now(),
      dependsOnPosition: Math.min(this.writtenPosition, this.openRequestPosition),
      identity: this.#owner.identity,
      previousStreamBytes:
        this.#owner.segments.all[this.#owner.segments.indexOf(this.writtenPosition - 1)]?.streamBytes,
      runs: this.#owner.runs.latest,
    });
    this.#rollWanted = false;
    this.#touchedBytes = 0;
  }

  #seal(): void {
    const file = this.#file;
    if (!file) return;
    this.#file = undefined;
    const segment = this.#owner.segments.last as Segment;
    try {
      file.truncate(fileOffset(segment, this.writtenPosition));
      segment.fileBytes = fileOffset(segment, this.writtenPosition);
    } finally {
      file.close();
    }
  }

  #writeGroup(): void {
    const terms = this.#terms;
    const start = this.writtenPosition;
    const termRestBytes = terms.termLength - terms.termOffsetOf(start);
    const end = this.#scan(start, Math.min(GROUP_BYTES_MAX, termRestBytes, this.#segmentRestBytes()));
    if (end === start) return;
    const segment = this.#owner.segments.last as Segment;
    const file = this.#file as DiskFile;
    if (fileOffset(segment, end) > segment.fileBytes) this.#grow(segment, file, fileOffset(segment, end));
    file.write(terms.bytes, terms.offsetOf(start), end - start, fileOffset(segment, start));
    if (end - start <= ZERO_AHEAD_GROUP_BYTES_MAX)
      this.#zeroAhead(segment, file, fileOffset(segment, end), end - start);
    this.#forEachRequestFrame(start, end, this.#trackRequest);
    this.writtenPosition = end;
  }

  #zeroAhead(segment: Segment, file: DiskFile, offset: number, groupBytes: number): void {
    if (offset < this.#touchedBytes) return;
    const end = Math.min(segment.fileBytes, offset + Math.max(ZEROES.length, ZERO_AHEAD_GROUPS * groupBytes));
    for (let at = offset; at < end; at += ZEROES.length)
      file.write(ZEROES, 0, Math.min(ZEROES.length, end - at), at);
    this.#touchedBytes = end;
  }

  readonly #trackRequest = (holds: number, id: number): void => {
    if (holds === HOLDS_COMMIT) this.#openRequests.delete(id);
    else if (id >= this.#recoveredPosition) this.#openRequests.add(id);
  };

  /** Blocks are taken ahead, so that a full disk shows here and not in a sync. */
  #grow(segment: Segment, file: DiskFile, neededBytes: number): void {
    const space = this.#owner.space;
    this.#owner.makeRoom(neededBytes - segment.fileBytes);
    const mostBytes = segment.fileBytes + space.spareBytes;
    if (neededBytes > segment.fileBytes + space.lastResortBytes) throw new Error('the disk is full');
    const wholeBytes = fileOffset(segment, segment.basePosition + space.segmentBytes);
    const bytes = Math.max(neededBytes, Math.min(wholeBytes, mostBytes));
    file.allocate(bytes);
    segment.fileBytes = bytes;
  }

  /** The end of the committed requests from `start`, stopping with the one that reaches `bytes`. */
  #scan(start: number, bytes: number): number {
    const terms = this.#terms;
    const tail = terms.tailPosition;
    let end = start;
    for (let position = start; position < tail && end - start < bytes; ) {
      const offset = terms.offsetOf(position);
      const frameLength = terms.frameLengthAt(offset);
      if (frameLength <= 0) break;
      position += align(frameLength);
      if (endsRequest(terms.bytes, offset)) end = position;
    }
    return end;
  }

  #forEachRequestFrame(start: number, end: number, visit: (holds: number, id: number) => void): void {
    const bytes = this.#terms.bytes;
    for (let position = start; position < end; ) {
      const offset = this.#terms.offsetOf(position);
      const holds = readInt32(bytes, offset + FRAME_STREAM_ID);
      if (holds !== HOLDS_ENTRY) visit(holds, bytes.readDoubleLE(offset + FRAME_HEADER_BYTES));
      position += align(readInt32(bytes, offset));
    }
  }
}
