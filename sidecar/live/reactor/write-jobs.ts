// What the reactor and one thread of its pool share. They take turns: `state` says whose it is.

export const JOBS_MAX = 256;
export const ARENA_BYTES = 512 * 1024;

export const IDLE = 0;
export const POSTED = 1;
export const DONE = 2;
export const STOP = 3;

export class WriteJobs {
  /** The state, then the number of jobs. */
  readonly control: Int32Array;
  readonly fds: Int32Array;
  readonly starts: Int32Array;
  readonly ends: Int32Array;
  readonly results: Int32Array;
  /** The frames, each once. */
  readonly arena: Buffer;
  readonly memory: SharedArrayBuffer;

  constructor(memory = new SharedArrayBuffer(ARENA_BYTES + 5 * 4 * JOBS_MAX)) {
    const column = (index: number): Int32Array =>
      new Int32Array(memory, ARENA_BYTES + index * 4 * JOBS_MAX, JOBS_MAX);
    this.memory = memory;
    this.arena = Buffer.from(memory, 0, ARENA_BYTES);
    this.control = column(0);
    this.fds = column(1);
    this.starts = column(2);
    this.ends = column(3);
    this.results = column(4);
  }
}

export interface WriteThreadData {
  memory: SharedArrayBuffer;
  /** Eventfds: the thread's own, and the reactor's. */
  postedFd: number;
  doneFd: number;
}
