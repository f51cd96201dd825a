// Large buffers are reused by size class: left to the garbage collector, they are freed too late to
// keep memory bounded.

const CLASS_BYTES_MIN = 512;
const IDLE_BYTES_MAX = 8 * 1024 * 1024;

const idle = new Map<number, Buffer[]>();
let idleBytes = 0;

/** Four classes to each doubling, so that at most a quarter is wasted. */
function classBytes(bytes: number): number {
  if (bytes <= CLASS_BYTES_MIN) return CLASS_BYTES_MIN;
  const step = 2 ** (29 - Math.clz32(bytes - 1));
  return Math.ceil(bytes / step) * step;
}

/** A buffer of at least `bytes`, holding whatever its last user left. */
export function takeBuffer(bytes: number): Buffer {
  const length = classBytes(bytes);
  const buffer = idle.get(length)?.pop();
  if (!buffer) return Buffer.allocUnsafeSlow(length);
  idleBytes -= length;
  return buffer;
}

/** Takes back a buffer from `takeBuffer`. No view of it may be used afterwards. */
export function returnBuffer(buffer: Buffer): void {
  if (buffer.length === 0) return;
  if (idleBytes + buffer.length > IDLE_BYTES_MAX && !makeRoom(buffer.length)) return free(buffer);
  idleBytes += buffer.length;
  const buffers = idle.get(buffer.length);
  if (buffers) buffers.push(buffer);
  else idle.set(buffer.length, [buffer]);
}

export function releaseIdleBuffers(): void {
  for (const buffers of idle.values()) buffers.forEach(free);
  idle.clear();
  idleBytes = 0;
}

/** Frees other sizes, the longest known first, so that what is no longer asked for does not stay. */
function makeRoom(bytes: number): boolean {
  if (bytes > IDLE_BYTES_MAX / 2) return false;
  for (const [length, buffers] of idle) {
    if (length === bytes) continue;
    while (buffers.length > 0 && idleBytes + bytes > IDLE_BYTES_MAX) {
      free(buffers.pop() as Buffer);
      idleBytes -= length;
    }
    if (buffers.length > 0) break;
    idle.delete(length);
  }
  return idleBytes + bytes <= IDLE_BYTES_MAX;
}

/** Detaching its memory frees it now, and not at some later collection. */
function free(buffer: Buffer): void {
  (buffer.buffer as ArrayBuffer).transfer(0);
}
