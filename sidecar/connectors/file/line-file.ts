import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { localDisk } from '../../disk/disk.ts';
import { addOutput, knownOutputs } from '../../sdk/output-files.ts';
import { Mutex } from '../../base/mutex.ts';

const LF = 0x0a;
const SCAN_BYTES = 64 * 1024;
const ATTEMPTS_MAX = 3;
/** logrotate's `create` makes the next file itself, and moves aside one that is already there. */
const CREATE_WAIT_MS = 50;
const FLAGS = constants.O_RDWR | constants.O_APPEND | constants.O_CREAT;
/** Some file systems set an inode number's high bits, and a double would round neighbours to one. */
const EXACT = { bigint: true } as const;

const files = new Map<string, LineFile>();

/** A file that grows by whole, synced lines. Sinks that name one path share one. */
export class LineFile {
  readonly #path: string;
  readonly #dataDirectory: string;
  #handle: FileHandle | undefined;
  /** Where a failed append began, until the file has been cut back to there. */
  #failedAt: number | undefined;
  readonly #mutex = new Mutex();
  #users = 0;

  private constructor(path: string, dataDirectory: string) {
    this.#path = path;
    this.#dataDirectory = dataDirectory;
  }

  static acquire(path: string, dataDirectory: string): LineFile {
    const file = files.get(path) ?? new LineFile(path, dataDirectory);
    files.set(path, file);
    file.#users++;
    return file;
  }

  /** Resolves once the lines are on the disk. After a failure the file at the path holds none of them. */
  append(lines: Buffer): Promise<void> {
    return this.#mutex.run(() =>
      this.#append(lines).catch((error: Error) => {
        throw new Error(`cannot write ${this.#path}: ${error.message}`);
      }),
    );
  }

  release(): Promise<void> {
    this.#users--;
    return this.#mutex.run(async () => {
      if (this.#users > 0) return;
      files.delete(this.#path);
      await this.#close();
    });
  }

  /**
   * A rotation may move the file during the write, and compress and remove it without the new lines.
   * They count only if the file still has the path once they are synced.
   */
  async #append(lines: Buffer): Promise<void> {
    for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
      const { handle, stats } = await this.#current();
      await this.#write(handle, stats, lines);
      if (!stats.isFile() || isSameFile(await this.#statPath(), stats)) return;
    }
    throw new Error('it was moved away during every attempt');
  }

  #statPath(): Promise<BigIntStats | undefined> {
    return stat(this.#path, EXACT).catch(() => undefined);
  }

  async #write(handle: FileHandle, stats: BigIntStats, lines: Buffer): Promise<void> {
    try {
      for (let done = 0; done < lines.length; ) done += (await handle.write(lines, done)).bytesWritten;
      if (stats.isFile()) await handle.datasync();
    } catch (error) {
      // What a failed sync covered may be gone from the disk though it still reads back: write it anew.
      if (stats.isFile()) this.#failedAt = Number(stats.size);
      await this.#cutBack(handle).catch(() => {});
      throw error;
    }
  }

  /** The file that the path names now: a rotated or deleted one is replaced. */
  async #current(): Promise<{ handle: FileHandle; stats: BigIntStats }> {
    if (this.#handle) {
      const named = await this.#statPath();
      if (named) await this.#cutBack(this.#handle);
      const stats = await this.#handle.stat(EXACT);
      if (isSameFile(named, stats)) return { handle: this.#handle, stats };
      await this.#close();
      if (!named) await sleep(CREATE_WAIT_MS);
    }
    await localDisk.makeDirectory(dirname(this.#path));
    const handle = await open(this.#path, FLAGS, 0o640);
    try {
      await this.#prepare(handle);
      const stats = await handle.stat(EXACT);
      this.#handle = handle;
      return { handle, stats };
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  async #prepare(handle: FileHandle): Promise<void> {
    const stats = await handle.stat();
    if (stats.isCharacterDevice()) return;
    if (!stats.isFile()) throw new Error('it is not a regular file; for a pipe, use a stdout sink');
    const ours = knownOutputs(this.#dataDirectory).includes(this.#path);
    const wholeBytes = await endOfLastLine(handle, stats.size);
    if (wholeBytes < stats.size) {
      // A line that a crash cut short is delivered again. Someone else's last line is only ended.
      if (ours) await handle.truncate(wholeBytes);
      else await handle.write('\n');
      await handle.datasync();
    }
    await localDisk.syncDirectory(dirname(this.#path));
    // A full data directory must not stop the delivery that would free it.
    if (!ours) await addOutput(this.#dataDirectory, this.#path).catch(() => {});
  }

  async #cutBack(handle: FileHandle): Promise<void> {
    if (this.#failedAt === undefined) return;
    if ((await handle.stat()).size > this.#failedAt) await handle.truncate(this.#failedAt);
    this.#failedAt = undefined;
  }

  async #close(): Promise<void> {
    const handle = this.#handle;
    this.#handle = this.#failedAt = undefined;
    await handle?.close();
  }
}

function isSameFile(named: BigIntStats | undefined, opened: BigIntStats): boolean {
  return named?.ino === opened.ino && named.dev === opened.dev;
}

async function endOfLastLine(handle: FileHandle, size: number): Promise<number> {
  const chunk = Buffer.allocUnsafe(SCAN_BYTES);
  for (let end = size; end > 0; end -= SCAN_BYTES) {
    const start = Math.max(end - SCAN_BYTES, 0);
    const { bytesRead } = await handle.read(chunk, 0, end - start, start);
    const at = chunk.subarray(0, bytesRead).lastIndexOf(LF);
    if (at >= 0) return start + at + 1;
  }
  return 0;
}
