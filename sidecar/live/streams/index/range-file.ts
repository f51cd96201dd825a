// The appends of one range of the log, sorted by stream and offset. Each 4 KiB page is sealed on its
// own, so a look-up reads and checks a few pages, never the file. It is not synced: the log can rebuild it.
//
//   page = f64 the range's first position, u32 rows in the file, u32 page number, row*
//   row  = f64 stream id, f64 the stream's tail after the append, u32 position from the range's first
import { join } from 'node:path';
import type { Disk } from '../../../disk/disk.ts';
import { seal, unseal } from '../../../disk/state-file.ts';
import type { OpenRange, Visit } from './open-range.ts';

const FORMAT = { magic: 'WSIX', version: 1 };
const PAGE_BYTES = 4096;
const PAGE_HEADER_BYTES = 16;
const ROW_BYTES = 20;
const PAGE_ROWS = 203;
const CACHED_PAGES_MAX = 256;

export const INDEX_SUFFIX = '.index';

/** Log positions: that of the first append, and one past that of the last. */
export interface Span {
  from: number;
  to: number;
}

export class DamagedIndexError extends Error {
  readonly range: RangeFile;

  constructor(range: RangeFile) {
    super(`${range.path} is missing or damaged`);
    this.range = range;
  }
}

/** Shared by all ranges; the oldest goes first. */
const cachedPages = new Map<string, Buffer>();
let lastCacheKey = 0;

export class RangeFile implements Span {
  readonly from: number;
  readonly to: number;
  readonly path: string;
  /** The file's bytes, where the disk would not take them. */
  unwritten: Buffer | undefined;
  readonly #disk: Disk;
  #cacheKey = ++lastCacheKey;

  constructor(disk: Disk, directory: string, { from, to }: Span) {
    this.#disk = disk;
    this.from = from;
    this.to = to;
    // Named by both ends: a power cut can bring back the file of a shorter range with the same start.
    this.path = join(directory, `${String(from).padStart(16, '0')}-${to}${INDEX_SUFFIX}`);
  }

  write(rows: OpenRange): void {
    const bytes = this.#encode(rows);
    this.#cacheKey = ++lastCacheKey;
    this.unwritten = undefined;
    try {
      const file = this.#disk.open(this.path, 'create');
      try {
        file.write(bytes, 0, bytes.length, 0);
      } finally {
        file.close();
      }
    } catch {
      this.unwritten = bytes;
      this.remove();
    }
  }

  remove(): void {
    try {
      this.#disk.remove(this.path);
    } catch {
      // The next start removes what no snapshot lists.
    }
  }

  /** Whether the stream has appends here that end after `offset`, only earlier ones, or none. */
  probe(id: number, offset: number, retainedFrom: number): 'after' | 'before' | 'none' {
    const row = this.#seek(id, offset, retainedFrom);
    if (row < this.#rowCount() && this.#idAt(row) === id) return 'after';
    return row > 0 && this.#idAt(row - 1) === id ? 'before' : 'none';
  }

  /** Visits the stream's appends that end after `offset`. Returns false if `visit` stopped it. */
  scan(id: number, offset: number, retainedFrom: number, visit: Visit): boolean {
    const rowCount = this.#rowCount();
    for (let row = this.#seek(id, offset, retainedFrom); row < rowCount; ) {
      const page = this.#page(Math.floor(row / PAGE_ROWS));
      do {
        if (page.readDoubleLE(rowStart(row)) !== id) return true;
        if (!visit(this.from + page.readUInt32LE(rowStart(row) + 16))) return false;
      } while (++row < rowCount && row % PAGE_ROWS !== 0);
    }
    return true;
  }

  /** The first row that sorts after `(id, offset)`, not counting the stream's rows that retention has removed. */
  #seek(id: number, offset: number, retainedFrom: number): number {
    let low = 0;
    for (let high = this.#rowCount(); low < high; ) {
      const row = (low + high) >>> 1;
      const page = this.#page(Math.floor(row / PAGE_ROWS));
      const at = rowStart(row);
      const wanted =
        page.readDoubleLE(at + 8) > offset && this.from + page.readUInt32LE(at + 16) >= retainedFrom;
      if (page.readDoubleLE(at) > id || (page.readDoubleLE(at) === id && wanted)) high = row;
      else low = row + 1;
    }
    return low;
  }

  #rowCount(): number {
    return this.#page(0).readUInt32LE(8);
  }

  #idAt(row: number): number {
    return this.#page(Math.floor(row / PAGE_ROWS)).readDoubleLE(rowStart(row));
  }

  #page(number: number): Buffer {
    const key = `${this.#cacheKey}/${number}`;
    let page = cachedPages.get(key);
    if (page) return page;
    const sealed = unseal(FORMAT, this.#read(number * PAGE_BYTES), this.path);
    page = sealed.state === 'whole' ? sealed.payload : undefined;
    if (page?.readDoubleLE(0) !== this.from || page.readUInt32LE(12) !== number) {
      throw new DamagedIndexError(this);
    }
    // A file that was being rebuilt at a power cut may hold pages of both writes.
    if (number > 0 && page.readUInt32LE(8) !== this.#rowCount()) throw new DamagedIndexError(this);
    if (cachedPages.size >= CACHED_PAGES_MAX) cachedPages.delete(cachedPages.keys().next().value as string);
    cachedPages.set(key, page);
    return page;
  }

  #read(offset: number): Buffer {
    const bytes = Buffer.alloc(PAGE_BYTES);
    if (this.unwritten) return bytes.subarray(0, this.unwritten.copy(bytes, 0, offset, offset + PAGE_BYTES));
    try {
      const file = this.#disk.open(this.path, 'read');
      try {
        return bytes.subarray(0, file.read(bytes, 0, PAGE_BYTES, offset));
      } finally {
        file.close();
      }
    } catch (error) {
      // Running out of descriptors says nothing about the file.
      const { code } = error as NodeJS.ErrnoException;
      throw code === 'EMFILE' || code === 'ENFILE' ? error : new DamagedIndexError(this);
    }
  }

  #encode(rows: OpenRange): Buffer {
    const bytes = Buffer.alloc(Math.max(1, Math.ceil(rows.rowCount / PAGE_ROWS)) * PAGE_BYTES);
    const page = Buffer.alloc(PAGE_HEADER_BYTES + PAGE_ROWS * ROW_BYTES);
    page.writeDoubleLE(this.from, 0);
    page.writeUInt32LE(rows.rowCount, 8);
    let pageCount = 0;
    const endPage = (): void => {
      page.writeUInt32LE(pageCount, 12);
      seal(FORMAT, page).copy(bytes, pageCount++ * PAGE_BYTES);
    };
    let row = 0;
    rows.forEachSorted((id, end, position) => {
      page.writeDoubleLE(id, rowStart(row));
      page.writeDoubleLE(end, rowStart(row) + 8);
      page.writeUInt32LE(position - this.from, rowStart(row) + 16);
      if (++row % PAGE_ROWS === 0) endPage();
    });
    if (pageCount * PAGE_BYTES < bytes.length) endPage();
    return bytes;
  }
}

function rowStart(row: number): number {
  return PAGE_HEADER_BYTES + (row % PAGE_ROWS) * ROW_BYTES;
}
