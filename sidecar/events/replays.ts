// Starts, resumes, lists and cancels replays.
import { randomBytes } from 'node:crypto';
import { BadQuery } from '../admin/json-route.ts';
import type { Logger } from 'pino';
import type { EventFilter, ReplayStatus } from '../../crds/events.ts';
import { Matcher } from './matcher.ts';
import type { ReplayJob, ReplayJobs } from './replay-jobs.ts';
import { Replayer, type ReplayParts } from './replayer.ts';

/** Each holds a slice in memory. */
const RUNNING_MAX = 8;

export class Replays {
  readonly #jobs: ReplayJobs;
  readonly #parts: ReplayParts;
  readonly #replica: number;
  readonly #logger: Logger;
  readonly #stops = new Map<ReplayJob, AbortController>();
  #closed = false;

  constructor(jobs: ReplayJobs, parts: ReplayParts, replica: number, logger: Logger) {
    this.#jobs = jobs;
    this.#parts = parts;
    this.#replica = replica;
    this.#logger = logger;
  }

  /** Goes on with those that a restart interrupted. Call it once the sinks are configured. */
  resume(): void {
    for (const job of this.#jobs.running) void this.#run(job);
  }

  list(): ReplayStatus[] {
    return this.#jobs.all.map((job) => this.#statusOf(job));
  }

  /** `id` lets one replay have the same id on every replica, and makes a repeated call harmless. */
  async start(sink: string, filter: EventFilter, id = randomBytes(4).toString('hex')): Promise<ReplayStatus> {
    const { log, scanner } = this.#parts;
    const { positions } = await Matcher.compile(filter, log.runs);
    const known = this.#jobs.all.find((job) => job.id === id);
    if (known) return this.#statusOf(known);
    const cursor = this.#parts.cursorNamed(sink);
    if (!cursor || cursor.removed) throw new BadQuery(`the pipeline has no sink "${sink}"`);
    if (this.#closed) throw new BadQuery('Weir is shutting down', 503);
    if (this.#jobs.running.length >= RUNNING_MAX) {
      throw new BadQuery(`${RUNNING_MAX} replays are running: wait for one, or cancel it`, 409);
    }
    const endPosition = log.durablePosition;
    const startPosition = scanner.spans(filter.sinceMs).at(0)?.startPosition ?? endPosition;
    const job: ReplayJob = {
      id,
      sink: cursor.name,
      filter,
      startedAt: new Date().toISOString(),
      state: 'running',
      replayed: 0,
      positions: positions?.filter((position) => position >= startPosition),
      startPosition,
      endPosition,
      wholeFromPosition: scanner.wholeFromPosition,
      next: { position: startPosition, index: 0 },
      copies: { position: 0, endPosition: 0 },
    };
    await this.#jobs.add(job);
    this.#logger.info({ sink: job.sink, replay: id }, 'a replay has started');
    void this.#run(job);
    return this.#statusOf(job);
  }

  /** Copies that are in the log already are still delivered. */
  async cancel(id: string): Promise<ReplayStatus> {
    const job = this.#jobs.all.find((each) => each.id === id);
    if (!job) throw new BadQuery(`there is no replay ${id}`);
    if (job.state === 'running') {
      this.#stops.get(job)?.abort();
      await this.#end(job, 'cancelled');
    }
    return this.#statusOf(job);
  }

  /** They go on at the next start. */
  close(): void {
    this.#closed = true;
    for (const stop of this.#stops.values()) stop.abort();
  }

  async #run(job: ReplayJob): Promise<void> {
    if (this.#closed || job.state !== 'running') return;
    const stop = new AbortController();
    this.#stops.set(job, stop);
    let failure: string | undefined;
    try {
      const matcher = await Matcher.compile(job.filter, this.#parts.log.runs);
      matcher.errors = job.filterErrors;
      await new Replayer(job, matcher, this.#parts, stop.signal).run();
    } catch (error) {
      failure = (error as Error).message;
    }
    this.#stops.delete(job);
    if (stop.signal.aborted) return;
    await this.#end(job, failure === undefined ? 'done' : 'failed', failure).catch((error: Error) =>
      this.#logger.warn(`cannot save the state of the replays: ${error.message}`),
    );
  }

  #end(job: ReplayJob, state: ReplayJob['state'], detail?: string): Promise<void> {
    Object.assign(job, { state, detail });
    const { id: replay, sink, replayed, overtaken } = job;
    const level = state === 'failed' || overtaken ? 'warn' : 'info';
    this.#logger[level]({ sink, replay, replayed, overtaken, detail }, `a replay has ended: ${state}`);
    return this.#jobs.save(this.#parts.log.durablePosition);
  }

  #statusOf(job: ReplayJob): ReplayStatus {
    const { id, sink, filter, startedAt, state, replayed, detail, overtaken, filterErrors } = job;
    const { startPosition, endPosition, next } = job;
    const shown = { id, sink, filter, startedAt, state, replayed, detail, overtaken, filterErrors };
    const progress =
      endPosition > startPosition ? (next.position - startPosition) / (endPosition - startPosition) : 1;
    return { ...shown, replica: this.#replica, progress: Math.min(1, progress) };
  }
}
