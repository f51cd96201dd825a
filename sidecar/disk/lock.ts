import { once } from 'node:events';
import { closeSync, openSync, rmSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tryLock } from '../linux/files.ts';
import { native } from '../linux/libc.ts';

/** Takes a data directory for this process alone, and returns the way to let it go. */
export async function lockDirectory(directory: string): Promise<() => void> {
  const inUse = new Error(`the data directory ${directory} is in use by another Weir process`);
  // The socket also stops a process with the Linux calls from joining one without them.
  const { dev, ino } = statSync(directory, { bigint: true });
  const name = `weir-${dev}-${ino}.lock`;
  const path = process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name);
  if (process.platform !== 'linux' && !(await answers(path))) rmSync(path, { force: true });
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(path), 'listening');
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'EADDRINUSE' ? inUse : error;
  }
  // flock reaches across containers that share the volume, which a socket does not.
  const fd = openSync(directory, 'r');
  const release = (): void => {
    closeSync(fd);
    server.close();
  };
  if (!native || tryLock(fd)) return release;
  release();
  throw inUse;
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
