import { join } from 'node:path';
import type { Disk } from '../disk/disk.ts';
import { type Format, seal } from '../disk/state-file.ts';

const RESERVE_FORMAT: Format = { magic: 'WRSV', version: 1 };
const SEGMENT_BYTES_MIN = 32 * 1024;
const SEGMENT_BYTES_MAX = 64 * 1024 * 1024;
const RESERVE_BYTES_MIN = 64 * 1024;
const RESERVE_BYTES_MAX = 32 * 1024 * 1024;

function clamp(value: number, least: number, most: number): number {
  return Math.floor(Math.min(Math.max(value, least), most) / 4096) * 4096;
}

/**
 * How much the log may hold: `log.size`, or less if the disk cannot give that much.
 *
 * Freeing space takes a little space first: a new segment, a checkpoint, a snapshot. So the log leaves
 * some free, and keeps a file of that size to delete when something else has filled the disk.
 */
export class Space {
  sizeBytes: number;
  roomBytes = 0;
  /** The most that the disk could hold of the log, whatever `log.size`. */
  diskBytes = 0;
  segmentBytes = SEGMENT_BYTES_MIN;
  /** What the disk can still give to segments. */
  spareBytes = 0;
  /** More than that, for what must be written before anything can be evicted, such as a dead letter. */
  lastResortBytes = 0;
  readonly #disk: Disk;
  readonly #directory: string;
  #reserved: boolean;

  constructor(disk: Disk, directory: string, sizeBytes: number) {
    this.#disk = disk;
    this.#directory = directory;
    this.sizeBytes = sizeBytes;
    this.#reserved = disk.list(directory).includes('reserve');
  }

  measure(storedBytes: number): void {
    const freeBytes = this.#disk.freeBytes(this.#directory);
    const reserveBytes = clamp(
      Math.min(this.sizeBytes, storedBytes + freeBytes) / 64,
      RESERVE_BYTES_MIN,
      RESERVE_BYTES_MAX,
    );
    if (this.#reserved && freeBytes < reserveBytes / 2) this.#setReserve(0);
    else if (!this.#reserved && freeBytes > 4 * reserveBytes) this.#setReserve(reserveBytes);
    this.spareBytes = Math.max(0, freeBytes - 2 * reserveBytes);
    this.lastResortBytes = Math.max(0, freeBytes - reserveBytes / 4);
    this.diskBytes = storedBytes + this.spareBytes;
    this.roomBytes = Math.min(this.sizeBytes, this.diskBytes);
    this.segmentBytes = clamp(this.roomBytes / 16, SEGMENT_BYTES_MIN, SEGMENT_BYTES_MAX);
  }

  #setReserve(bytes: number): void {
    const path = join(this.#directory, 'reserve');
    this.#reserved = bytes > 0;
    try {
      if (bytes === 0) return this.#disk.remove(path);
      const header = seal(RESERVE_FORMAT, Buffer.alloc(0));
      const file = this.#disk.open(path, 'create');
      try {
        file.write(header, 0, header.length, 0);
        file.allocate(bytes);
      } finally {
        file.close();
      }
    } catch {
      // The log works without it, and a disk that fails here is reported by the next real write.
    }
  }
}
