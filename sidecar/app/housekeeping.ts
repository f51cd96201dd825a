import type { SidecarStatus } from '../../crds/status.ts';
import { formatBytes } from '../../crds/units.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Engine } from '../ingress/engine.ts';
import { EVENT_LOOP } from '../flow/gate.ts';
import { MemoryWatch } from '../flow/memory-watch.ts';
import { cpuQuota } from '../flow/resources.ts';
import { ScalingPressure } from '../flow/scaling-pressure.ts';
import type { IngressSourceInput } from '../ingress/source-input.ts';
import type { IntakeThreads } from '../workers/pool.ts';

const BUSY_TICK_MS = 50;
const IDLE_TICK_MS = 250;
const HOUSEKEEPING_MS = 1000;
/** The event loop's signal reaches 1 when timers are this late. */
const LATENESS_MS_MAX = 5000;
/** A write, a sync or a thread that takes longer than this has hung. */
const HUNG_AFTER_MS = Number(process.env.WEIR_HUNG_AFTER_MS ?? 60_000);

/** The sidecar's one timer: it measures, moves the gate, and does the log's housekeeping. */
export class Housekeeping {
  readonly memory: MemoryWatch;
  readonly scaling = new ScalingPressure();
  readonly #engine: Engine;
  readonly #context: SidecarContext;
  readonly #threads: IntakeThreads;
  readonly #cores: number;
  #timer: NodeJS.Timeout | undefined;
  #housekeepingAtMs = 0;
  #lastPosition = 0;
  #wasHeld = false;
  #reportedRoomBytes = Infinity;
  #checkpoint: 'idle' | 'saving' | 'failed' = 'idle';
  #sampleLoad: () => void = () => {};

  constructor(engine: Engine, context: SidecarContext, threads: IntakeThreads) {
    this.#threads = threads;
    this.#engine = engine;
    this.#context = context;
    this.#cores = cpuQuota();
    this.memory = new MemoryWatch(context.memoryLimitBytes);
  }

  start(status: () => SidecarStatus, intakes: readonly IngressSourceInput[]): void {
    this.#sampleLoad = () => this.#sample(status(), intakes);
    this.#tick(performance.now());
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** Why the process should be restarted, if it should. A full disk is no reason: a restart cannot help. */
  livenessError(): string | undefined {
    if (this.#threads.silentMs > HUNG_AFTER_MS) return 'an intake thread has stopped answering';
    const { busySinceMs } = this.#engine.log.archiver;
    const stuckMs = busySinceMs === 0 ? 0 : Date.now() - busySinceMs;
    return stuckMs > HUNG_AFTER_MS
      ? `the archiver has waited ${Math.round(stuckMs / 1000)} s for the disk`
      : undefined;
  }

  #tick(dueAtMs: number): void {
    const { admission, gate, ingress, log } = this.#engine;
    const nowMs = performance.now();
    const lateness = Math.min(1, Math.max(0, nowMs - dueAtMs) / LATENESS_MS_MAX);
    gate.signals[EVENT_LOOP] = (gate.signals[EVENT_LOOP] + lateness) / 2;
    if (nowMs >= this.#housekeepingAtMs || gate.held || log.retention.isWanted) {
      try {
        log.maintain();
      } catch (error) {
        this.#context.logger.warn(`cannot apply retention: ${(error as Error).message}`);
      }
    }
    admission.adapt(this.memory.measure());
    ingress.review();
    this.#threads.balance();
    if (nowMs >= this.#housekeepingAtMs) {
      this.#housekeepingAtMs = nowMs + HOUSEKEEPING_MS;
      this.#sampleLoad();
      this.#saveCursors();
      this.#reportGate();
      this.#reportRoom();
    }
    const busy = admission.inFlightBytes > 0 || log.durablePosition !== this.#lastPosition;
    this.#lastPosition = log.durablePosition;
    const delayMs = busy ? BUSY_TICK_MS : IDLE_TICK_MS;
    const nextAtMs = performance.now() + delayMs;
    this.#timer = setTimeout(() => this.#tick(nextAtMs), delayMs);
  }

  /** Once a second at most, so that a gate that flaps does not flood the log. */
  #reportGate(): void {
    const { gate } = this.#engine;
    if (gate.held === this.#wasHeld) return;
    this.#wasHeld = gate.held;
    if (gate.held) this.#context.logger.warn({ cause: gate.cause }, 'the gate is held: sources are braked');
    else this.#context.logger.info('the gate is open again');
  }

  /** Each time that the disk has halved the room. */
  #reportRoom(): void {
    const { roomBytes, sizeBytes } = this.#engine.log.space;
    if (roomBytes === sizeBytes) this.#reportedRoomBytes = Infinity;
    if (roomBytes >= Math.min(sizeBytes, this.#reportedRoomBytes) / 2) return;
    this.#reportedRoomBytes = roomBytes;
    this.#context.logger.warn(
      `the disk leaves the log only ${formatBytes(roomBytes)} of its log.size, ${formatBytes(sizeBytes)}`,
    );
  }

  #saveCursors(): void {
    const before = this.#checkpoint;
    if (before === 'saving') return;
    this.#checkpoint = 'saving';
    this.#engine.ledger.save().then(
      () => (this.#checkpoint = 'idle'),
      (error: Error) => {
        this.#checkpoint = 'failed';
        if (before !== 'failed') this.#context.logger.warn(`cannot save the cursors: ${error.message}`);
      },
    );
  }

  #sample({ sources, sinks, subscribers, log }: SidecarStatus, intakes: readonly IngressSourceInput[]): void {
    const { admission, gate } = this.#engine;
    const sum = <Item>(items: readonly Item[], read: (item: Item) => number | undefined): number =>
      items.reduce((total, item) => total + (read(item) ?? 0), 0);
    const { user, system } = process.cpuUsage();
    this.scaling.add({
      atMs: performance.now(),
      cpuBusyMs: (user + system) / 1000 / this.#cores,
      loopBusyMs: performance.eventLoopUtilization().active,
      acceptedRequests: sum(intakes, (intake) => intake.acceptedRequests),
      acceptedRecords: sum(sources, (source) => source.acceptedRecords),
      acceptedBytes: sum(sources, (source) => source.acceptedBytes),
      refusedRequests: sum(sources, ({ refusals }) => (refusals.held ?? 0) + (refusals.overShare ?? 0)),
      readRequests: sum(sources, (source) => source.readRequests),
      deliveredRecords: sum(sinks, (sink) => sink.deliveredRecords),
      subscribers,
      backlogBytes: log.backlogBytes * (1 - batchingShare(sinks)),
      lagRecords: sum(sources, ({ lagRecords = 0, lagShare = 1 }) => lagRecords * lagShare),
      deferredRecords: this.#engine.batchWaits.deferredRecords,
      sinkBusy: Math.max(0, ...sinks.map(({ state, busy }) => (state === 'down' ? 0 : busy))),
      inFlight: admission.inFlightBytes / (admission.inFlightBytesMax * gate.thresholds.pauseAbove),
    });
  }
}

/** The share of the backlog that only waits for a range sink's batch. */
function batchingShare(sinks: SidecarStatus['sinks']): number {
  const lagBytes = Math.max(0, ...sinks.map((sink) => sink.lagBytes));
  const behindBytes = Math.max(0, ...sinks.map((sink) => sink.lagBytes - (sink.batchingBytes ?? 0)));
  return lagBytes > 0 ? 1 - behindBytes / lagBytes : 0;
}
