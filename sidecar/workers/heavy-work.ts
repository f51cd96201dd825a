// A record has the same budget of work on every thread, or its fate would depend on which one took it.
// The memory limit has no room for all of them to use it at once, so intake threads take turns.
import { collectGarbage } from '../base/gc.ts';

const FREE = 0;
const TAKEN = 1;

/** The result blocks this thread until it has the lock, which it keeps until it returns to its event loop. */
export function heavyWorkLock(state: Int32Array, word: number): () => void {
  let isHeld = false;
  const release = (): void => {
    // Each thread has its own heap, where the garbage would otherwise stay.
    collectGarbage('major');
    isHeld = false;
    Atomics.store(state, word, FREE);
    Atomics.notify(state, word);
  };
  return () => {
    if (isHeld) return;
    while (Atomics.compareExchange(state, word, FREE, TAKEN) !== FREE) Atomics.wait(state, word, TAKEN);
    isHeld = true;
    queueMicrotask(release);
  };
}
