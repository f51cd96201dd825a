export interface BackoffBounds {
  minMs: number;
  maxMs: number;
}

const USUAL_BOUNDS: BackoffBounds = { minMs: 100, maxMs: 5000 };

/** The wait after `failures` failures in a row: from `minMs`, doubling, to at most `maxMs`, with jitter. */
export function backoffMs(
  failures: number,
  random: () => number = Math.random,
  { minMs, maxMs }: BackoffBounds = USUAL_BOUNDS,
): number {
  const ceilingMs = Math.min(minMs * 2 ** Math.max(failures, 1), maxMs);
  return (ceilingMs * (1 + random())) / 2;
}
