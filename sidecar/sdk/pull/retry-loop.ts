import { setTimeout as sleep } from 'node:timers/promises';
import { TIMER_MS_MAX } from '../../../crds/units.ts';
import { backoffMs } from '../../base/backoff.ts';
import type { SourceHealthTracker } from './health.ts';

/** Resolves early when `signal` aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(Math.min(ms, TIMER_MS_MAX), undefined, { signal }).catch(() => {});
}

/**
 * Calls `step` in the background until `signal` aborts. A return clears the error of `part`, and may give
 * a wait in ms before the next call. A throw is reported as that error, and the next call is backed off.
 */
export function retryLoop(
  tracker: SourceHealthTracker,
  part: string,
  signal: AbortSignal,
  step: () => Promise<number | void>,
): void {
  signal.addEventListener('abort', () => tracker.forget(part));
  void (async () => {
    for (let failures = 0; !signal.aborted; ) {
      const { waitMs, error } = await step().then(
        (waitMs) => ({ waitMs, error: undefined }),
        (error: unknown) => ({ waitMs: backoffMs(failures + 1), error }),
      );
      if (signal.aborted) return;
      failures = error === undefined ? 0 : failures + 1;
      tracker.report(part, error);
      if (waitMs) await pause(waitMs, signal);
    }
  })();
}
