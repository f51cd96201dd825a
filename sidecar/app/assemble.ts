// Builds a sidecar's parts, from the log outwards. Nothing listens or sends yet.
import { resolve } from 'node:path';
import type { Logger } from 'pino';
import { Registry } from 'prom-client';
import type { Pipeline } from '../../crds/pipeline.ts';
import { ackLevelOf } from '../../crds/source.ts';
import { toBytes, toMilliseconds } from '../../crds/units.ts';
import { Drain } from './drain.ts';
import { openEvents } from './events.ts';
import type { Parts } from './parts.ts';
import type { Replica, SidecarContext } from '../sdk/context.ts';
import { type EngineOptions, openEngine } from '../ingress/engine.ts';
import { connectionsLimit, cpuQuota, memoryLimit } from '../flow/resources.ts';
import { native } from '../linux/libc.ts';
import { localDisk } from '../disk/disk.ts';
import { idsMaxFor, RememberedIds } from '../dedupe/dedupe.ts';
import { registerDedupeMetrics } from '../dedupe/metrics.ts';
import { TermsFile } from '../log/terms-file.ts';
import { Housekeeping } from './housekeeping.ts';
import { openLive } from '../live/live.ts';
import { Secrets } from '../base/secrets.ts';
import { startDelivery } from '../delivery/delivery.ts';
import { SourceSet } from './source-set.ts';
import { openSink } from '../connectors/registry.ts';
import { spreadOverThreads } from '../workers/main-side.ts';
import { IntakeThreads } from '../workers/pool.ts';

const IN_FLIGHT_BYTES_MAX = 128 * 1024 * 1024;
/** A request is in memory several times over: in the socket, its batch, the terms and a sink. */
const IN_FLIGHT_SHARE_OF_MEMORY = 1 / 8;
/** The terms leave room for the overshoot of this many writers. */
const THREADS_MAX = 8;
/** How long a source that stops may wait for its acks. */
const SOURCE_STOP_MS = 10_000;

export interface SidecarOptions {
  dataDirectory: string;
  configDirectory: string;
  bindAddress: string;
  adminPort: number;
  /** Default: WEIR_REPLICA, or 0. */
  replica?: number | undefined;
  threads?: number | undefined;
  memoryLimitBytes?: number | undefined;
  logger: Logger;
  version: string;
}

function replicaOf(pipelineName: string, ordinal: number | undefined): Replica {
  const peersHost = process.env.WEIR_PEERS_HOST || undefined;
  return {
    ordinal: ordinal ?? Number(process.env.WEIR_REPLICA || 0),
    peersHost,
    hostOf: (other) => (peersHost ? `${pipelineName}-${other}.${peersHost}` : 'localhost'),
  };
}

export async function assemble(
  pipeline: Pipeline,
  options: SidecarOptions,
  fail: (error: unknown) => void,
): Promise<Parts> {
  const { metadata, spec } = pipeline;
  const { logger } = options;
  const dataDirectory = resolve(options.dataDirectory);
  const memoryLimitBytes = memoryLimit(options.memoryLimitBytes);
  const replica = replicaOf(metadata.name, options.replica);
  const secrets = new Secrets(options.configDirectory, process.env.WEIR_SECRETS_DIR);
  const engineOptions: EngineOptions = {
    dataDirectory,
    sizeBytes: toBytes(spec.log.size),
    retentionMs: toMilliseconds(spec.log.retention),
    termLength: toBytes(spec.log.termLength),
    disk: localDisk,
    termsStore: (logId) =>
      new TermsFile(process.env.WEIR_TERMS_DIR || '/dev/shm', dataDirectory, logId, logger),
    now: Date.now,
    logger,
    fail: (error) => fail(new Error(`cannot sync the log: ${(error as Error).message}`, { cause: error })),
    thresholds: spec.backpressure,
    inFlightBytesMax: Math.min(IN_FLIGHT_BYTES_MAX, memoryLimitBytes * IN_FLIGHT_SHARE_OF_MEMORY),
    connectionsMax: connectionsLimit(spec.limits.connections),
  };
  const { bucket } = spec.log;
  const replication =
    bucket &&
    (await (
      await import('./replication.ts')
    ).openReplication(pipeline, bucket, replica.ordinal, engineOptions, secrets, fail));
  if (!bucket && localDisk.list(dataDirectory).includes('bucket'))
    await (await import('../bucket/claim-file.ts')).detachFromBucket(localDisk, dataDirectory);
  const engine = await openEngine({ ...engineOptions, remote: replication?.own });
  const { ingress, admission } = engine;
  const idsMax = idsMaxFor(memoryLimitBytes, engine.log.sizeBytes);
  const dedupe = new RememberedIds({
    log: engine.log,
    disk: localDisk,
    dataDirectory,
    idsMax,
    logger,
    now: Date.now,
  });
  ingress.dedupe = dedupe;
  const context: SidecarContext = {
    pipelineName: metadata.name,
    replica,
    dataDirectory,
    configDirectory: options.configDirectory,
    bindAddress: options.bindAddress,
    adminPort: options.adminPort,
    limits: {
      ...spec.limits,
      recordBytes: toBytes(spec.limits.recordBytes),
      requestBytes: toBytes(spec.limits.requestBytes),
    },
    threads: Math.min(THREADS_MAX, options.threads ?? Math.max(1, Math.floor(cpuQuota()))),
    memoryLimitBytes,
    native,
    logger,
    metrics: new Registry(),
    secrets,
    log: engine.log,
    logSizeBytes: engine.log.sizeBytes,
    internalInput: ingress.intake({ ack: 'durable', ungated: true, skipSteps: true }),
    dedupe,
    batchDemand: engine.batchWaits,
    countSetAside: (setAside) => engine.backlog.countSetAside(setAside),
    replicate: replication && ((signal) => replication.own.replicate(signal)),
    fail,
  };
  registerDedupeMetrics(context.metrics, dedupe);
  const delivery = await startDelivery(
    context,
    engine.ledger,
    ingress.intake({ ack: 'durable', ungated: true }),
    replication?.sinks.open ?? openSink,
  );
  const events = openEvents(engine, context, delivery);
  await engine.log.replayed();
  await replication?.start(engine, context, delivery);
  const live = await openLive(context, replication?.view);
  const intakeThreads = new IntakeThreads(engine, context);
  const sourceSpecs = spec.sources.map((source) => ({
    ...source,
    ack: ackLevelOf(source, bucket !== undefined),
  }));
  const sources = new SourceSet(sourceSpecs, ingress, context, {
    liveRoutes: (settings) => live.routes(settings),
    spread: (fast, source, sourceContext) => spreadOverThreads(fast, source, sourceContext, intakeThreads),
  });
  const drain = new Drain(dataDirectory, logger, (mode) => {
    admission.closed = mode === 'closed';
    ingress.announceChange();
    return sources.setMode(mode, AbortSignal.timeout(SOURCE_STOP_MS));
  });
  drain.onStage = (stage) => replication?.setStage(stage);
  const housekeeping = new Housekeeping(engine, context, intakeThreads);
  return {
    context,
    engine,
    delivery,
    events,
    live,
    sources,
    intakeThreads,
    drain,
    housekeeping,
    replication,
  };
}
