// Takes a data directory's state files as they are at one instant, which is what a crash would leave. A
// snapshot copies nothing at first: a block is read when its turn comes, or just before it is overwritten.
import { join, sep } from 'node:path';
import type { DiskFile } from '../../disk/disk.ts';
import type { DiskWatcher, WatchableDisk } from '../../disk/watch.ts';
import { isStateName, listStateFiles } from './files.ts';
import { BLOCK_BYTES } from './manifest.ts';

/** The blocks of a file that have changed: those listed, and all from `from` on. */
interface Changes {
  blocks: Set<number>;
  from: number;
}

/** A changed file, as it was when the snapshot was taken. */
export class FileSnapshot {
  readonly size: number;
  readonly #disk: WatchableDisk;
  readonly #path: string;
  /** The changed blocks that are still to be taken; with their bytes, once the file has other ones. */
  readonly #blocks = new Map<number, Buffer | undefined>();
  /** Held open once the name has gone to another file. */
  #file: DiskFile | undefined;
  #error: unknown;

  constructor(disk: WatchableDisk, path: string, { blocks, from }: Changes) {
    this.#disk = disk;
    this.#path = path;
    this.size = this.#withFile((file) => file.size());
    for (let index = 0; index * BLOCK_BYTES < this.size; index++)
      if (index >= from || blocks.has(index)) this.#blocks.set(index, undefined);
  }

  get changedBlocks(): number[] {
    return [...this.#blocks.keys()];
  }

  /** Once for each changed block. */
  take(index: number): Buffer {
    if (this.#error) throw this.#error;
    const bytes = this.#blocks.get(index) ?? this.#read(index);
    this.#blocks.delete(index);
    if (this.#blocks.size === 0) this.close();
    return bytes;
  }

  beforeWrite(start: number, end: number): void {
    if (this.#file || start >= this.size) return;
    this.#attempt(() => {
      for (const [index, bytes] of this.#blocks) {
        if (!bytes && index * BLOCK_BYTES < end && (index + 1) * BLOCK_BYTES > start)
          this.#blocks.set(index, this.#read(index));
      }
    });
  }

  beforeReplace(): void {
    if (this.#blocks.size > 0) this.#attempt(() => (this.#file ??= this.#disk.open(this.#path, 'read')));
  }

  close(): void {
    this.#blocks.clear();
    this.#file?.close();
    this.#file = undefined;
  }

  /** A fault here costs the snapshot, and must not fail the write that it came before. */
  #attempt(action: () => unknown): void {
    try {
      action();
    } catch (error) {
      this.#error ??= error;
    }
  }

  #read(index: number): Buffer {
    const bytes = Buffer.alloc(Math.min(BLOCK_BYTES, this.size - index * BLOCK_BYTES));
    this.#withFile((file) => file.read(bytes, 0, bytes.length, index * BLOCK_BYTES));
    return bytes;
  }

  #withFile<Result>(action: (file: DiskFile) => Result): Result {
    if (this.#file) return action(this.#file);
    const file = this.#disk.open(this.#path, 'read');
    try {
      return action(file);
    } finally {
      file.close();
    }
  }
}

/** The files that have changed since the last snapshot, by name. Undefined for one that is gone. */
export type Snapshot = Map<string, FileSnapshot | undefined>;

export class Snapshots implements DiskWatcher {
  readonly detach: () => void;
  readonly #disk: WatchableDisk;
  readonly #root: string;
  #changes = new Map<string, Changes>();
  #open: Snapshot | undefined;

  /** The first snapshot has every file, and every one of `storedNames` that is gone. */
  constructor(disk: WatchableDisk, dataDirectory: string, storedNames: Iterable<string>) {
    this.#disk = disk;
    this.#root = join(dataDirectory, sep);
    for (const name of [...listStateFiles(disk, dataDirectory), ...storedNames])
      this.#changesOf(name).from = 0;
    this.detach = disk.watch(this);
  }

  get changed(): boolean {
    return this.#changes.size > 0;
  }

  watches(path: string): boolean {
    return path.startsWith(this.#root) && isStateName(this.#nameOf(path));
  }

  beforeWrite(path: string, start: number, end: number): void {
    if (end <= start) return;
    const name = this.#nameOf(path);
    this.#open?.get(name)?.beforeWrite(start, end);
    const changes = this.#changesOf(name);
    const first = Math.floor(start / BLOCK_BYTES);
    if (end === Infinity) changes.from = Math.min(changes.from, first);
    else for (let index = first; index * BLOCK_BYTES < end; index++) changes.blocks.add(index);
  }

  beforeReplace(path: string): void {
    const name = this.#nameOf(path);
    this.#open?.get(name)?.beforeReplace();
    this.#changesOf(name).from = 0;
  }

  /**
   * Takes a snapshot at the call, and lends it to `use`. One at a time. `storedSize` says how long a file was
   * in the last one, since a write past the end also changes what lies between.
   */
  async take<Result>(
    storedSize: (name: string) => number,
    use: (snapshot: Snapshot) => Promise<Result>,
  ): Promise<Result> {
    const changes = this.#changes;
    const snapshot: Snapshot = (this.#open = new Map());
    this.#changes = new Map();
    try {
      for (const [name, { blocks, from }] of changes) {
        const path = this.#root + name;
        const grown = { blocks, from: Math.min(from, Math.floor(storedSize(name) / BLOCK_BYTES)) };
        const exists = this.#disk.kindOf(path) === 'file';
        snapshot.set(name, exists ? new FileSnapshot(this.#disk, path, grown) : undefined);
      }
      return await use(snapshot);
    } catch (error) {
      for (const name of changes.keys()) this.#changesOf(name).from = 0;
      throw error;
    } finally {
      for (const file of snapshot.values()) file?.close();
      this.#open = undefined;
    }
  }

  #nameOf(path: string): string {
    return path.slice(this.#root.length);
  }

  #changesOf(name: string): Changes {
    const changes = this.#changes.get(name) ?? { blocks: new Set(), from: Infinity };
    this.#changes.set(name, changes);
    return changes;
  }
}
