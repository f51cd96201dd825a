// Tells a watcher of each change to a directory just before it is made, so that the bucket's copy of the
// state needs no help from the parts that write it.
import type { Disk, DiskFile } from './contracts.ts';

export interface DiskWatcher {
  /** Asked when a file is opened, renamed or removed. Other files cost nothing more. */
  watches(path: string): boolean;
  /** The bytes from `start` to `end` are about to change, or to be cut off. */
  beforeWrite(path: string, start: number, end: number): void;
  /** The name is about to lose its file, or to be given another. */
  beforeReplace(path: string): void;
}

/** A disk whose directories can be walked and removed. */
export interface TreeDisk extends Disk {
  /** A symbolic link is not followed. */
  kindOf(path: string): 'file' | 'directory' | undefined;
  /** With all that it holds. A watcher is not told. */
  removeDirectory(path: string): void;
}

export interface WatchableDisk extends TreeDisk {
  /** Sees files that are opened from now on, on this thread. Returns a detacher. */
  watch(watcher: DiskWatcher): () => void;
}

export function watchable(disk: TreeDisk): WatchableDisk {
  const watchers = new Set<DiskWatcher>();
  /** The names of the files that are open for writing. One that has lost its name is left out. */
  const names = new Map<DiskFile, string>();
  const each = (path: string | undefined, tell: (watcher: DiskWatcher, path: string) => void): void => {
    if (path !== undefined) for (const watcher of watchers) if (watcher.watches(path)) tell(watcher, path);
  };
  const replace = (path: string): void => each(path, (watcher) => watcher.beforeReplace(path));
  const moveNames = (from: string, to: string | undefined): void => {
    for (const [file, name] of names) {
      if (name !== from) continue;
      if (to === undefined) names.delete(file);
      else names.set(file, to);
    }
  };
  return {
    ...disk,
    watch(watcher) {
      watchers.add(watcher);
      return () => watchers.delete(watcher);
    },
    open(path, mode) {
      if (watchers.size === 0 || mode === 'read') return disk.open(path, mode);
      if (mode === 'create') each(path, (watcher) => watcher.beforeWrite(path, 0, Infinity));
      const file = disk.open(path, mode);
      // A temporary file is watched under the name that it is about to get.
      const lasting = path.replace(/\.new$/, '');
      if (![...watchers].some((watcher) => watcher.watches(lasting))) return file;
      names.set(file, path);
      const change = (start: number, end: number): void =>
        each(names.get(file), (watcher, name) => watcher.beforeWrite(name, start, end));
      return {
        read: (target, start, length, offset) => file.read(target, start, length, offset),
        write(source, start, length, offset) {
          change(offset, offset + length);
          file.write(source, start, length, offset);
        },
        sync: () => file.sync(),
        allocate(bytes) {
          change(file.size(), bytes);
          file.allocate(bytes);
        },
        truncate(bytes) {
          change(Math.min(bytes, file.size()), Infinity);
          file.truncate(bytes);
        },
        size: () => file.size(),
        close() {
          names.delete(file);
          file.close();
        },
      };
    },
    rename(from, to) {
      replace(from);
      replace(to);
      disk.rename(from, to);
      moveNames(to, undefined);
      moveNames(from, to);
    },
    remove(path) {
      replace(path);
      disk.remove(path);
      moveNames(path, undefined);
    },
  };
}
