import { backoffMs } from '../base/backoff.ts';
import type { Clock } from '../base/clock.ts';
import { inParallel } from '../base/parallel.ts';
import {
  type ListedObject,
  type ObjectStore,
  PAGE_KEYS,
  StoreError,
  type StoredObject,
} from './object-store.ts';

/** A store fails a request now and then. It is down once one has failed this often in a row. */
const DOWN_AFTER_FAILURES = 4;
/** A request that gets no answer takes seconds to fail, so time counts too. */
const DOWN_AFTER_MS = 8000;

interface Logger {
  error(message: string): unknown;
  info(message: string): unknown;
}

/** Whether the store works, as all of a process's logs find it. */
export class StoreHealth {
  error: string | undefined;
  readonly #logger: Logger;
  /** For each request that keeps failing, why. */
  readonly #failing = new Map<object, string>();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** Without an error, the request has ended: it has succeeded, or been `abandoned`. */
  report(request: object, error: string | undefined, abandoned = false): void {
    if (error) this.#failing.set(request, error);
    else if (!this.#failing.delete(request)) return;
    const before = this.error;
    this.error = error ?? this.#failing.values().next().value;
    if (this.error && !before) this.#logger.error(`cannot use the bucket: ${this.error}`);
    if (before && !this.error && !abandoned) this.#logger.info('the bucket works again');
  }
}

export interface Bucket {
  store: ObjectStore;
  health: StoreHealth;
  clock: Clock;
  /** Milliseconds since 1970. Only retention depends on it. */
  now(this: void): number;
  random(this: void): number;
}

/** Requests that are repeated until they succeed. Each rejects only once `signal` has aborted. */
export class Requests {
  readonly bucket: Bucket;
  readonly signal: AbortSignal;

  constructor(bucket: Bucket, signal: AbortSignal) {
    this.bucket = bucket;
    this.signal = signal;
  }

  async retry<Result>(attempt: (store: ObjectStore) => Promise<Result>): Promise<Result> {
    const { store, health, clock, random } = this.bucket;
    const startMs = clock.now();
    try {
      for (let failures = 1; ; failures++) {
        this.signal.throwIfAborted();
        try {
          const result = await attempt(store);
          this.signal.throwIfAborted();
          health.report(attempt, undefined);
          return result;
        } catch (error) {
          if (!(error instanceof StoreError)) throw error;
          const down = failures >= DOWN_AFTER_FAILURES || clock.now() - startMs >= DOWN_AFTER_MS;
          if (down && !this.signal.aborted) health.report(attempt, error.message);
          await this.sleep(failures === 1 ? 0 : backoffMs(failures - 1, random));
        }
      }
    } finally {
      health.report(attempt, undefined, true);
    }
  }

  /** For a key whose bytes never change, so that a repeat or a late arrival does no harm. */
  async put(key: string, bytes: Buffer): Promise<void> {
    await this.retry((store) => store.put(key, bytes));
  }

  get(key: string): Promise<StoredObject | undefined> {
    return this.retry((store) => store.get(key)) as Promise<StoredObject | undefined>;
  }

  list(prefix: string, afterKey: string, count: number): Promise<ListedObject[]> {
    return this.retry((store) => store.list(prefix, afterKey, count));
  }

  async *listAll(prefix: string, afterKey: string): AsyncGenerator<ListedObject> {
    for (let after = afterKey; ; ) {
      const page = await this.list(prefix, after, PAGE_KEYS);
      yield* page;
      if (page.length < PAGE_KEYS) return;
      after = page[page.length - 1].key;
    }
  }

  deleteAll(keys: Iterable<string>): Promise<void> {
    return inParallel(keys, 8, (key) => this.retry((store) => store.delete(key)));
  }

  sleep(delayMs: number): Promise<void> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const abort = (): void => {
        cancel();
        reject(signal.reason as Error);
      };
      const cancel = this.bucket.clock.after(delayMs, () => {
        signal.removeEventListener('abort', abort);
        resolve();
      });
      signal.addEventListener('abort', abort, { once: true });
    });
  }
}
