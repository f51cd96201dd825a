import type { Logger } from 'pino';

/** What is wrong with each part of a source just now. Each cause is logged once, when it begins. */
export class SourceHealthTracker {
  readonly logger: Logger;
  readonly #causes = new Map<string, string>();

  constructor(logger: Logger) {
    this.logger = logger;
  }

  /** The one that has lasted longest: the others often follow from it. */
  get first(): string | undefined {
    return this.#causes.values().next().value;
  }

  /** An undefined `error` says that the part works. */
  report(part: string, error: unknown): void {
    if (error === undefined) {
      if (this.#causes.delete(part) && this.#causes.size === 0) this.logger.info('the source works again');
      return;
    }
    // Only the message: a library's error may carry the command that failed, with its password.
    const { message } = error as Error;
    if (![...this.#causes.values()].includes(message)) this.logger.warn(message);
    this.#causes.set(part, message);
  }

  /** For a part that has ended, which says nothing about whether the source works. */
  forget(part: string): void {
    this.#causes.delete(part);
  }
}
