import type { PipelineSpec } from '../../crds/pipeline.ts';
import { sinkKind } from '../../crds/sink.ts';
import type { SidecarStatus } from '../../crds/status.ts';
import type { Engine } from '../ingress/engine.ts';
import { SIGNALS } from '../flow/gate.ts';
import type { Parts } from './parts.ts';

const DEBTORS_SHOWN = 10;
const STARTED_AT = new Date().toISOString();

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
