// Delivers the logs that have no owner, one at a time. A turn is the time from adopting one to releasing it.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { PipelineSpec } from '../../crds/pipeline.ts';
import type { BucketLogStatus } from '../../crds/status.ts';
import type { AdminRoute } from '../admin/route.ts';
import { sendProblem } from '../admin/server.ts';
import { Mutex } from '../base/mutex.ts';
import { ORDINAL_PATTERN } from '../bucket/head.ts';
import { hasWork, type OtherLog, type OtherLogs } from '../bucket/other-logs.ts';
import { FencedError } from '../bucket/ownership.ts';
import { AdoptedLog, type AdopterParts, adoptedDirectory } from './adopted-log.ts';

const REVIEW_MS = 100;
/** A log is given this long at least to show progress, since a first send or fetch takes a while. */
const STALL_MS_MIN = 5000;
/** A send that has not failed is waited for, or a batch that takes longer than a turn would never land. */
const SEND_MS_MAX = 300_000;
/** A log that was adopted for a command is kept this long for the next, such as the next page of a list. */
const COMMAND_LINGER_MS = 2000;
/** An edit or a shutdown waits no longer for a release. The log is then found silent. */
const RELEASE_MS_MAX = 8000;

interface Turn {
  log: AdoptedLog;
  progress: string;
  progressAtMs: number;
  commands: number;
  keptUntilMs: number;
}

export class Adoption {
  readonly #others: OtherLogs;
  readonly #parts: AdopterParts;
  readonly #closing: AbortSignal;
  /** Locked while a log is taken or given up, and while the sinks are edited. */
  readonly #changes = new Mutex();
  /** When each log's last turn here ended with work left. */
  readonly #stuckAtMs = new Map<number, number>();
  #spec: PipelineSpec | undefined;
  #turn: Turn | undefined;
  #opening: AdoptedLog | undefined;
  #enabled = false;
  #started = false;

  constructor(others: OtherLogs, parts: AdopterParts, closing: AbortSignal) {
    this.#others = others;
    this.#parts = parts;
    this.#closing = closing;
    parts.logOptions.disk.removeDirectory(adoptedDirectory(parts.context.dataDirectory));
  }

  get diskBytes(): number {
    return this.#turn?.log.diskBytes ?? 0;
  }

  status(): BucketLogStatus[] {
    const log = this.#turn?.log;
    const owner = this.#parts.logOptions.replica;
    return this.#others
      .status()
      .map((seen) =>
        seen.replica === log?.ordinal ? { ...seen, state: 'adopted', owner, ...log.summary } : seen,
      );
  }

  /** A replica that is leaving adopts nothing, but still reports the other logs. */
  setEnabled(enabled: boolean): void {
    this.#enabled = enabled;
    if (this.#started) return;
    this.#started = true;
    for (const loop of [this.#keepScanning(), this.#keepReviewing()]) {
      loop.catch((error) => this.#closing.aborted || this.#parts.context.fail(error));
    }
  }

  /** The adopted log borrows the sinks, so it is given up before they change, and taken again after. */
  async configure(spec: PipelineSpec, applyToOwnLog: () => Promise<void>): Promise<void> {
    const used = (each?: PipelineSpec): unknown => [each?.sinks, each?.discardSinks, each?.steps];
    if (isDeepStrictEqual(used(spec), used(this.#spec))) return applyToOwnLog();
    await this.#interrupt(async () => {
      await applyToOwnLog();
      this.#spec = spec;
      this.#stuckAtMs.clear();
    });
  }

  stop(): Promise<void> {
    this.#enabled = false;
    return this.#interrupt(async () => {});
  }

  /** With `?log=N`, a command for dead letters or the retry queue goes to that log, if nobody else has it. */
  withLogParameter(routes: readonly AdminRoute[]): AdminRoute[] {
    return routes.map((route, index) => ({
      ...route,
      handle: async (request, response, url) => {
        const text = url.searchParams.get('log');
        if (text === null || text === `${this.#parts.logOptions.replica}`)
          return route.handle(request, response, url);
        if (!ORDINAL_PATTERN.test(text)) return sendProblem(response, 400, "log must be a replica's ordinal");
        const turn = await this.#changes.run(() => this.#turnForCommand(Number(text)));
        if (Array.isArray(turn)) return sendProblem(response, ...turn);
        try {
          url.searchParams.delete('log');
          await turn.log.delivery?.adminRoutes[index].handle(request, response, url);
          if (request.method !== 'GET') await turn.log.replicate();
        } finally {
          turn.commands--;
          turn.keptUntilMs = performance.now() + COMMAND_LINGER_MS;
        }
      },
    }));
  }

  async #turnForCommand(ordinal: number): Promise<Turn | [status: number, problem: string]> {
    if (!this.#enabled) return [503, 'this replica is leaving: ask another'];
    if (this.#turn?.log.ordinal !== ordinal || this.#turn.log.lost.aborted) {
      const { error } = this.#parts.logOptions.bucket.health;
      if (error) return [503, `cannot use the bucket: ${error}`];
      if (this.#turn?.commands)
        return [409, 'this replica is busy with a command for another log: try again'];
      await this.#giveUp();
      const late = sleep(RELEASE_MS_MAX, 'late' as const, { ref: false });
      const seen = await Promise.race([this.#others.refresh(ordinal), late]);
      if (seen === 'late') return [503, 'the bucket does not answer'];
      if (!seen) return [404, `the bucket has no log ${ordinal}`];
      if (!this.#others.isUnowned(seen))
        return [409, `replica ${seen.head.owner.replica} has log ${ordinal}: ask it`];
      await this.#take(seen);
    }
    if (!this.#turn) return [409, `log ${ordinal} could not be adopted: try again`];
    this.#turn.commands++;
    return this.#turn;
  }

  async #interrupt(then: () => Promise<void>): Promise<void> {
    const abandon = (): void =>
      (this.#opening ?? this.#turn?.log)?.abandon(new Error('it was not released in time'));
    const timer = setInterval(abandon, RELEASE_MS_MAX);
    await this.#changes.run(async () => {
      await this.#giveUp();
      clearInterval(timer);
      await then();
    });
  }

  async #keepScanning(): Promise<void> {
    for (;;) {
      await this.#others.scan();
      await this.#others.sweep();
      // Uneven, so that replicas do not all reach for one log at once.
      await sleep(this.#others.intervalMs * (0.8 + 0.2 * Math.random()), undefined, {
        signal: this.#closing,
      });
    }
  }

  async #keepReviewing(): Promise<void> {
    for (;;) {
      await sleep(this.#turn ? REVIEW_MS : 5 * REVIEW_MS, undefined, { signal: this.#closing });
      await this.#changes.run(async () => {
        if (this.#turn && this.#isOver(this.#turn)) await this.#giveUp();
        const next = !this.#turn && this.#enabled ? this.#nextLog() : undefined;
        if (next) await this.#take(next);
      });
    }
  }

  #nextLog(): OtherLog | undefined {
    const { bucket, takeoverAfterMs } = this.#parts.logOptions;
    if (bucket.health.error) return undefined;
    const stuckAtMs = ({ ordinal }: OtherLog): number => this.#stuckAtMs.get(ordinal) ?? -Infinity;
    const wanted = (log: OtherLog): boolean =>
      hasWork(log) || (log.head.expiresAtMs ?? Infinity) <= bucket.now();
    return [...this.#others.logs.values()]
      .filter((log) => this.#others.isUnowned(log) && wanted(log))
      .filter((log) => stuckAtMs(log) <= performance.now() - takeoverAfterMs)
      .sort((one, other) => stuckAtMs(one) - stuckAtMs(other) || 0)
      .at(0);
  }

  #isOver(turn: Turn): boolean {
    const { log } = turn;
    const nowMs = performance.now();
    if (log.lost.aborted) return true;
    if (turn.commands > 0 || nowMs < turn.keptUntilMs) return false;
    if (!this.#enabled || log.summary?.backlogRecords === 0) return true;
    const { progress } = log;
    if (progress !== turn.progress) Object.assign(turn, { progress, progressAtMs: nowMs });
    const stallMs = Math.max(STALL_MS_MIN, this.#parts.logOptions.takeoverAfterMs);
    if (nowMs - turn.progressAtMs < (log.isSending ? Math.max(stallMs, SEND_MS_MAX) : stallMs)) return false;
    this.#stuckAtMs.set(log.ordinal, nowMs);
    return true;
  }

  async #take(seen: OtherLog): Promise<void> {
    const log = (this.#opening = new AdoptedLog(seen.ordinal, this.#parts));
    try {
      if (await log.open(seen, this.#spec as PipelineSpec)) {
        this.#turn = { log, progress: '', progressAtMs: performance.now(), commands: 0, keptUntilMs: 0 };
        this.#parts.context.logger.info(
          { log: log.ordinal, ...log.summary },
          'adopted a log that had no owner',
        );
        return;
      }
    } catch (error) {
      log.abandon(error);
    } finally {
      this.#opening = undefined;
    }
    await this.#close(log);
  }

  async #giveUp(): Promise<void> {
    if (!this.#turn) return;
    await this.#close(this.#turn.log);
    this.#turn = undefined;
  }

  async #close(log: AdoptedLog): Promise<void> {
    const { logger } = this.#parts.context;
    const { ordinal } = log;
    let error: unknown = log.lost.reason;
    await log.close().catch((thrown) => (error ??= thrown));
    if (error instanceof FencedError)
      logger.info({ log: ordinal }, 'another replica has taken the adopted log');
    else if (error) {
      logger.warn({ log: ordinal }, `gave up an adopted log: ${(error as Error).message}`);
      this.#stuckAtMs.set(ordinal, performance.now());
    } else if (log.summary) logger.info({ log: ordinal, ...log.summary }, 'released the adopted log');
    // The head from before the turn still shows work, and would get the log adopted again.
    if (log.written) this.#others.note(ordinal, log.written);
    else this.#stuckAtMs.set(ordinal, performance.now());
  }
}
