// Every sink's retry queue, by the sink's identity.
import { join } from 'node:path';
import { RETRY_FOLDER, RetryQueue, type RetryQueueOptions, WAITING_SUFFIX } from './queue.ts';

const FILE_NAME = new RegExp(`^(.+)\\.\\d{16}\\${WAITING_SUFFIX}(\\.new)?$`);

export class RetryQueues {
  readonly #options: Omit<RetryQueueOptions, 'identity'>;
  readonly #queues = new Map<string, RetryQueue>();
  readonly #discards = new Set<Promise<void>>();

  constructor(options: Omit<RetryQueueOptions, 'identity'>) {
    this.#options = options;
    for (const name of options.disk.list(join(options.dataDirectory, RETRY_FOLDER))) {
      const identity = FILE_NAME.exec(name)?.[1];
      if (identity) this.of(identity);
    }
  }

  get all(): ReadonlyMap<string, RetryQueue> {
    return this.#queues;
  }

  get bytes(): number {
    let bytes = 0;
    for (const queue of this.#queues.values()) bytes += queue.bytes;
    return bytes;
  }

  /** Resolves when the files of discarded queues are gone. */
  get discarded(): Promise<unknown> {
    return Promise.all(this.#discards);
  }

  of(identity: string): RetryQueue {
    const queue = this.#queues.get(identity) ?? new RetryQueue({ ...this.#options, identity });
    this.#queues.set(identity, queue);
    return queue;
  }

  discard(identity: string): void {
    const queue = this.#queues.get(identity);
    if (!queue) return;
    this.#queues.delete(identity);
    const done: Promise<void> = queue
      .discard()
      .catch((error: Error) => this.#options.logger.warn(`cannot remove waiting records: ${error.message}`))
      .finally(() => this.#discards.delete(done));
    this.#discards.add(done);
  }

  async close(): Promise<void> {
    await Promise.all([...Array.from(this.#queues.values(), (queue) => queue.close()), this.discarded]);
  }
}
