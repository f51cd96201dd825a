// An intake thread.
import type { EventLoopUtilization } from 'node:perf_hooks';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { pino } from 'pino';
import type { StepSpec } from '../../crds/step.ts';
import { Admission, type Backlog } from '../flow/admission.ts';
import { Gate } from '../flow/gate.ts';
import { Ingress, type WritableLog } from '../ingress/ingress.ts';
import { READABLE, Watcher } from '../linux/event-loop.ts';
import { clearEventFd, signalEventFd } from '../linux/eventfd.ts';
import { unpackPosition } from '../log/terms/terms.ts';
import { viewTerms } from '../log/terms-file.ts';
import { Secrets } from '../base/secrets.ts';
import { heavyWorkLock } from './heavy-work.ts';
import { WorkerLane } from './worker-side.ts';
import {
  BACKLOG_WORD,
  CALM,
  HEAVY_WORK_WORD,
  PINNED_WORD,
  ROOM_WORD,
  WORD_UNIT_BYTES,
  CANNOT_WATCH,
  type Command,
  type Notice,
  REPORT_INTERVAL_MS,
  type Setup,
  UNWRITABLE,
} from './protocol.ts';

/** With no connection, a report is only a sign of life. */
const IDLE_REPORT_INTERVAL_MS = 1000;

const setup = workerData as Setup;
const port = parentPort as MessagePort;
const notify = (notice: Notice): void => port.postMessage(notice);
const logger = pino(
  { level: setup.logLevel, base: null },
  { write: (line) => notify({ kind: 'log', line }) },
);
const secrets = new Secrets(setup.configDirectory, process.env.WEIR_SECRETS_DIR);
const terms = viewTerms(setup.terms);

let onDurable = (): void => {};
const watcher = new Watcher(() => {
  clearEventFd(setup.durableFd);
  onDurable();
});
if (!watcher.add(setup.durableFd, 0, 0, READABLE)) {
  watcher.close();
  throw new Error(CANNOT_WATCH);
}

const log: WritableLog = {
  terms,
  sizeBytes: setup.sizeBytes,
  get durablePosition() {
    return unpackPosition(terms.packedDurable, terms.tailPosition);
  },
  get bufferedPosition() {
    return this.durablePosition;
  },
  get error() {
    return Atomics.load(setup.state, 0) === UNWRITABLE ? 'the log cannot be written' : undefined;
  },
  archive: () => signalEventFd(setup.archiveFd),
  onDurable: (listener) => (onDurable = listener),
};

// Shares and the gate are the main thread's concern. Its last figures bound a request that grows here.
const published = (word: number): number => Atomics.load(setup.state, word) * WORD_UNIT_BYTES;
const backlog: Backlog = {
  get bytes() {
    return published(BACKLOG_WORD);
  },
  get usedBytes() {
    return published(PINNED_WORD);
  },
  get pinnedBytes() {
    return published(PINNED_WORD);
  },
  get roomBytes() {
    return published(ROOM_WORD);
  },
  sizeBytes: setup.sizeBytes,
  unchargedBytes: 0,
  debtorCount: 0,
  writable: true,
  // Whose it is, only the main thread knows.
  owedBy: () => published(BACKLOG_WORD),
  want: () => {},
};
const gate = new Gate({ pauseAbove: 1, resumeBelow: 0.9 });
const admission = new Admission(gate, backlog, setup.inFlightBytesMax);
const sinks = { copiesOf: () => 0, isDelivered: () => true };
const ingress = new Ingress({ log, admission, sinks, permits: setup.permits, now: Date.now });
ingress.drainer.sharesLog = true;
const lanes = new Map<number, WorkerLane>();
const lockHeavyWork = heavyWorkLock(setup.state, HEAVY_WORK_WORD);

async function setSteps(steps: StepSpec[]): Promise<void> {
  const compiler = steps.length > 0 ? await import('../steps/steps.ts') : undefined;
  compiler?.shareBudget(setup.memoryLimitBytes / setup.threads, lockHeavyWork);
  ingress.steps = compiler?.compileSteps(steps, setup.limits, setup.memoryLimitBytes);
}

function hasRoomFor(bodyBytes: number): boolean {
  return (
    Atomics.load(setup.state, 0) === CALM &&
    !gate.held &&
    admission.inFlightBytes + bodyBytes < setup.inFlightBytesMax / 2
  );
}

let utilization: EventLoopUtilization | undefined;
let timer: NodeJS.Timeout | undefined;

function report(): void {
  admission.refresh();
  // Its start is no work of the pipeline's, and would keep connections away until the next report.
  const busy = utilization ? performance.eventLoopUtilization(utilization).utilization : 0;
  utilization = performance.eventLoopUtilization();
  const reports = [...lanes].map(([lane, moved]) => ({ lane, ...moved.takeReport() }));
  notify({ kind: 'report', busy, lanes: reports, steps: ingress.steps?.status() ?? [] });
  clearTimeout(timer);
  timer = setTimeout(
    report,
    reports.some(({ size }) => size > 0) ? REPORT_INTERVAL_MS : IDLE_REPORT_INTERVAL_MS,
  );
}

async function obey(command: Command): Promise<void> {
  if (command.kind === 'steps') return setSteps(command.steps);
  if (command.kind === 'exit') {
    clearTimeout(timer);
    watcher.remove(setup.durableFd);
    watcher.close();
    secrets.close();
    return port.close();
  }
  const { lane } = command;
  if (command.kind === 'adopt') {
    const giveBack = (fd: number, bytes: Buffer): void =>
      notify({ kind: 'return', lane, fd, bytes: new Uint8Array(bytes) });
    const moved =
      lanes.get(lane) ??
      new WorkerLane(command.spec, { ...setup, ingress, secrets, logger, hasRoomFor, giveBack });
    lanes.set(lane, moved);
    const wasIdle = moved.size === 0;
    moved.adopt(command.fd, Buffer.from(command.bytes));
    if (wasIdle) report();
  } else if (command.kind === 'retire') {
    lanes.get(lane)?.retire(command.which);
  } else if (command.kind === 'shedConnections') {
    lanes.get(lane)?.shedConnections();
  } else {
    lanes.get(lane)?.close();
    lanes.delete(lane);
  }
}

// In order, and after the steps are loaded: no record may slip past them. A throw ends the process.
let obeying = setSteps(setup.steps).then(report);
port.on('message', (command: Command) => {
  obeying = obeying.then(() => obey(command));
});
