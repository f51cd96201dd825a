import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import type { Level } from 'pino';
import type { StepSpec } from '../../crds/step.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Engine } from '../ingress/engine.ts';
import { MEMORY } from '../flow/gate.ts';
import type { Steps } from '../ingress/contracts.ts';
import { READABLE, Watcher } from '../linux/event-loop.ts';
import { clearEventFd, createEventFd, signalEventFd } from '../linux/eventfd.ts';
import { close } from '../linux/socket.ts';
import {
  BACKLOG_WORD,
  CALM,
  PINNED_WORD,
  ROOM_WORD,
  WORD_UNIT_BYTES,
  CANNOT_WATCH,
  type Command,
  type LaneReport,
  type Notice,
  PRESSED,
  type Setup,
  STATE_WORDS,
  UNWRITABLE,
} from './protocol.ts';

/** The main thread gives work away only when it is this busy, and to a thread that is this much less so. */
const BUSY_MIN = Number(process.env.WEIR_SPREAD_ABOVE ?? 0.85);
const BUSY_GAP_MIN = BUSY_MIN / 8;
/** A shorter burst starts no thread. */
const BUSY_MS_TO_START = 500;
/** A thread costs memory of its own, so none starts past this share of the limit. */
const MEMORY_SHARE_MAX = 0.6;
/** A thread grows after its start, and the gate cannot take that back. So the limit must have this much for each. */
const LIMIT_BYTES_PER_THREAD = 128 * 1024 * 1024;
const YOUNG_GENERATION_MEBIBYTES = 12;
const EXIT_MS_MAX = 10_000;
const START_AGAIN_MS = 60_000;

/** The main thread's end of a source that has connections on other threads. */
export interface MainSide {
  readonly size: number;
  /** Whether, since the last call, it has had work that another thread could take. */
  takeDemand(): boolean;
  /** Move some connections to this thread. */
  shed(thread: IntakeThread): void;
  onReport(thread: IntakeThread, report: LaneReport): void;
  onReturn(fd: number, bytes: Buffer): void;
}

export interface IntakeThread {
  readonly durableFd: number;
  /** Its event loop's utilization; undefined until it has started. */
  busy: number | undefined;
  heardAtMs: number;
  steps: ReturnType<Steps['status']>;
  send(command: Command): void;
}

/** Up to `threadsMax - 1` more threads, each started when those before it are busy. */
export class IntakeThreads {
  /** With the main thread. */
  readonly threadsMax: number;
  readonly hosts = new Map<number, MainSide>();
  readonly #threads: IntakeThread[] = [];
  readonly #exits: Promise<unknown>[] = [];
  readonly #engine: Engine;
  readonly #context: SidecarContext;
  readonly #state = new Int32Array(new SharedArrayBuffer(STATE_WORDS * Int32Array.BYTES_PER_ELEMENT));
  #archive: { fd: number; watcher: Watcher } | undefined;
  #steps: StepSpec[] = [];
  #utilization = performance.eventLoopUtilization();
  #closed = false;
  #mainThreadOnly = false;
  #startDueMs = 0;
  /** When the main thread last had time to spare. */
  #easyAtMs = performance.now();

  constructor(engine: Engine, context: SidecarContext) {
    this.#engine = engine;
    this.#context = context;
    const fitting = Math.floor(context.memoryLimitBytes / LIMIT_BYTES_PER_THREAD);
    this.threadsMax = Math.max(1, Math.min(context.threads, fitting));
    engine.log.onDurable(() => {
      if (this.#threads.length === 0) return;
      this.#publishState();
      for (const { durableFd } of this.#threads) signalEventFd(durableFd);
    });
  }

  get count(): number {
    return this.#threads.length;
  }

  get connections(): number {
    return [...this.hosts.values()].reduce((sum, host) => sum + host.size, 0);
  }

  /** How long the quietest thread has not been heard from. */
  get silentMs(): number {
    return Math.max(0, ...this.#threads.map(({ heardAtMs }) => performance.now() - heardAtMs));
  }

  /** Ids are remembered on the main thread alone, so steps that need them call every connection back. */
  setSteps(steps: StepSpec[], remembersIds = false): void {
    this.#mainThreadOnly = remembersIds;
    this.#publishState();
    if (remembersIds) return;
    this.#steps = steps;
    for (const thread of this.#threads) {
      thread.steps = [];
      thread.send({ kind: 'steps', steps });
    }
  }

  /** Adds what the threads' copies of the steps have done. */
  addStepCounts(steps: ReturnType<Steps['status']>): ReturnType<Steps['status']> {
    if (this.#mainThreadOnly) return steps;
    return steps.map((step, index) => {
      const sum = (field: 'records' | 'dropped' | 'deadLetters'): number =>
        this.#threads.reduce((total, thread) => total + (thread.steps[index]?.[field] ?? 0), step[field]);
      return { ...step, records: sum('records'), dropped: sum('dropped'), deadLetters: sum('deadLetters') };
    });
  }

  /** Called at a steady pace. */
  balance(): void {
    const busy = performance.eventLoopUtilization(this.#utilization).utilization;
    this.#utilization = performance.eventLoopUtilization();
    const hasDemand = [...this.hosts.values()].filter((host) => host.takeDemand()).length > 0;
    const isStretched = this.#publishState() === CALM && busy >= BUSY_MIN;
    if (!isStretched) return void (this.#easyAtMs = performance.now());
    if (hasDemand && performance.now() - this.#easyAtMs >= BUSY_MS_TO_START) this.#startIfUseful();
    const idlest = this.#threads.toSorted((left, right) => (left.busy ?? 0) - (right.busy ?? 0)).at(0);
    if (idlest?.busy === undefined || (idlest.busy > busy - BUSY_GAP_MIN && BUSY_MIN > 0)) return;
    for (const host of this.hosts.values()) host.shed(idlest);
  }

  /** Waits for them: ending the process under a thread that is inside the FFI, or loading it, can abort. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const thread of this.#threads) thread.send({ kind: 'exit' });
    await Promise.race([Promise.all(this.#exits), sleep(EXIT_MS_MAX, undefined, { ref: false })]);
    this.#archive?.watcher.close();
  }

  #startIfUseful(): void {
    const allBusy = this.#threads.every(({ busy }) => busy !== undefined && busy >= BUSY_MIN);
    const hasRoom = this.#engine.gate.signals[MEMORY] < MEMORY_SHARE_MAX;
    if (!allBusy || !hasRoom || this.count >= this.threadsMax - 1) return;
    if (performance.now() < this.#startDueMs) return;
    let durableFd: number | undefined;
    try {
      durableFd = createEventFd();
      this.#start(durableFd);
    } catch (error) {
      this.#giveUpStart(durableFd, error as Error);
    }
  }

  #publishState(): number {
    const { log, admission, backlog } = this.#engine;
    const publish = (word: number, bytes: number): number =>
      Atomics.store(this.#state, word, Math.min(bytes / WORD_UNIT_BYTES, 2 ** 31 - 1));
    publish(BACKLOG_WORD, admission.backlogBytesForThreads);
    publish(PINNED_WORD, backlog.pinnedBytes);
    publish(ROOM_WORD, backlog.roomBytes);
    return Atomics.store(
      this.#state,
      0,
      log.error ? UNWRITABLE : admission.calm && !this.#mainThreadOnly ? CALM : PRESSED,
    );
  }

  #openArchiveFd(): number {
    if (this.#archive) return this.#archive.fd;
    const fd = createEventFd();
    const watcher = new Watcher(() => {
      clearEventFd(fd);
      this.#engine.ingress.afterRound();
      this.#publishState();
    });
    if (!watcher.add(fd, 0, 0, READABLE)) {
      close(fd);
      watcher.close();
      throw new Error(CANNOT_WATCH);
    }
    this.#archive = { fd, watcher };
    return fd;
  }

  /** A limit on processes or descriptors is met just when the load is high, and costs only speed. */
  #giveUpStart(durableFd: number | undefined, error: Error | undefined): void {
    if (durableFd !== undefined) close(durableFd);
    this.#startDueMs = performance.now() + START_AGAIN_MS;
    this.#context.logger.warn(`cannot start another intake thread: ${error?.message ?? 'it ended'}`);
  }

  #start(durableFd: number): void {
    const { log, ingress, admission } = this.#engine;
    const context = this.#context;
    const setup: Setup = {
      terms: log.memory.shared,
      state: this.#state,
      permits: ingress.permits,
      archiveFd: this.#openArchiveFd(),
      durableFd,
      limits: context.limits,
      memoryLimitBytes: context.memoryLimitBytes,
      threads: this.threadsMax,
      sizeBytes: log.sizeBytes,
      inFlightBytesMax: Math.min(admission.inFlightBytesMax, log.sizeBytes / 16) / this.threadsMax,
      steps: this.#steps,
      configDirectory: context.configDirectory,
      inCluster: context.replica.peersHost !== undefined,
      logLevel: context.logger.level,
    };
    const worker = new Worker(new URL(`worker${import.meta.url.slice(-3)}`, import.meta.url), {
      workerData: setup,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MEBIBYTES },
    });
    const send = (command: Command): void => worker.postMessage(command);
    const thread: IntakeThread = {
      durableFd,
      busy: undefined,
      heardAtMs: performance.now(),
      steps: [],
      send,
    };
    this.#threads.push(thread);
    ingress.drainer.sharesLog = true;
    this.#exits.push(new Promise((resolve) => worker.once('exit', resolve)));
    worker.on('message', (notice: Notice) => this.#hear(thread, notice));
    let startError: Error | undefined;
    // Once it has reported it may have held a claim, which nothing but recovery can clear.
    worker.on('error', (error: Error) =>
      thread.busy === undefined ? (startError = error) : context.fail(error),
    );
    worker.on('exit', () => {
      if (this.#closed) return;
      if (thread.busy !== undefined) return context.fail(new Error('an intake thread has ended'));
      this.#threads.splice(this.#threads.indexOf(thread), 1);
      this.#giveUpStart(durableFd, startError);
    });
    context.logger.info({ threads: this.count + 1 }, 'started another intake thread');
  }

  #hear(thread: IntakeThread, notice: Notice): void {
    thread.heardAtMs = performance.now();
    if (notice.kind === 'return') {
      const host = this.hosts.get(notice.lane);
      if (host) return host.onReturn(notice.fd, Buffer.from(notice.bytes));
      // Its source has stopped meanwhile.
      close(notice.fd);
      Atomics.sub(this.#engine.ingress.permits.taken, 0, 1);
    } else if (notice.kind === 'log') {
      const { logger } = this.#context;
      const {
        level,
        time: _,
        msg,
        ...fields
      } = JSON.parse(notice.line) as { level: number; time: number; msg: string };
      logger[logger.levels.labels[level] as Level](fields, msg);
    } else {
      thread.busy = notice.busy;
      thread.steps = notice.steps;
      for (const report of notice.lanes) this.hosts.get(report.lane)?.onReport(thread, report);
    }
  }
}
