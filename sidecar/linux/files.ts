import { bind, errno, ffi, systemError } from './libc.ts';

const fallocate = bind<(fd: number, mode: number, offset: number, length: number) => number>(
  'int fallocate(int, int, int64_t, int64_t)',
);
const fadvise = bind<(fd: number, offset: number, length: number, advice: number) => number>(
  'int posix_fadvise(int, int64_t, int64_t, int)',
);
const flock = bind<(fd: number, operation: number) => number>('int flock(int, int)');
const mmap = bind<(...parameters: [null, number, number, number, number, number]) => bigint>(
  'void *mmap(void *, size_t, int, int, int, int64_t)',
);

const EINTR = 4;
const EWOULDBLOCK = 11;
const EOPNOTSUPP = 95;
const FADV_DONTNEED = 4;
const LOCK_EXCLUSIVE_NOW = 2 | 4;
const PROT_READ_WRITE = 1 | 2;
const MAP_SHARED = 1;

/** Gives the file real blocks, so that no later store can find the disk full. False if it cannot. */
export function allocate(fd: number, bytes: number): boolean {
  while (fallocate(fd, 0, 0, bytes) !== 0) {
    const number = errno();
    if (number === EOPNOTSUPP) return false;
    if (number !== EINTR) throw systemError('fallocate', number);
  }
  return true;
}

/** Frees the clean pages that cache this part of the file. */
export function dropPages(fd: number, offset: number, length: number): void {
  fadvise(fd, offset, length, FADV_DONTNEED);
}

/** The kernel releases the lock when the process ends, however it ends. */
export function tryLock(fd: number): boolean {
  if (flock(fd, LOCK_EXCLUSIVE_NOW) === 0) return true;
  const number = errno();
  if (number === EWOULDBLOCK) return false;
  throw systemError('flock', number);
}

/** Maps the file, and returns an address that every thread can pass to `viewMemory`. */
export function mapFile(fd: number, bytes: number): bigint {
  const address = mmap(null, bytes, PROT_READ_WRITE, MAP_SHARED, fd, 0);
  if (BigInt.asIntN(64, address) === -1n) throw systemError('mmap');
  return address;
}

export function viewMemory(address: bigint, bytes: number): ArrayBuffer {
  return ffi().view(address, bytes);
}

/** Any use of a view afterwards is a segmentation fault. */
