const BACKOFF_MS_MIN = 100;
const BACKOFF_MS_MAX = 5000;

/** The wait after `failures` failures in a row: from 100 ms, doubling, to at most 5 s, with jitter. */
export function backoffMs(failures: number, random: () => number = Math.random): number {
  const ceilingMs = Math.min(BACKOFF_MS_MIN * 2 ** Math.max(failures, 1), BACKOFF_MS_MAX);
  return (ceilingMs * (1 + random())) / 2;
}
