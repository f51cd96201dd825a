import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `check` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until<T>(
  what: string,
  check: () => T | Promise<T>,
  timeoutMs = 45_000,
  pauseMsMax = 200,
) {
  const deadline = Date.now() + timeoutMs;
  let lastError: unknown;
  for (let pauseMs = 5; Date.now() < deadline; pauseMs = Math.min(pauseMs * 1.5, pauseMsMax)) {
    try {
      const result = await check();
      if (result) return result as Exclude<NonNullable<T>, false>;
    } catch (error) {
      lastError = error;
    }
    await sleep(pauseMs);
  }
  throw new Error(`timed out waiting until ${what}`, { cause: lastError });
}
