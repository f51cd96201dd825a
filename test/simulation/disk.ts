// A disk with a page cache, which loses, reorders and refuses writes as a real one may.
import { basename, dirname } from 'node:path';
import type { Disk, DiskFile } from '../../sidecar/disk/disk.ts';
import type { Random } from '../support/random.ts';
import type { SimulatedClock } from './clock.ts';

const SECTOR_BYTES = 512;

function resized(bytes: Buffer, length: number) {
  const other = Buffer.alloc(length);
  bytes.copy(other);
  return other;
}

function systemError(code: string) {
  return Object.assign(new Error(`${code}: simulated`), { code });
}

class Inode {
  cached = Buffer.alloc(0);
  stored = Buffer.alloc(0);
  dirtySectors = new Set<number>();

  store(sectors: Iterable<number>) {
    if (this.stored.length !== this.cached.length) this.stored = resized(this.stored, this.cached.length);
    for (const sector of sectors) {
      const start = sector * SECTOR_BYTES;
      if (start < this.cached.length) this.cached.copy(this.stored, start, start, start + SECTOR_BYTES);
    }
  }
}

export class SimulatedDisk {
  capacityBytes: number;
  /** The chance that a write or a sync fails. */
  faultChance = 0;
  /** Makes every sync of a file a lie, to show that the checks can fail. */
  ignoresSync = false;
  #cached = new Map<string, Inode>();
  #stored = new Map<string, Inode>();
  #mount = {};
  readonly #random: Random;
  readonly #clock: SimulatedClock;

  constructor(random: Random, clock: SimulatedClock, capacityBytes: number) {
    this.#random = random;
    this.#clock = clock;
    this.capacityBytes = capacityBytes;
  }

  get usedBytes() {
    return [...this.#cached.values()].reduce((sum, inode) => sum + inode.cached.length, 0);
  }

  /** Any unsynced sector and any unsynced directory entry may or may not have reached the device. */
  cutPower() {
    const survives = this.#random.pick([0, 0.5, 0.9]);
    for (const path of new Set([...this.#cached.keys(), ...this.#stored.keys()])) {
      if (this.#random.chance(survives)) this.#storeEntry(path);
    }
    this.#cached = new Map();
    for (const [path, inode] of this.#stored) {
      if (this.#random.chance(0.8))
        inode.store([...inode.dirtySectors].filter(() => this.#random.chance(survives)));
      this.#cached.set(
        path,
        Object.assign(new Inode(), { cached: Buffer.from(inode.stored), stored: Buffer.from(inode.stored) }),
      );
    }
    this.#stored = new Map(this.#cached);
  }

  /** Copies the files, as a backup does, and returns the way to restore them. */
  backUp() {
    const files = [...this.#cached].map(([path, { cached }]) => [path, Buffer.from(cached)] as const);
    return () => {
      const inodeOf = (bytes: Buffer) =>
        Object.assign(new Inode(), { cached: Buffer.from(bytes), stored: Buffer.from(bytes) });
      this.#cached = new Map(files.map(([path, bytes]) => [path, inodeOf(bytes)]));
      this.#stored = new Map(this.#cached);
    };
  }

  paths() {
    return [...this.#cached.keys()];
  }

  flipBit(path: string) {
    const inode = this.#cached.get(path) as Inode;
    const offset = this.#random.below(inode.stored.length);
    const mask = 1 << this.#random.below(8);
    inode.cached[offset] ^= mask;
    inode.stored[offset] ^= mask;
  }

  /** The disk as a new process sees it. What an earlier one still tries has no effect. */
  mount(): Disk {
    const mount = (this.#mount = {});
    const alive = () => {
      if (mount !== this.#mount) throw new Error('this process has crashed');
    };
    const wait = async () => {
      alive();
      await this.#clock.sleep(this.#random.pick([0.2, 1, 1, 5, 40]));
      alive();
    };
    return {
      open: (path, mode) => {
        alive();
        if (mode === 'create' && !this.#cached.has(path)) this.#cached.set(path, new Inode());
        const inode = this.#cached.get(path);
        if (!inode) throw systemError('ENOENT');
        const file = this.#file(inode, alive, wait);
        if (mode === 'create') file.truncate(0);
        return file;
      },
      readFile: (path) => this.#cached.get(path)?.cached,
      list: (directory) =>
        this.paths().flatMap((path) => (dirname(path) === directory ? basename(path) : [])),
      makeDirectory: wait,
      syncDirectory: async (directory) => {
        await wait();
        for (const path of [...this.#cached.keys(), ...this.#stored.keys()]) {
          if (dirname(path) === directory) this.#storeEntry(path);
        }
      },
      rename: (from, to) => {
        alive();
        this.#cached.set(to, this.#cached.get(from) as Inode).delete(from);
      },
      remove: (path) => {
        alive();
        this.#cached.delete(path);
      },
      freeBytes: () => Math.max(0, this.capacityBytes - this.usedBytes),
    };
  }

  #storeEntry(path: string) {
    const inode = this.#cached.get(path);
    if (inode) this.#stored.set(path, inode);
    else this.#stored.delete(path);
  }

  #file(inode: Inode, alive: () => void, wait: () => Promise<void>): DiskFile {
    const grow = (bytes: number) => {
      alive();
      if (bytes <= inode.cached.length) return;
      if (this.usedBytes + bytes - inode.cached.length > this.capacityBytes) throw systemError('ENOSPC');
      inode.cached = resized(inode.cached, bytes);
    };
    return {
      read: (target, start, length, offset) =>
        offset < inode.cached.length ? inode.cached.copy(target, start, offset, offset + length) : 0,
      write: (source, start, length, offset) => {
        grow(offset + length);
        const fails = this.#random.chance(this.faultChance);
        const count = fails ? this.#random.below(length) : length;
        source.copy(inode.cached, offset, start, start + count);
        for (let sector = offset >> 9; sector * SECTOR_BYTES < offset + count; sector++)
          inode.dirtySectors.add(sector);
        if (fails) throw systemError('EIO');
      },
      sync: async () => {
        const sectors = [...inode.dirtySectors];
        await wait();
        if (this.ignoresSync) return;
        // As in Linux, a failed sync leaves the pages clean, so that the next one succeeds without them.
        for (const sector of sectors) inode.dirtySectors.delete(sector);
        if (this.#random.chance(this.faultChance)) throw systemError('EIO');
        inode.store(sectors);
      },
      allocate: grow,
      truncate: (bytes) => {
        alive();
        inode.cached = resized(inode.cached, bytes);
      },
      size: () => inode.cached.length,
      close: () => {},
    };
  }
}
