// Gives the kernel back the cached pages of what every sink has passed. The log then writes through the same
// few pages again, and not through ever new ones: in a virtual machine, those can cost six times as much.
import type { Disk } from '../disk/disk.ts';
import { fileOffset, type Segments } from './segments.ts';

/** This much of what has been passed stays cached, for tails and searches. */
export const CACHED_BYTES = 32 * 1024 * 1024;
/** The kernel caches a file in pieces of up to this size, and drops only those that a range holds whole. */
const PIECE_BYTES = 2 * 1024 * 1024;
/** Bounds how long one call holds the thread. */
const STEP_BYTES_MAX = 8 * 1024 * 1024;

export class PageCache {
  readonly #disk: Disk;
  readonly #segments: Segments;
  #droppedPosition: number;

  constructor(disk: Disk, segments: Segments, position: number) {
    this.#disk = disk;
    this.#segments = segments;
    this.#droppedPosition = position;
  }

  /** Stream data stays cached, since its readers may start anywhere. */
  trim(passedPosition: number, hasStreams: boolean): void {
    const segments = this.#segments;
    if (passedPosition - this.#droppedPosition < CACHED_BYTES + PIECE_BYTES) return;
    const from = Math.max(this.#droppedPosition, segments.all[0].basePosition);
    const until = Math.min(passedPosition - CACHED_BYTES, from + STEP_BYTES_MAX, segments.endOf(from));
    this.#droppedPosition = Math.max(from, until);
    const segment = segments.all[segments.indexOf(from)];
    if (until <= from || segment.tableBytes || (hasStreams && segment.streamBytes !== 0)) return;
    const offset = Math.floor(fileOffset(segment, from) / PIECE_BYTES) * PIECE_BYTES;
    this.#disk.dropFromCache?.(segment.path, offset, fileOffset(segment, until) - offset);
  }
}
