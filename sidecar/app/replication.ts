// All that `log.bucket` adds to a replica. Nothing here is loaded without it.
import type { Logger } from 'pino';
import type { BucketSpec } from '../../crds/bucket.ts';
import type { Pipeline, PipelineSpec } from '../../crds/pipeline.ts';
import { outputPathOf, type SinkSpec } from '../../crds/sink.ts';
import type { BucketStatus } from '../../crds/status.ts';
import { toBytes, toMilliseconds } from '../../crds/units.ts';
import { systemClock } from '../base/clock.ts';
import type { Secrets } from '../base/secrets.ts';
import { BucketLog, type BucketLogOptions } from '../bucket/bucket-log.ts';
import { OtherLogs } from '../bucket/other-logs.ts';
import { type Bucket, Requests, StoreHealth } from '../bucket/requests.ts';
import { S3Store } from '../bucket/s3-store.ts';
import { checkStore } from '../bucket/store-check.ts';
import type { Delivery } from '../delivery/delivery.ts';
import { localDisk } from '../disk/disk.ts';
import type { Engine, EngineOptions } from '../ingress/engine.ts';
import { isChange } from '../live/streams/change.ts';
import { openLog } from '../log/open.ts';
import { ReplicatedView } from '../log/replicated-view.ts';
import { openS3 } from '../net/s3/client.ts';
import type { SidecarContext } from '../sdk/context.ts';
import { outputsOnVolume } from '../sdk/output-files.ts';
import { deliveryStateOf, locateStarts } from './bucket-delivery.ts';
import { Adoption } from './adoption.ts';
import { registerBucketMetrics } from './bucket-metrics.ts';
import { carryRecords } from './carry.ts';
import type { DrainStage } from './drain.ts';
import { SharedSinks } from './shared-sinks.ts';

interface Opened {
  url: string;
  store: S3Store;
  closeStore(): void;
  own: BucketLog;
  logOptions: BucketLogOptions;
  engineOptions: EngineOptions;
}

/** Tests the store, and claims this replica's log. The data directory is then ready for `openEngine`. */
export async function openReplication(
  { metadata }: Pipeline,
  spec: BucketSpec,
  replica: number,
  engineOptions: EngineOptions,
  secrets: Secrets,
  fail: (error: unknown) => void,
): Promise<Replication> {
  const { dataDirectory, logger, sizeBytes, retentionMs } = engineOptions;
  const explain = (error: Error): never => {
    throw new Error(`log.bucket ${spec.url}: ${error.message}`, { cause: error });
  };
  const s3 = await openS3(spec, secrets).catch(explain);
  const store = new S3Store(s3);
  const bucket: Bucket = {
    store,
    health: new StoreHealth(logger),
    clock: systemClock,
    now: Date.now,
    random: Math.random,
  };
  const logOptions: BucketLogOptions = {
    bucket,
    ordinal: replica,
    replica,
    pipeline: {
      name: metadata.name,
      namespace: typeof metadata.namespace === 'string' ? metadata.namespace : 'default',
    },
    disk: localDisk,
    dataDirectory,
    logger,
    recover: async () => (await openLog(engineOptions)).close(),
    flushIntervalMs: toMilliseconds(spec.flushInterval),
    takeoverAfterMs: toMilliseconds(spec.takeoverAfter),
    retentionMs,
    sizeBytes: toBytes(spec.size),
    diskBytes: sizeBytes,
    // 12 MiB under a limit of 256Mi, which makes chunks of 4 MiB.
    memoryBytes: (engineOptions.inFlightBytesMax * 3) / 8,
    fail,
  };
  const requests = new Requests(bucket, new AbortController().signal);
  await checkStore(requests, replica, (key) => store.chooseChecksum(key)).catch(explain);
  const own = await BucketLog.own(logOptions);
  return new Replication({
    url: spec.url,
    store,
    closeStore: () => s3.close(),
    own,
    logOptions,
    engineOptions,
  });
}

export class Replication {
  readonly own: BucketLog;
  readonly sinks = new SharedSinks();
  adoption!: Adoption;
  /** What streams are read from. */
  view!: ReplicatedView;
  readonly #opened: Opened;
  readonly #closing = new AbortController();
  readonly #logger: Logger;
  readonly #others: OtherLogs;
  #sinkSpecs: readonly SinkSpec[] = [];
  #engine!: Engine;
  #context!: SidecarContext;
  /** A log that is going up for the first time may be large, and nothing waits for that at the start. */
  readonly #isFirstUpload: boolean;
  /** In a drain: whether the log and the state, as they were once the intake had closed, are in the bucket. */
  #drain: { done: boolean } | undefined;

  constructor(opened: Opened) {
    const { bucket, replica, pipeline, takeoverAfterMs, logger } = opened.logOptions;
    this.own = opened.own;
    this.#opened = opened;
    this.#logger = logger;
    this.#isFirstUpload = opened.own.ownership.head.state === undefined;
    this.#others = new OtherLogs({
      requests: new Requests(bucket, this.#closing.signal),
      replica,
      pipeline,
      takeoverAfterMs,
      onProblem: (ordinal, problem) =>
        logger.warn(`log ${ordinal} in the bucket will not be adopted: ${problem}`),
    });
  }

  /** Begins the uploads. */
  async start(engine: Engine, context: SidecarContext, delivery: Delivery): Promise<void> {
    const { logOptions, engineOptions } = this.#opened;
    this.#engine = engine;
    this.#context = context;
    this.view = new ReplicatedView(engine.log, (entry) => entry.nextRun() && isChange(entry.label));
    this.adoption = new Adoption(
      this.#others,
      { logOptions, engineOptions, context, sinks: this.sinks },
      this.#closing.signal,
    );
    engine.log.retention.cacheBytes = () => this.own.cacheBytes + this.adoption.diskBytes;
    registerBucketMetrics(context.metrics, () => this.status());
    await this.own.start(engine.log, deliveryStateOf(engine, delivery));
  }

  /** The last step before the sources open. */
  async prepare(): Promise<void> {
    await carryRecords(this.#context, this.#engine.log, () => this.own.replicate());
    // Readers must not see an append of the last run that a lost disk could still undo.
    if (!this.#isFirstUpload && this.view.replayedPosition > this.own.replicatedPosition)
      await this.own.replicate();
  }

  configure(spec: PipelineSpec, applyToOwnLog: () => Promise<void>): Promise<void> {
    return this.adoption.configure(spec, async () => {
      await locateStarts(this.own, this.#engine, spec.sinks);
      await applyToOwnLog();
      this.#sinkSpecs = spec.sinks;
    });
  }

  /** For a replica whose intake is closed: whether it may leave. Asking is what begins the last copy. */
  isReplicated(): boolean {
    const { log, ledger, ingress } = this.#engine;
    if (!this.#drain) {
      if (ingress.unsettled > 0 || log.durablePosition < log.tailPosition) return false;
      const drain = { done: false };
      this.#drain = drain;
      // Cursors that cannot be saved only cost duplicates.
      void ledger
        .save()
        .catch(() => {})
        .then(() => this.own.replicate())
        .then(() => (drain.done = true));
    }
    return this.#drain.done;
  }

  setStage(stage: DrainStage): void {
    if (stage !== 'closed') this.#drain = undefined;
    this.adoption.setEnabled(stage === 'serving');
  }

  /** Only a file sink's output is a reason, since all else is in the bucket. */
  keepVolume(): string[] {
    const configured = this.#sinkSpecs.flatMap((sink) => outputPathOf(sink) ?? []);
    return outputsOnVolume(this.#context.dataDirectory, configured).map(
      (path) => `it holds a file sink's output, ${path}`,
    );
  }

  status(): BucketStatus {
    const { url, store, logOptions } = this.#opened;
    const { log } = this.#engine;
    const { replicatedPosition, lagMs, sizeBytes } = this.own;
    const { scannedAtMs } = this.#others;
    return {
      url,
      replicatedPosition,
      lagBytes: log.durablePosition - replicatedPosition,
      lagSeconds: Math.round(lagMs) / 1000,
      storedBytes: Math.max(0, replicatedPosition - this.own.floor),
      sizeBytes,
      error: logOptions.bucket.health.error ?? this.own.error,
      requests: { ...store.counts },
      failedRequests: store.failures,
      scannedAt: scannedAtMs === undefined ? undefined : new Date(scannedAtMs).toISOString(),
      logs: this.adoption.status(),
    };
  }

  /** Call it once the log is closed. Resolves to whether the log was released before `deadline`. */
  async release(deadline: AbortSignal): Promise<boolean> {
    const close = (): void => this.own.close();
    deadline.addEventListener('abort', close);
    try {
      deadline.throwIfAborted();
      await this.own.release();
      return true;
    } catch (error) {
      const cause = deadline.aborted ? (this.status().error ?? 'out of time') : (error as Error).message;
      const { lagBytes } = this.status();
      this.#logger.error({ bytesOnlyOnDisk: lagBytes }, `cannot release the log in the bucket: ${cause}`);
      return false;
    } finally {
      deadline.removeEventListener('abort', close);
      this.close();
    }
  }

  close(): void {
    this.#closing.abort();
    this.own.close();
    this.#opened.closeStore();
  }
}
