// Another replica's log while this one has it: a second engine, with the same sinks and no sources.
import { join } from 'node:path';
import { Registry } from 'prom-client';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import { toMilliseconds } from '../../crds/units.ts';
import { BucketLog, type BucketLogOptions, type Debts } from '../bucket/bucket-log.ts';
import type { Summary, VersionedHead } from '../bucket/head.ts';
import type { OtherLog } from '../bucket/other-logs.ts';
import { BUCKET_FOLDER } from '../bucket/state/files.ts';
import { type Delivery, startDelivery } from '../delivery/delivery.ts';
import { type Engine, type EngineOptions, openEngine } from '../ingress/engine.ts';
import { plainTerms } from '../log/terms-file.ts';
import type { SidecarContext } from '../sdk/context.ts';
import type { SharedSinks } from './shared-sinks.ts';

/** It writes only dead letters. */
const TERM_LENGTH = 1024 * 1024;
const HOUSEKEEPING_MS = 250;
/** For sends that are under way when the log is given up. */
const STOP_MS = 2000;

export interface AdopterParts {
  logOptions: BucketLogOptions;
  engineOptions: EngineOptions;
  context: SidecarContext;
  sinks: SharedSinks;
}

export function debtsOf({ ledger, log }: Engine, delivery: Delivery): Debts {
  return {
    summary() {
      const summary = { backlogRecords: 0, backlogBytes: 0, deadLetters: delivery.deadLetters().records };
      for (const cursor of ledger.cursors) {
        const { lagRecords, lagBytes } = delivery.owed.lagOf(cursor);
        // A backlog that is still being counted must not look like none.
        summary.backlogRecords += Math.max(lagRecords, cursor.hasBacklog ? 1 : 0);
        summary.backlogBytes = Math.max(summary.backlogBytes, lagBytes);
      }
      // Until the sinks are known, any record may be owed. A head that said none would leave the log unadopted.
      if (ledger.edits === 0 && log.durablePosition > log.startPosition) summary.backlogRecords ||= 1;
      return summary;
    },
    save: () => ledger.save(),
  };
}

/** A new sink's `startFrom` may lie in what has left the disk. */
export function locateStarts(
  copy: BucketLog,
  { ledger, log }: Engine,
  sinks: PipelineSpec['sinks'],
): Promise<void> {
  const ages = sinks.flatMap(({ name, startFrom }) =>
    startFrom && startFrom !== 'earliest' && !ledger.named(name) ? toMilliseconds(startFrom) : [],
  );
  const onDiskSinceMs = log.segments.all[0]?.createdAtMs ?? Infinity;
  return copy.locate(ages.map((ageMs) => Date.now() - ageMs).filter((timeMs) => timeMs <= onDiskSinceMs));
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
  #debts: Debts | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(ordinal: number, parts: AdopterParts) {
    this.ordinal = ordinal;
    this.lost = this.#losing.signal;
    this.#parts = parts;
    this.#directory = adoptedDirectory(parts.context.dataDirectory);
  }

  get summary(): Summary | undefined {
    return this.#debts?.summary();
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
      addBacklog: (bytes, byProducer) => backlog.add(bytes, byProducer),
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
    const debts = debtsOf(engine, delivery);
    await copy.start(log, debts);
    await locateStarts(copy, engine, sinks);
    await delivery.configure(sinks, discardSinks);
    this.#debts = debts;
    this.#timer = setInterval(() => this.#keepHouse(engine), HOUSEKEEPING_MS);
    return true;
  }

  /** Resolves once what has been done to it so far is in the bucket. */
  async replicate(): Promise<void> {
    await this.#debts?.save();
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
      await this.delivery?.stop(AbortSignal.any([this.lost, AbortSignal.timeout(STOP_MS)]));
      this.#engine?.ledger.close();
      const releases = this.#debts !== undefined && !this.lost.aborted;
      if (releases) await this.#copy?.clean();
      await this.#debts?.save();
      await this.#engine?.log.close();
      if (releases) await this.#copy?.release();
    } finally {
      this.abandon(new Error('the log has been given up'));
      this.#engine?.log.segments.close();
      this.#parts.logOptions.disk.removeDirectory(this.#directory);
    }
  }

  #keepHouse({ log, ledger, ingress }: Engine): void {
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
