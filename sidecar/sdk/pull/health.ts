import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { TIMER_MS_MAX } from '../../../crds/units.ts';
import { backoffMs } from '../../base/backoff.ts';

/** Resolves early when `signal` aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(Math.min(ms, TIMER_MS_MAX), undefined, { signal }).catch(() => {});
}

/** What is wrong with each part of a source just now. Each cause is logged once, when it begins. */
export class SourceHealthTracker {
  readonly logger: Logger;
  readonly #causes = new Map<string, string>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  /** The one that has lasted longest: the others often follow from it. */
  get first(): string | undefined {
    return this.#causes.values().next().value;
  }

  report(part: string, error: unknown): void {
    if (error === undefined) {
      if (this.#causes.delete(part) && this.#causes.size === 0) this.logger.info('the source works again');
      return;
    }
    // Only the message: a library's error may carry the command that failed, with its password.
    const { message } = error as Error;
    if (![...this.#causes.values()].includes(message)) this.logger.warn(message);
    this.#causes.set(part, message);
  }

  /** Calls `step` until `signal` aborts. It may return a wait in ms; a throw is reported and backed off. */
  repeat(part: string, signal: AbortSignal, step: () => Promise<number | void>): void {
    signal.addEventListener('abort', () => this.#causes.delete(part));
    void (async () => {
      for (let failures = 0; !signal.aborted; ) {
        const { waitMs, error } = await step().then(
          (waitMs) => ({ waitMs, error: undefined }),
          (error: unknown) => ({ waitMs: backoffMs(failures + 1), error }),
        );
        if (signal.aborted) return;
        failures = error === undefined ? 0 : failures + 1;
        this.report(part, error);
        if (waitMs) await pause(waitMs, signal);
      }
    })();
  }
}
