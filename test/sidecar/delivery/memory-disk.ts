import { basename, dirname } from 'node:path';
import type { Disk, DiskFile } from '../../../sidecar/disk/disk.ts';

/** Enough of a disk for files that are replaced whole. It takes no time, so it suits a manual clock. */
export class MemoryDisk {
  readonly files = new Map<string, Buffer>();
  /** While it is set, writes fail. */
  full = false;

  readonly disk = {
    open: (path: string) => {
      const stored = () => this.files.get(path) as Buffer;
      const file: Partial<DiskFile> = {
        read: (target, start, length, offset) => stored().copy(target, start, offset, offset + length),
        write: (source, start, length) => {
          if (this.full) throw new Error('ENOSPC: no space left on device');
          this.files.set(path, Buffer.from(source.subarray(start, start + length)));
        },
        sync: async () => {},
        size: () => stored().length,
        close() {},
      };
      return file as DiskFile;
    },
    readFile: (path: string) => this.files.get(path),
    list: (directory: string) =>
      [...this.files.keys()].filter((path) => dirname(path) === directory).map((path) => basename(path)),
    makeDirectory: async () => {},
    syncDirectory: async () => {},
    rename: (from: string, to: string) => {
      this.files.set(to, this.files.get(from) as Buffer);
      this.files.delete(from);
    },
    remove: (path: string) => void this.files.delete(path),
  } as Partial<Disk> as Disk;
}
