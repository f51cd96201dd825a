import type { PipelineSpec } from '../../crds/pipeline.ts';
import { sinkKind } from '../../crds/sink.ts';
import type { SidecarStatus } from '../../crds/status.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { Engine } from '../ingress/engine.ts';
import { SIGNALS } from '../flow/gate.ts';
import type { Housekeeping } from './housekeeping.ts';
import type { Live } from '../live/live.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { SourceSet } from './source-set.ts';
import type { IntakeThreads } from '../workers/pool.ts';
import type { Replication } from './replication.ts';
import type { Events } from './events.ts';
import type { Drain } from './drain.ts';

const DEBTORS_SHOWN = 10;
const STARTED_AT = new Date().toISOString();

/** The parts of a running sidecar. */
export interface Parts {
  context: SidecarContext;
  engine: Engine;
  delivery: Delivery;
  events: Events;
  live: Live;
  sources: SourceSet;
  intakeThreads: IntakeThreads;
  drain: Drain;
  housekeeping: Housekeeping;
  /** Only with `log.bucket`. */
  replication: Replication | undefined;
}

/** Whether all that was taken in is durable, and every sink has taken what it selects. */
export function isDelivered({ log, ledger, ingress }: Engine): boolean {
  const settled = ingress.unsettled === 0 && log.terms.tailPosition === log.durablePosition;
  return (
    settled &&
    ledger.cursors.every(
      (cursor) => cursor.removed || !(cursor.hasBacklog || ledger.progress.hasWaiting(cursor)),
    )
  );
}

function phaseOf({ drain, engine, replication }: Parts): SidecarStatus['phase'] {
  if (drain.stage === 'serving' || drain.stage === 'unready') return drain.stage;
  return drain.intakeClosed && (replication?.isReplicated() ?? isDelivered(engine)) ? 'drained' : 'draining';
}

function round(value: number): number {
  return Math.round(value * 1000) / 1000;
}

export function readStatus(
  parts: Parts,
  spec: PipelineSpec,
  facts: Pick<SidecarStatus, 'version' | 'config'>,
): SidecarStatus {
  const { context, delivery, live, housekeeping, replication } = parts;
  const { log, ledger, gate, backlog, admission, ingress } = parts.engine;
  const removedSinks = ledger.all
    .filter(({ removed }) => removed)
    .map((cursor) => delivery.owed.lagOf(cursor));
  const signals = Object.fromEntries(SIGNALS.map((name, signal) => [name, round(gate.weighted(signal))]));
  return {
    pipeline: context.pipelineName,
    replica: context.replica.ordinal,
    ...facts,
    startedAt: STARTED_AT,
    scalingPressure: housekeeping.scaling.value,
    scaling: housekeeping.scaling.status(),
    gate: gate.held ? 'held' : 'open',
    pressure: {
      value: round(gate.pressure),
      cause: gate.cause,
      signals: signals as SidecarStatus['pressure']['signals'],
    },
    phase: phaseOf(parts),
    keepVolume: replication
      ? replication.keepVolume()
      : [
          ...delivery.keepVolume(),
          ...removedSinks.map(({ name }) => `the backlog of the removed sink "${name}"`),
        ],
    log: {
      backlogBytes: backlog.owedBytes,
      roomBytes: backlog.owedBytesMax,
      sizeBytes: backlog.sizeBytes,
      storedBytes: log.segments.storedBytes,
      segments: log.segments.all.length,
      durablePosition: log.durablePosition,
      damagedBytes: log.damage.bytes,
      error: log.error ?? (log.isDiskFull ? 'cannot write the log: the disk is full' : undefined),
    },
    bucket: replication?.status(),
    memory: {
      usedBytes: housekeeping.memory.usedBytes,
      limitBytes: housekeeping.memory.limitBytes,
      inFlightBytes: admission.inFlightBytes,
    },
    sources: parts.sources.status(),
    steps: parts.intakeThreads.addStepCounts(ingress.steps?.status() ?? []),
    sinks: spec.sinks.map((sink) => ({
      ...delivery.lag(sink.name),
      kind: sinkKind(sink),
      ...delivery.health(sink.name),
    })),
    removedSinks,
    deadLetters: delivery.deadLetters(),
    debtors: backlog.debtors(DEBTORS_SHOWN),
    streams: live.streams,
    subscribers: live.subscribers,
  };
}
