import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Log } from '../../../log/contracts.ts';
import { PendingReadError, whenFetched } from '../../../log/pending-read.ts';
import type { Disk } from '../../../disk/disk.ts';
import { Change, carriesData, unitsOf } from '../change.ts';
import type { Stream } from '../stream.ts';
import { OpenRange, type Visit } from './open-range.ts';
import { DamagedIndexError, INDEX_SUFFIX, type Span, RangeFile } from './range-file.ts';

/** On a full disk this many ranges are held in memory; others are rebuilt when they are read. */
const UNWRITTEN_RANGES_MAX = 2;
const REBUILD_TURN_BYTES = 1024 * 1024;

/** What a snapshot keeps of the index. */
export interface Listing {
  retainedFrom: number;
  spans: readonly Span[];
}

/** Finds a stream's appends in the log, in memory that does not grow with their number. */
export class AppendIndex {
  readonly #log: Log;
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #logger: Logger;
  readonly #open = new OpenRange();
  readonly #unwritten: RangeFile[] = [];
  #files: RangeFile[] = [];
  #listedFrom = 0;
  #rebuilding: Promise<void> | undefined;

  constructor(log: Log, disk: Disk, directory: string, logger: Logger) {
    this.#log = log;
    this.#disk = disk;
    this.#directory = directory;
    this.#logger = logger;
  }

  /** A power cut can bring back a segment that retention had removed, but not its index. */
  get retainedFrom(): number {
    return Math.max(this.#listedFrom, this.#log.streamsStartPosition);
  }

  /** Takes the ranges that a snapshot lists. The files of any others are stale. */
  load({ retainedFrom, spans }: Listing): void {
    const { durablePosition } = this.#log;
    this.#listedFrom = Math.min(retainedFrom, durablePosition);
    const kept = new Set<string>();
    for (const { from, to } of spans) {
      if (to <= this.retainedFrom || from >= durablePosition) continue;
      const file = new RangeFile(this.#disk, this.#directory, { from, to: Math.min(to, durablePosition) });
      this.#files.push(file);
      if (to <= durablePosition) kept.add(file.path);
    }
    for (const name of this.#disk.list(this.#directory)) {
      const path = join(this.#directory, name);
      if (name.endsWith(INDEX_SUFFIX) && !kept.has(path)) this.#disk.remove(path);
    }
  }

  add(id: number, end: number, units: number, position: number): void {
    if (!this.#open.hasRoomFor(position)) this.seal();
    this.#open.add(id, end, units, position);
  }

  /** Moves the latest appends to a file, and lists every range. */
  seal(): Listing {
    if (this.#open.rowCount > 0) {
      const file = new RangeFile(this.#disk, this.#directory, this.#open);
      this.#files.push(file);
      this.#write(file, this.#open);
      this.#open.clear();
    }
    return { retainedFrom: this.retainedFrom, spans: this.#files };
  }

  trim(position: number): void {
    for (const file of this.#files) if (file.to <= position) file.remove();
    this.#files = this.#files.filter((file) => file.to > position);
  }

  /** Visits, in order, the positions of the stream's own appends that end after `offset`. */
  scan(stream: Stream, offset: number, visitRetained: Visit): void {
    const { retainedFrom } = this;
    // An older append may still be in the log for a sink, but the ones after it may not.
    const visit: Visit = (position) => position < retainedFrom || visitRetained(position);
    const row = this.#open.find(stream.id, offset);
    try {
      if (this.#open.covers(row, offset) || this.#scanFiles(stream, offset, visit))
        this.#open.scan(row, visit);
    } catch (error) {
      if (!(error instanceof DamagedIndexError)) throw error;
      this.#rebuilding ??= this.#rebuild(error.range).finally(() => (this.#rebuilding = undefined));
      // The caller may have stopped waiting.
      this.#rebuilding.catch(() => {});
      throw new PendingReadError(this.#rebuilding);
    }
  }

  #scanFiles({ id, firstPosition, lastPosition }: Stream, offset: number, visit: Visit): boolean {
    const files = this.#files.filter((file) => file.to > firstPosition && file.from <= lastPosition);
    const { retainedFrom } = this;
    let low = 0;
    for (let high = files.length - 1; low < high; ) {
      const middle = (low + high) >>> 1;
      let index = middle;
      let found = files[index].probe(id, offset, retainedFrom);
      while (found === 'none' && ++index < high) found = files[index].probe(id, offset, retainedFrom);
      if (found === 'before') low = index + 1;
      else high = middle;
    }
    return files.slice(low).every((file) => file.scan(id, offset, retainedFrom, visit));
  }

  #write(file: RangeFile, rows: OpenRange): void {
    file.write(rows);
    if (file.unwritten && this.#unwritten.push(file) > UNWRITTEN_RANGES_MAX) {
      (this.#unwritten.shift() as RangeFile).unwritten = undefined;
    }
  }

  async #rebuild(file: RangeFile): Promise<void> {
    this.#logger.warn({ path: file.path }, 'an index of streams is missing or damaged; rebuilding it');
    const rows = new OpenRange();
    const change = new Change();
    const reader = this.#log.reader(Math.max(file.from, this.#log.streamsStartPosition));
    let turnStart = reader.position;
    while (reader.position < file.to) {
      const entry = await whenFetched(() => reader.next());
      if (!entry || entry.position >= file.to) break;
      if (entry.nextRun() && carriesData(entry.label)) {
        rows.add(change.decode(entry).id, change.end, unitsOf(entry), entry.position);
      }
      if (reader.position - turnStart < REBUILD_TURN_BYTES) continue;
      turnStart = reader.position;
      await nextTurn();
    }
    if (this.#files.includes(file)) this.#write(file, rows);
  }
}
