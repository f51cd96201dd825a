import type { LogRecord } from '../record/entry.ts';
import { identityOf } from './identity.ts';
import type { SendResult } from './sink.ts';

type Delivered = SendResult & { outcome: 'delivered' };

/**
 * For a sink that needs several requests for one batch. When one of them fails, the sender offers the
 * whole batch again, or its halves; this leaves out the records that the other requests have settled.
 */
export class BatchParts<Part extends { records: LogRecord[] }> {
  readonly #partsOf: (records: readonly LogRecord[]) => Part[];
  readonly #sendPart: (part: Part, signal: AbortSignal) => Promise<SendResult>;
  readonly #requestsMax: number;
  /**
   * Until their batch is done: the records that were taken, or the reason why one was not. The pieces of a
   * divided record share an identity, but each is sent alone, and so is never remembered.
   */
  readonly #settled = new Map<string, string | undefined>();

  /** `requestsMax` of a batch's parts are sent at once. */
  constructor(
    partsOf: (records: readonly LogRecord[]) => Part[],
    sendPart: (part: Part, signal: AbortSignal) => Promise<SendResult>,
    requestsMax: number,
  ) {
    this.#partsOf = partsOf;
    this.#sendPart = sendPart;
    this.#requestsMax = requestsMax;
  }

  async send(records: readonly LogRecord[], signal: AbortSignal): Promise<SendResult> {
    const settled = this.#settled;
    const open = settled.size > 0 ? records.filter((record) => !settled.has(identityOf(record))) : records;
    const parts = this.#partsOf(open);
    if (parts.length === 1 && open.length === records.length) return this.#sendPart(parts[0], signal);

    for (let first = 0; first < parts.length; first += this.#requestsMax) {
      const some = parts.slice(first, first + this.#requestsMax);
      const results = await Promise.all(some.map((part) => this.#settle(part, signal)));
      const failure = results.find((result) => result?.outcome === 'retry') ?? results.find(Boolean);
      if (failure) return failure;
    }
    const rejected: Delivered['rejected'] = [];
    for (const [index, record] of records.entries()) {
      const reason = settled.get(identityOf(record));
      if (reason !== undefined) rejected.push({ index, reason });
      settled.delete(identityOf(record));
    }
    return { outcome: 'delivered', rejected, partly: true };
  }

  /** Resolves to the failure, if it fails. */
  async #settle(part: Part, signal: AbortSignal): Promise<SendResult | undefined> {
    const result = await this.#sendPart(part, signal);
    if (result.outcome !== 'delivered') return result;
    for (const record of part.records) this.#settled.set(identityOf(record), undefined);
    for (const { index, reason } of result.rejected ?? [])
      this.#settled.set(identityOf(part.records[index]), reason);
    return undefined;
  }
}
