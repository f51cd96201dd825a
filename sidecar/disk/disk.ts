// The real disk.
import * as fs from 'node:fs';
import { open as openAsync } from 'node:fs/promises';
import { dirname } from 'node:path';
import { allocate, dropPages } from '../linux/files.ts';
import { native } from '../linux/libc.ts';
import type { DiskFile } from './contracts.ts';
import { type WatchableDisk, watchable } from './watch.ts';

export type { Disk, DiskFile } from './contracts.ts';

class LocalFile implements DiskFile {
  readonly #fd: number;

  constructor(fd: number) {
    this.#fd = fd;
  }

  read(target: Buffer, start: number, length: number, offset: number): number {
    let done = 0;
    while (done < length) {
      const count = fs.readSync(this.#fd, target, start + done, length - done, offset + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(source: Buffer, start: number, length: number, offset: number): void {
    for (let done = 0; done < length; ) {
      done += fs.writeSync(this.#fd, source, start + done, length - done, offset + done);
    }
  }

  sync(): Promise<void> {
    return new Promise((resolve, reject) =>
      fs.fdatasync(this.#fd, (error) => (error ? reject(error) : resolve())),
    );
  }

  allocate(bytes: number): void {
    if (!(native && allocate(this.#fd, bytes))) this.truncate(bytes);
  }

  truncate(bytes: number): void {
    fs.ftruncateSync(this.#fd, bytes);
  }

  size(): number {
    return fs.fstatSync(this.#fd).size;
  }

  close(): void {
    fs.closeSync(this.#fd);
  }
}

function unlessMissing<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

const FLAGS = { read: 'r', update: 'r+', create: 'w+' };

export const localDisk: WatchableDisk = watchable({
  open: (path, mode) => new LocalFile(fs.openSync(path, FLAGS[mode], 0o600)),
  readFile: (path) => unlessMissing(() => fs.readFileSync(path)),
  list: (directory) => unlessMissing(() => fs.readdirSync(directory)) ?? [],
  async makeDirectory(path) {
    const first = fs.mkdirSync(path, { recursive: true });
    if (first === undefined) return;
    for (let made = path; made.length >= first.length; made = dirname(made)) {
      await this.syncDirectory(dirname(made));
    }
  },
  async syncDirectory(path) {
    const directory = await openAsync(path, 'r');
    await directory.sync().finally(() => directory.close());
  },
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { force: true }),
  freeBytes(directory) {
    // Blocks are counted in `frsize`, which older Nodes lack. On virtiofs `bsize` is 256 times that.
    const { bavail, bsize, frsize }: fs.StatsFs & { frsize?: number } = fs.statfsSync(directory);
    return bavail * (frsize || bsize);
  },
  dropFromCache(path, offset, length) {
    if (!native) return;
    try {
      const fd = fs.openSync(path, 'r');
      dropPages(fd, offset, length);
      fs.closeSync(fd);
    } catch {
      // The pages stay, which costs only speed.
    }
  },
  kindOf(path) {
    const stats = fs.lstatSync(path, { throwIfNoEntry: false });
    if (stats?.isFile()) return 'file';
    return stats?.isDirectory() ? 'directory' : undefined;
  },
  removeDirectory: (path) => fs.rmSync(path, { recursive: true, force: true }),
});
