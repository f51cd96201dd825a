// Another replica's log while this one has it: a second engine, with the same sinks and no sources.
import { join } from 'node:path';
import { Registry } from 'prom-client';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { BucketLog, type BucketLogOptions, type DeliveryState } from '../bucket/bucket-log.ts';
import type { Summary, VersionedHead } from '../bucket/head.ts';
import type { OtherLog } from '../bucket/other-logs.ts';
import { BUCKET_FOLDER } from '../bucket/state/files.ts';
import { type Delivery, startDelivery } from '../delivery/delivery.ts';
import { type Engine, type EngineOptions, openEngine } from '../ingress/engine.ts';
import { plainTerms } from '../log/terms-file.ts';
import type { SidecarContext } from '../sdk/context.ts';
import { deliveryStateOf, locateStarts } from './bucket-delivery.ts';
import type { SharedSinks } from './shared-sinks.ts';

/** It writes only dead letters. */
const TERM_LENGTH = 1024 * 1024;
const MAINTAIN_INTERVAL_MS = 250;
/** For sends that are under way when the log is given up. */
const STOP_MS_MAX = 2000;

export interface AdopterParts {
  logOptions: BucketLogOptions;
  engineOptions: EngineOptions;
  context: SidecarContext;
  sinks: SharedSinks;
}

export function adoptedDirectory(dataDirectory: string): string {
  return join(dataDirectory, BUCKET_FOLDER, 'adopted');
}

export class AdoptedLog {
  readonly ordinal: number;
  /** Aborts when the log is fenced or its engine fails. The reason says which. */
  readonly lost: AbortSignal;
  delivery: Delivery | undefined;
  readonly #parts: AdopterParts;
  readonly #directory: string;
  readonly #losing = new AbortController();
  /** Ends every request to the bucket. */
  readonly #closing = new AbortController();
  #copy: BucketLog | undefined;
  #engine: Engine | undefined;
  #deliveryState: DeliveryState | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(ordinal: number, parts: AdopterParts) {
    this.ordinal = ordinal;
    this.lost = this.#losing.signal;
    this.#parts = parts;
    this.#directory = adoptedDirectory(parts.context.dataDirectory);
  }

  get summary(): Summary | undefined {
    return this.#deliveryState?.summary();
  }

  /** The last head that it wrote. */
  get written(): VersionedHead | undefined {
    return this.#copy?.ownership.known;
  }

  get diskBytes(): number {
    const log = this.#engine?.log;
    return log ? log.segments.storedBytes + log.retention.otherBytes() + log.retention.cacheBytes() : 0;
  }

  /** Changes whenever a sink that is owed something gets on with it. */
  get progress(): string {
    const owed = this.#engine?.ledger.cursors.filter(({ hasBacklog }) => hasBacklog) ?? [];
    return JSON.stringify([this.summary, owed.map(({ position }) => position)]);
  }

  /** Whether a sink that is owed something has yet to fail in this turn. */
  get isSending(): boolean {
    return (this.#engine?.ledger.cursors ?? []).some(
      ({ name, removed, hasBacklog }) => hasBacklog && !removed && !this.delivery?.health(name).lastError,
    );
  }

  /** Resolves to false if another replica was quicker. Call `close` afterwards, whatever the outcome. */
  async open(seen: OtherLog, { sinks, discardSinks, steps }: PipelineSpec): Promise<boolean> {
    const { logOptions, engineOptions, context: own } = this.#parts;
    const { ordinal } = this;
    const dataDirectory = this.#directory;
    const logger = own.logger.child({ log: ordinal });
    const fail = (error: unknown): void => this.abandon(error);
    const diskBytes = engineOptions.sizeBytes / 2;
    await logOptions.disk.makeDirectory(dataDirectory);
    const options = { ...logOptions, ordinal, dataDirectory, logger, fail, diskBytes };
    const copy = (this.#copy = await BucketLog.adopt(options, seen, this.#closing));
    if (!copy) return false;
    const engine = (this.#engine = await openEngine({
      ...engineOptions,
      dataDirectory,
      termLength: Math.min(TERM_LENGTH, engineOptions.termLength),
      termsStore: () => ({ find: () => undefined, create: (_, length) => plainTerms(length), remove() {} }),
      remote: copy,
      logger,
      fail,
    }));
    const { log, ledger, ingress, backlog } = engine;
    log.retention.cacheBytes = () => copy.cacheBytes;
    const context: SidecarContext = {
      ...own,
      // Range sinks name what they store after the log, whoever sends it.
      replica: { ...own.replica, ordinal },
      dataDirectory,
      logger,
      metrics: new Registry(),
      log,
      internalInput: ingress.intake({ ack: 'durable', ungated: true, skipSteps: true }),
      countSetAside: (setAside) => backlog.countSetAside(setAside),
      replicate: (signal) => copy.replicate(signal),
      batchDemand: undefined,
      fail,
    };
    // A dead letter of a step goes through the steps again when it is replayed.
    const compiler = steps.length > 0 ? await import('../steps/steps.ts') : undefined;
    ingress.steps = compiler?.compileSteps(steps, own.limits, own.memoryLimitBytes);
    const replayInput = ingress.intake({ ack: 'durable', ungated: true });
    const delivery = (this.delivery = await startDelivery(
      context,
      ledger,
      replayInput,
      this.#parts.sinks.borrow,
    ));
    await log.replayed();
    const deliveryState = deliveryStateOf(engine, delivery);
    await copy.start(log, deliveryState);
    await locateStarts(copy, engine, sinks);
    await delivery.configure(sinks, discardSinks);
    this.#deliveryState = deliveryState;
    this.#timer = setInterval(() => this.#maintain(engine), MAINTAIN_INTERVAL_MS);
    return true;
  }

  /** Resolves once what has been done to it so far is in the bucket. */
  async replicate(): Promise<void> {
    await this.#deliveryState?.save();
    await this.#copy?.replicate(this.lost);
  }

  /** Ends its use of the bucket at once. */
  abandon(reason: unknown): void {
    this.#losing.abort(reason);
    this.#closing.abort(reason);
    this.#copy?.close();
  }

  /** Releases the log unless it is lost, and leaves nothing on the disk. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    try {
      await this.delivery?.stop(AbortSignal.any([this.lost, AbortSignal.timeout(STOP_MS_MAX)]));
      this.#engine?.ledger.close();
      const releases = this.#deliveryState !== undefined && !this.lost.aborted;
      if (releases) await this.#copy?.clean();
      await this.#deliveryState?.save();
      await this.#engine?.log.close();
      if (releases) await this.#copy?.release();
    } finally {
      this.abandon(new Error('the log has been given up'));
      this.#engine?.log.segments.close();
      this.#parts.logOptions.disk.removeDirectory(this.#directory);
    }
  }

  #maintain({ log, ledger, ingress }: Engine): void {
    try {
      log.maintain();
    } catch (error) {
      return this.abandon(error);
    }
    ingress.review();
    // On a full disk the cursors only lag, and `close` reports it.
    ledger.save().catch(() => {});
  }
}
