// Nearly all the cost of a fan-out is the kernel's, in one write for each subscriber. A fixed pool of threads
// shares those writes; the slab and the framing stay with the thread that can read the log.
import { once } from 'node:events';
import { extname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { READABLE, Watcher } from '../../linux/event-loop.ts';
import { clearEventFd, createEventFd, signalEventFd } from '../../linux/eventfd.ts';
import { close } from '../../linux/socket.ts';
import type { Frame, FrameOutline } from './sse-source.ts';
import {
  ARENA_BYTES,
  DONE,
  IDLE,
  JOBS_MAX,
  POSTED,
  type WriteThreadData,
  WriteJobs,
  STOP,
} from './write-jobs.ts';

/** For a smaller audience, waking a thread costs more than it saves. */
const AUDIENCE_MIN = 32;
const HANG_MS_MAX = 30_000;
const THREAD_FILE = join(import.meta.dirname, `write-thread${extname(import.meta.filename)}`);

export type OnSent = (slot: number, outline: FrameOutline, count: number) => void;

class WriteThread {
  readonly jobs = new WriteJobs();
  readonly postedFd = createEventFd();
  readonly doneFd = createEventFd();
  readonly slots = new Int32Array(JOBS_MAX);
  readonly outlines: FrameOutline[] = [];
  readonly worker: Worker;
  readonly exited: Promise<unknown>;
  /** Until it has started, and while it has jobs. */
  busy = true;
  started = false;
  /** It could not start, and stays busy. */
  abandoned = false;
  postedAtMs = 0;
  jobCount = 0;
  #arenaBytes = 0;
  #frameSerial = 0;
  #outline: FrameOutline | undefined;

  constructor() {
    const workerData: WriteThreadData = {
      memory: this.jobs.memory,
      postedFd: this.postedFd,
      doneFd: this.doneFd,
    };
    this.worker = new Worker(THREAD_FILE, { workerData, resourceLimits: { maxYoungGenerationSizeMb: 1 } });
    this.exited = once(this.worker, 'exit');
  }

  add(slot: number, fd: number, frame: Frame): boolean {
    if (this.busy) return false;
    if (!this.#outline || this.#frameSerial !== frame.serial) {
      if (this.#arenaBytes + frame.length > ARENA_BYTES) return false;
      this.#arenaBytes += frame.bytes.copy(this.jobs.arena, this.#arenaBytes, 0, frame.length);
      const { length, nextPosition, nextIndex, last, checksum } = frame;
      this.#outline = { length, nextPosition, nextIndex, last, checksum };
      this.#frameSerial = frame.serial;
    }
    const job = this.jobCount++;
    this.slots[job] = slot;
    this.outlines[job] = this.#outline;
    this.jobs.fds[job] = fd;
    this.jobs.starts[job] = this.#arenaBytes - frame.length;
    this.jobs.ends[job] = this.#arenaBytes;
    if (this.jobCount === JOBS_MAX) this.post();
    return true;
  }

  post(): void {
    if (this.busy || this.jobCount === 0) return;
    this.busy = true;
    this.postedAtMs = performance.now();
    this.jobs.control[1] = this.jobCount;
    this.signal(POSTED);
  }

  signal(state: number): void {
    Atomics.store(this.jobs.control, 0, state);
    signalEventFd(this.postedFd);
  }

  collect(onSent: OnSent): void {
    clearEventFd(this.doneFd);
    if (Atomics.compareExchange(this.jobs.control, 0, DONE, IDLE) === POSTED) return;
    for (let job = 0; job < this.jobCount; job++)
      onSent(this.slots[job], this.outlines[job], this.jobs.results[job]);
    this.jobCount = this.#arenaBytes = 0;
    this.#outline = undefined;
    this.busy = false;
    this.started = true;
  }
}

export class WritePool {
  readonly #threads: WriteThread[] = [];
  readonly #watcher: Watcher;
  readonly #timer: NodeJS.Timeout;
  #onCollected: (() => void) | undefined;
  #closing = false;

  constructor(threads: number, logger: Logger, fail: (error: unknown) => void, onSent: OnSent) {
    // Under a limit on threads or descriptors, the reactor's own thread makes the writes.
    const warn = (error: unknown): void =>
      logger.warn({ err: error }, 'cannot start a thread of the reactor');
    try {
      while (this.#threads.length < threads) this.#threads.push(new WriteThread());
    } catch (error) {
      warn(error);
    }
    this.#watcher = new Watcher((index) => {
      this.#threads[index].collect(onSent);
      this.#onCollected?.();
    });
    for (const [index, thread] of this.#threads.entries()) {
      if (!this.#watcher.add(thread.doneFd, index, 0, READABLE)) throw new Error('cannot watch an eventfd');
      const onFault = (error: unknown): void => {
        if (thread.started) return fail(error);
        warn(error);
        thread.abandoned = true;
        this.#onCollected?.();
      };
      thread.exited.then(
        () => this.#closing || onFault(new Error('a thread of the reactor has ended')),
        onFault,
      );
    }
    this.#timer = setInterval(() => {
      const hung = ({ jobs, postedAtMs }: WriteThread): boolean =>
        Atomics.load(jobs.control, 0) === POSTED && performance.now() - postedAtMs > HANG_MS_MAX;
      if (this.#threads.some(hung)) fail(new Error('a thread of the reactor hangs'));
    }, HANG_MS_MAX).unref();
  }

  /** Takes the write if a thread is free for it. The socket must stay open until `onSent`. */
  lend(slot: number, fd: number, frame: Frame, audience: number): boolean {
    if (audience < AUDIENCE_MIN || this.#closing) return false;
    for (const thread of this.#threads) if (thread.add(slot, fd, frame)) return true;
    return false;
  }

  flush(): void {
    for (const thread of this.#threads) thread.post();
  }

  /** Every socket has come back when this resolves. */
  async close(): Promise<void> {
    this.#closing = true;
    while (this.#threads.some((thread) => thread.busy && !thread.abandoned)) {
      await new Promise<void>((resolve) => (this.#onCollected = resolve));
    }
    clearInterval(this.#timer);
    for (const thread of this.#threads) thread.signal(STOP);
    await Promise.allSettled(this.#threads.map((thread) => thread.exited));
    for (const { postedFd, doneFd } of this.#threads) for (const fd of [postedFd, doneFd]) close(fd);
    this.#watcher.close();
  }
}
