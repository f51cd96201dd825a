// A sidecar's life: start, edits in place, and shutdown.
import type { Server } from 'node:http';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Pipeline, PipelineSpec } from '../../crds/pipeline.ts';
import type { SidecarStatus } from '../../crds/status.ts';
import { drainTimers, registerMetrics } from './metrics.ts';
import { pageRoutes } from '../admin/page/routes.ts';
import { coreRoutes } from './admin-routes.ts';
import { replicaRoutes } from './replica-routes.ts';
import { startAdminServer } from '../admin/server.ts';
import type { Parts } from './parts.ts';
import { isDelivered, readStatus } from './status.ts';
import { openAdminToken } from '../admin/token.ts';
import { assemble, type SidecarOptions } from './assemble.ts';
import { localDisk } from '../disk/disk.ts';
import { lockDirectory } from '../disk/lock.ts';
import { Mutex } from '../base/mutex.ts';

/** From the signal to the end of the last try at delivery. Closing the log follows, within 25 s in all. */
const DELIVERY_STOP_MS = 20_000;
/** With a bucket another replica can deliver the rest, and the time goes to uploading it. */
const BUCKET_DELIVERY_STOP_MS = 5000;
const RELEASE_STOP_MS = 23_000;
const FIXED_AT_START = ['sources', 'log', 'limits', 'backpressure', 'detailedMetrics'] as const;

export class Sidecar {
  /** Rejects when the process must end. */
  readonly failure: Promise<never>;
  readonly #parts: Parts;
  readonly #version: string;
  readonly #unlock: () => void;
  readonly #config: SidecarStatus['config'] = {};
  #spec: PipelineSpec;
  #admin: Server | undefined;
  readonly #edits = new Mutex();
  #stopping: Promise<void> | undefined;

  constructor(
    parts: Parts,
    spec: PipelineSpec,
    version: string,
    failure: Promise<never>,
    unlock: () => void,
  ) {
    this.#parts = parts;
    this.#spec = { ...spec, steps: [], sinks: [] };
    this.#version = version;
    this.failure = failure;
    this.#unlock = unlock;
  }

  async start(pipeline: Pipeline): Promise<void> {
    const { context, engine, delivery, events, live, sources, drain, housekeeping, replication } =
      this.#parts;
    const status = (): SidecarStatus => this.status();
    await this.reconfigure(pipeline);
    registerMetrics(context.metrics, status, {
      drainer: engine.ingress.drainer,
      threads: this.#parts.intakeThreads,
    });
    if (pipeline.spec.detailedMetrics) engine.ingress.drainer.timers = drainTimers(context.metrics);
    const isAdmin = await openAdminToken(context.dataDirectory, context.secrets);
    await replication?.prepare();
    engine.admission.refresh();
    await drain.apply();
    housekeeping.start(status, sources.intakes);
    events.replays.resume();
    const recordRoutes = [
      ...(replication?.adoption.withLogParameter(delivery.adminRoutes) ?? delivery.adminRoutes),
      ...events.adminRoutes,
    ];
    // Last, so that an answer from the admin port means that the sources listen.
    this.#admin = await startAdminServer({
      bindAddress: context.bindAddress,
      port: context.adminPort,
      routes: [
        ...coreRoutes({
          status,
          livenessError: () => housekeeping.livenessError(),
          metrics: context.metrics,
          drain,
          shedConnections: () => sources.shedConnections(),
        }),
        ...recordRoutes,
        ...replicaRoutes(context, recordRoutes, () => status().bucket?.logs ?? []),
        ...live.adminRoutes,
        ...pageRoutes(),
      ],
      isAdmin,
      logger: context.logger,
    });
  }

  status(): SidecarStatus {
    return readStatus(this.#parts, this.#spec, { version: this.#version, config: { ...this.#config } });
  }

  /** Applies new steps and sinks. If it rejects, the old ones are still running. */
  reconfigure(pipeline: Pipeline): Promise<void> {
    return this.#edits.run(() => this.#apply(pipeline));
  }

  reportConfigError(message: string): void {
    this.#config.error = message;
  }

  /** Stops the intake, tries to deliver, and leaves the rest in the log. */
  stop(): Promise<void> {
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  async #apply({ metadata, spec }: Pipeline): Promise<void> {
    if (this.#stopping) return;
    const { context, engine, delivery, replication } = this.#parts;
    let steps = engine.ingress.steps;
    if (!isDeepStrictEqual(spec.steps, this.#spec.steps)) {
      const compiler = spec.steps.length > 0 ? await import('../steps/steps.ts') : undefined;
      steps = compiler?.compileSteps(spec.steps, context.limits, context.memoryLimitBytes, context.dedupe);
    }
    await context.dedupe.ready;
    const configure = (): Promise<void> => delivery.configure(spec.sinks, spec.discardSinks);
    await (replication ? replication.configure(spec, configure) : configure());
    if (steps !== engine.ingress.steps) this.#parts.intakeThreads.setSteps(spec.steps, steps?.remembersIds);
    engine.ingress.steps = steps;
    this.#spec = { ...this.#spec, steps: spec.steps, sinks: spec.sinks };
    // On a full disk this must not stop the sinks that would free it; the housekeeping tries again and reports.
    await engine.ledger.save().catch(() => {});
    this.#config.error = undefined;
    if (typeof metadata.generation === 'number') this.#config.generation = metadata.generation;
    const unapplied = FIXED_AT_START.filter((field) => !isDeepStrictEqual(spec[field], this.#spec[field]));
    if (unapplied.length === 0) return;
    this.#config.error = `steps and sinks are in force, but a change to ${unapplied.join(', ')} needs a restart`;
    context.logger.warn(this.#config.error);
  }

  async #stop(): Promise<void> {
    const { context, engine, delivery, live, drain, housekeeping, replication } = this.#parts;
    const deadline = AbortSignal.timeout(DELIVERY_STOP_MS);
    const releaseDeadline = AbortSignal.timeout(RELEASE_STOP_MS);
    this.#parts.events.replays.close();
    await this.#edits.idle;
    const adoptionStopped = replication?.adoption.stop();
    await drain.close();
    // The last round: what a source pushed as it gave up waiting is still stored.
    while (
      engine.admission.inFlightBytes > 0 &&
      engine.ingress.unsettled > 0 &&
      !engine.log.error &&
      !deadline.aborted
    ) {
      await sleep(5);
    }
    await this.#parts.intakeThreads.close();
    await engine.log.flush();
    await adoptionStopped;
    await delivery.stop(
      replication ? AbortSignal.any([deadline, AbortSignal.timeout(BUCKET_DELIVERY_STOP_MS)]) : deadline,
    );
    await live.close();
    housekeeping.stop();
    engine.ledger.close();
    await engine.log.close();
    const released = await replication?.release(releaseDeadline);
    if (!isDelivered(engine)) {
      const taker = released ? 'another replica or the next start' : 'the next start';
      context.logger.warn(`undelivered records stay in the log for ${taker}`);
    }
    context.secrets.close();
    this.#admin?.close();
    this.#admin?.closeAllConnections();
    this.#unlock();
  }
}

export async function startSidecar(pipeline: Pipeline, options: SidecarOptions): Promise<Sidecar> {
  await localDisk.makeDirectory(resolve(options.dataDirectory));
  const unlock = await lockDirectory(options.dataDirectory);
  const failure = Promise.withResolvers<never>();
  const starting = async (): Promise<Sidecar> => {
    const parts = await assemble(pipeline, options, failure.reject);
    const sidecar = new Sidecar(parts, pipeline.spec, options.version, failure.promise, unlock);
    try {
      await sidecar.start(pipeline);
    } catch (error) {
      // Without a last try at delivery: the cause should be reported at once.
      await parts.drain.close();
      await parts.engine.log.close();
      parts.replication?.close();
      throw error;
    }
    return sidecar;
  };
  return Promise.race([starting(), failure.promise]);
}
