const BACKOFF_MS_MIN = 200;
const BACKOFF_MS_MAX = 30_000;

/** Works each key, never twice at once. A key that fails waits out a growing back-off, and holds up no other. */
export class WorkQueue {
  readonly #work: (key: string) => Promise<void>;
  readonly #workersMax: number;
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #failures = new Map<string, number>();
  readonly #resting = new Set<string>();
  #stopped = false;

  constructor(workersMax: number, work: (key: string) => Promise<void>) {
    this.#workersMax = workersMax;
    this.#work = work;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  add(key: string, delayMs = 0): void {
    if (delayMs > 0) return void setTimeout(() => this.add(key), delayMs).unref();
    if (this.#stopped || this.#resting.has(key)) return;
    this.#waiting.add(key);
    this.#dispatch();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#waiting.clear();
    await Promise.all(this.#running.values());
  }

  #dispatch(): void {
    for (const key of this.#waiting) {
      if (this.#running.size >= this.#workersMax) return;
      if (this.#running.has(key)) continue;
      this.#waiting.delete(key);
      this.#running.set(key, this.#run(key));
    }
  }

  async #run(key: string): Promise<void> {
    // Lets the changes that arrived together be seen together.
    await new Promise((resolve) => setImmediate(resolve));
    try {
      await this.#work(key);
      this.#failures.delete(key);
    } catch {
      this.#rest(key);
    }
    this.#running.delete(key);
    this.#dispatch();
  }

  #rest(key: string): void {
    const failures = this.#failures.get(key) ?? 0;
    this.#failures.set(key, failures + 1);
    this.#waiting.delete(key);
    this.#resting.add(key);
    const wake = () => {
      this.#resting.delete(key);
      this.add(key);
    };
    setTimeout(wake, Math.min(BACKOFF_MS_MIN * 2 ** failures, BACKOFF_MS_MAX)).unref();
  }
}
