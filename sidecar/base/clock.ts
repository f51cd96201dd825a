/** Time as a sender sees it, so that a simulator can stand in its own. */
export interface Clock {
  /** Milliseconds that never go back. */
  now(): number;
  /** Calls back once; with 0, after the I/O that is ready. Returns a canceller. */
  after(delayMs: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(delayMs, callback) {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(callback, Math.ceil(delayMs));
    return () => clearTimeout(timer);
  },
};
