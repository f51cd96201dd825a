import type { LogRecord } from '../record/entry.ts';
import { identityOf } from './identity.ts';
import type { SendResult } from './sink.ts';

type Delivered = SendResult & { outcome: 'delivered' };

/** The records that were taken, or the reason why one was not. */
type Settled = Map<LogRecord, string | undefined>;

/** A record that is skipped or set aside may never be offered again. One that is forgotten is sent twice. */
const REMEMBERED_RECORDS_MAX = 100_000;

/**
 * For a sink that needs several requests for one batch. When one of them fails, the sender offers the
 * whole batch again, or its halves; this leaves out the records that the other requests have settled.
 */
export class BatchParts<Part extends { records: LogRecord[] }> {
  readonly #partsOf: (records: readonly LogRecord[]) => Part[];
  readonly #sendPart: (part: Part, signal: AbortSignal) => Promise<SendResult>;
  readonly #requestsMax: number;
  /**
   * What failed sends have settled, by identity, oldest first. The pieces of a divided record share an
   * identity, but each is sent alone, and so is never remembered.
   */
  readonly #remembered = new Map<string, string | undefined>();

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
    const recalled = this.#recall(records);
    const parts = this.#partsOf(recalled ? records.filter((record) => !recalled.has(record)) : records);
    if (parts.length === 1 && !recalled) return this.#sendPart(parts[0], signal);

    // The send keeps its own, so that no rejection is forgotten before it is reported.
    const settled: Settled = recalled ?? new Map();
    try {
      for (let first = 0; first < parts.length; first += this.#requestsMax) {
        const some = parts.slice(first, first + this.#requestsMax);
        const results = await Promise.all(some.map((part) => this.#settle(part, settled, signal)));
        const failure = results.find((result) => result?.outcome === 'retry') ?? results.find(Boolean);
        if (failure) return failure;
      }
      const rejected: Delivered['rejected'] = [];
      for (const [index, record] of records.entries()) {
        const reason = settled.get(record);
        if (reason !== undefined) rejected.push({ index, reason });
      }
      settled.clear();
      return { outcome: 'delivered', rejected, partly: true };
    } finally {
      this.#remember(settled);
    }
  }

  /** Resolves to the failure, if it fails. */
  async #settle(part: Part, settled: Settled, signal: AbortSignal): Promise<SendResult | undefined> {
    const result = await this.#sendPart(part, signal);
    if (result.outcome !== 'delivered') return result;
    for (const record of part.records) settled.set(record, undefined);
    for (const { index, reason } of result.rejected ?? []) settled.set(part.records[index], reason);
    return undefined;
  }

  /** Takes out what is remembered of these records. Undefined if that is nothing. */
  #recall(records: readonly LogRecord[]): Settled | undefined {
    if (this.#remembered.size === 0) return undefined;
    let settled: Settled | undefined;
    for (const record of records) {
      const identity = identityOf(record);
      const reason = this.#remembered.get(identity);
      if (this.#remembered.delete(identity)) (settled ??= new Map()).set(record, reason);
    }
    return settled;
  }

  #remember(settled: Settled): void {
    if (settled.size === 0) return;
    for (const [record, reason] of settled) this.#remembered.set(identityOf(record), reason);
    for (const identity of this.#remembered.keys()) {
      if (this.#remembered.size <= REMEMBERED_RECORDS_MAX) return;
      this.#remembered.delete(identity);
    }
  }
}
