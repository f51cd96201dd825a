let knownMs: number | undefined;

function forget(): void {
  knownMs = undefined;
}

/** The time of receipt, read once for all that arrives together: each `Date.now()` allocates its result. */
export function receiptTimeMs(): number {
  if (knownMs === undefined) {
    knownMs = Date.now();
    queueMicrotask(forget);
  }
  return knownMs;
}
