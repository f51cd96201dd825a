// The segment files. Each holds a range of the log, frame for frame as the terms held it, after a
// header of one page. Its name is the position at which it starts; it ends where the next starts.
// A compacted one holds only some of those frames: see extents.ts.
import { join } from 'node:path';
import type { Disk, DiskFile } from '../disk/disk.ts';
import { type Format, seal, unseal } from '../disk/state-file.ts';
import { type Extent, ExtentTable, tableBytesAt } from './extents.ts';
import type { RemoteCopy } from './remote.ts';
import type { StoredRun } from './runs.ts';

export const SEGMENT_HEADER_BYTES = 4096;
const FORMAT: Format = { magic: 'WSEG', version: 2 };
const NAME_PATTERN = /^(\d{20})\.segment$/;
const OPEN_FILES_MAX = 32;
const TABLES_BYTES_MAX = 8 * 1024 * 1024;
const COMPACTED_NAME = 'compacted.segment.new';

/** What tells one log from another. The session id is never shown, so no record can pose as a frame. */
export interface LogIdentity {
  id: string;
  sessionId: number;
}

export interface Segment {
  readonly basePosition: number;
  readonly path: string;
  readonly createdAtMs: number;
  /** The first chunk of the oldest request that was open when it began; else `basePosition`. */
  readonly dependsOnPosition: number;
  /** Undefined when its header is damaged. */
  readonly identity: LogIdentity | undefined;
  /** The latest runs, ending with the one that wrote it. Format version 1 has none. */
  readonly runs?: readonly StoredRun[] | undefined;
  /** Only a compacted segment has a table. */
  readonly tableBytes?: number | undefined;
  /** When it was compacted, the streams had lost what lies before this. */
  readonly streamsFrom?: number | undefined;
  /** How much of it is stream data; undefined until that has been counted. */
  streamBytes?: number | undefined;
  /** The same of the segment before it, whose own header was written too early to say. */
  readonly previousStreamBytes?: number | undefined;
  fileBytes: number;
}

type SegmentFields = Omit<Segment, 'path' | 'fileBytes'>;

export class Segments {
  readonly directory: string;
  /** Oldest first. */
  readonly all: Segment[] = [];
  /** Streams have lost what lies before this. */
  streamsFrom = 0;
  /** Where what lies before the first segment is read from. */
  remote: Pick<RemoteCopy, 'read'> | undefined;
  readonly #disk: Disk;
  readonly #leaving: Segment[] = [];
  /** The directory has a change that must be synced before the next removal. */
  #isUnsynced = false;
  #removing: Promise<void> | undefined;
  readonly #readFiles = new Map<Segment, DiskFile>();
  /** Undefined where both copies are damaged. */
  readonly #tables = new Map<Segment, ExtentTable | undefined>();
  /** For each segment, how much less than their span it and the later ones take. Empty if none is compacted. */
  #freedFrom: number[] = [];

  /** Reads the headers, and changes nothing. */
  constructor(disk: Disk, directory: string) {
    this.#disk = disk;
    this.directory = directory;
    for (const name of disk.list(directory).sort()) {
      const match = NAME_PATTERN.exec(name);
      if (match) this.all.push(this.#describe(join(directory, name), Number(match[1])));
    }
    for (const [index, segment] of this.all.entries()) {
      segment.streamBytes ??= this.all[index + 1]?.previousStreamBytes;
      this.streamsFrom = Math.max(this.streamsFrom, segment.streamsFrom ?? 0);
    }
    this.#countFreed();
  }

  get last(): Segment | undefined {
    return this.all[this.all.length - 1];
  }

  get storedBytes(): number {
    return this.all.reduce((sum, segment) => sum + segment.fileBytes, 0);
  }

  /** What the disk is about to get back. */
  get leavingBytes(): number {
    return this.#leaving.reduce((sum, segment) => sum + segment.fileBytes, 0);
  }

  /** The index of the segment that holds `position`; -1 if it is before the first. */
  indexOf(position: number): number {
    let low = -1;
    for (let high = this.all.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if (this.all[middle].basePosition <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Where the segment that holds `position` ends; Infinity for the last. */
  endOf(position: number): number {
    return this.all[this.indexOf(position) + 1]?.basePosition ?? Infinity;
  }

  /** Reads from one segment. Fewer bytes than asked means that it ends there, or that its file ends early. */
  read(position: number, target: Buffer, wantedBytes: number): number {
    const index = this.indexOf(position);
    const segment = this.all[index];
    if (!segment) return this.remote?.read(position, target, wantedBytes) ?? 0;
    // After a power cut its file can be longer than its frames, and the rest is not the next segment's.
    const length = Math.min(wantedBytes, (this.all[index + 1]?.basePosition ?? Infinity) - position);
    if (!segment.tableBytes)
      return this.#readFile(segment).read(target, 0, length, fileOffset(segment, position));
    const extent = this.#extentFrom(segment, position);
    if (extent?.position !== position) return 0;
    return this.#readFile(segment).read(
      target,
      0,
      Math.min(length, extent.endPosition - position),
      extent.offset,
    );
  }

  /** The first position from this one on that has not been freed, or else where its segment ends. */
  keptFrom(position: number): number {
    const extent = this.#extentFrom(this.all[this.indexOf(position)], position);
    return extent ? Math.min(extent.position, this.endOf(position)) : position;
  }

  /** Where the frames end that follow `position` without a break in one file. */
  keptUntil(position: number): number {
    const extent = this.#extentFrom(this.all[this.indexOf(position)], position);
    if (extent && extent.position > position) return position;
    return Math.min(extent?.endPosition ?? Infinity, this.endOf(position));
  }

  /** What is stored of these positions, of which `to` is in no compacted segment. One that `from` is in counts whole. */
  bytesBetween(from: number, to: number): number {
    if (this.#freedFrom.length === 0) return to - from;
    const index = Math.max(0, this.indexOf(from));
    const { tableBytes, basePosition } = this.all[index];
    return to - (tableBytes ? basePosition : Math.max(from, basePosition)) - (this.#freedFrom[index] ?? 0);
  }

  /** Adds a segment that holds only its header, durably, and returns its file, open for writing. */
  async begin(fields: SegmentFields): Promise<DiskFile> {
    const path = join(this.directory, `${String(fields.basePosition).padStart(20, '0')}.segment`);
    const header = headerOf(fields);
    // Renamed into place, so that a segment never exists without its header.
    const temporary = join(this.directory, 'next.segment.new');
    const file = this.#disk.open(temporary, 'create');
    try {
      file.write(header, 0, header.length, 0);
      await file.sync();
      this.#disk.rename(temporary, path);
      if (this.last?.path === path) this.#forget(this.all.length - 1);
      this.all.push({ ...fields, streamBytes: 0, path, fileBytes: header.length });
      await this.#disk.syncDirectory(this.directory);
      return file;
    } catch (error) {
      file.close();
      throw error;
    }
  }

  /**
   * Puts a compacted segment in place of some neighbours, unless `holds` turns false or one of them leaves
   * first. It takes the first one's name. The others then go oldest first, and any that a crash leaves
   * behind simply serve their own positions again.
   */
  async replace(
    replaced: readonly Segment[],
    fields: SegmentFields,
    contents: { fill(file: DiskFile): Promise<void>; holds(): boolean },
  ): Promise<Segment | undefined> {
    const { path } = replaced[0];
    const temporary = join(this.directory, COMPACTED_NAME);
    const file = this.#disk.open(temporary, 'create');
    let segment: Segment | undefined;
    try {
      file.write(headerOf(fields), 0, SEGMENT_HEADER_BYTES, 0);
      await contents.fill(file);
      await file.sync();
      // The segment after it must last, since the log never ends in a compacted one.
      await this.#disk.syncDirectory(this.directory);
      const index = this.all.indexOf(replaced[0]);
      if (index < 0 || !contents.holds()) return undefined;
      const fileBytes = file.size();
      this.#disk.rename(temporary, path);
      segment = { ...fields, path, fileBytes };
      for (const each of this.all.splice(index, replaced.length, segment)) this.#closeReadFile(each);
    } finally {
      file.close();
      if (!segment) this.#disk.remove(temporary);
    }
    this.streamsFrom = Math.max(this.streamsFrom, fields.streamsFrom ?? 0);
    this.#countFreed();
    this.#leaving.push(...replaced.slice(1));
    this.#isUnsynced = true;
    this.removeLeaving();
    await this.removed();
    return segment;
  }

  /** Removes what a crash left of a compaction. */
  removeUnfinished(): void {
    this.#disk.remove(join(this.directory, COMPACTED_NAME));
  }

  /** The oldest segment leaves the log now, and the disk in its turn. */
  removeOldest(): void {
    this.#leaving.push(this.all[0]);
    this.#forget(0);
    this.#countFreed();
    this.removeLeaving();
  }

  /** One at a time, each synced, or a power cut could bring an older one back and leave a hole after it. */
  removeLeaving(): void {
    if (this.#removing || (this.#leaving.length === 0 && !this.#isUnsynced)) return;
    // A segment's replacement must be durable before it goes.
    if (!this.#isUnsynced) {
      this.#disk.remove(this.#leaving[0].path);
      this.#leaving.shift();
    }
    this.#isUnsynced = false;
    this.#removing = this.#disk
      .syncDirectory(this.directory)
      .catch((error: unknown) => {
        this.#isUnsynced = true;
        throw error;
      })
      .finally(() => (this.#removing = undefined))
      .then(() => this.removeLeaving())
      // Housekeeping calls again.
      .catch(() => {});
  }

  async removed(): Promise<void> {
    while (this.#removing) await this.#removing;
  }

  close(): void {
    for (const file of this.#readFiles.values()) file.close();
    this.#readFiles.clear();
  }

  #forget(index: number): void {
    const [segment] = this.all.splice(index, 1);
    this.#closeReadFile(segment);
  }

  #closeReadFile(segment: Segment): void {
    this.#readFiles.get(segment)?.close();
    this.#readFiles.delete(segment);
    this.#tables.delete(segment);
  }

  #countFreed(): void {
    const all = this.all;
    const count = all.findLastIndex((segment) => segment.tableBytes) + 1;
    this.#freedFrom = Array.from({ length: count }, () => 0);
    for (let index = count - 1, bytes = 0; index >= 0; index--) {
      const { tableBytes, basePosition, fileBytes } = all[index];
      if (tableBytes && all[index + 1]) bytes += all[index + 1].basePosition - basePosition - fileBytes;
      this.#freedFrom[index] = bytes;
    }
  }

  /** Undefined unless the segment is compacted and its table can be read. */
  #extentFrom(segment: Segment | undefined, position: number): Extent | undefined {
    if (!segment?.tableBytes) return undefined;
    if (!this.#tables.has(segment)) {
      const { path, basePosition, tableBytes } = segment;
      const table = ExtentTable.read(
        this.#readFile(segment),
        path,
        basePosition,
        SEGMENT_HEADER_BYTES,
        tableBytes,
      );
      const heldBytes = [...this.#tables.keys()].reduce((sum, each) => sum + (each.tableBytes ?? 0), 0);
      if (heldBytes + tableBytes > TABLES_BYTES_MAX) this.#tables.clear();
      this.#tables.set(segment, table);
    }
    return this.#tables.get(segment)?.from(position);
  }

  #readFile(segment: Segment): DiskFile {
    let file = this.#readFiles.get(segment);
    if (file) return file;
    if (this.#readFiles.size >= OPEN_FILES_MAX)
      this.#closeReadFile(this.#readFiles.keys().next().value as Segment);
    file = this.#disk.open(segment.path, 'read');
    this.#readFiles.set(segment, file);
    return file;
  }

  #describe(path: string, basePosition: number): Segment {
    const file = this.#disk.open(path, 'read');
    try {
      const bytes = Buffer.alloc(SEGMENT_HEADER_BYTES);
      file.read(bytes, 0, bytes.length, 0);
      const header = unseal(FORMAT, bytes, path);
      // Its frames check themselves, so a damaged header only makes retention assume the worst.
      const fields =
        header.state === 'whole'
          ? (JSON.parse(header.payload.toString()) as Segment)
          : {
              createdAtMs: Date.now(),
              dependsOnPosition: 0,
              identity: undefined,
              tableBytes: tableBytesAt(file, SEGMENT_HEADER_BYTES),
            };
      return { ...fields, basePosition, path, fileBytes: file.size() };
    } finally {
      file.close();
    }
  }
}

function headerOf(fields: SegmentFields): Buffer {
  const header = Buffer.alloc(SEGMENT_HEADER_BYTES);
  seal(FORMAT, Buffer.from(JSON.stringify(fields))).copy(header);
  return header;
}

export function fileOffset(segment: Segment, position: number): number {
  return SEGMENT_HEADER_BYTES + position - segment.basePosition;
}
