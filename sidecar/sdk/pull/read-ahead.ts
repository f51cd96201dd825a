const RECORDS_MIN = 1000;
const SPAN_MS = 5000;
const BATCHES_PER_WINDOW = 4;

/**
 * Keeps the unsettled records to about what settles in five seconds. The account bounds only bytes, and
 * that many small records can be minutes of work for a slow sink, which a new replica would then repeat.
 */
export class ReadAhead {
  #unsettledRecords = 0;
  /** Each settled record counts for less as it ages, so this is the rate times the span. */
  #recentRecords = 0;
  #settledAtMs = 0;

  get isFull(): boolean {
    return this.#unsettledRecords >= this.#records;
  }

  /** A part of the window, so that commits follow delivery closely. */
  get batchRecordsMax(): number {
    return this.#records / BATCHES_PER_WINDOW;
  }

  pushed(records: number): void {
    this.#unsettledRecords += records;
  }

  settled(records: number, nowMs: number): void {
    this.#unsettledRecords -= records;
    this.#recentRecords = this.#recentRecords * Math.exp((this.#settledAtMs - nowMs) / SPAN_MS) + records;
    this.#settledAtMs = nowMs;
  }

  get #records(): number {
    return Math.max(RECORDS_MIN, this.#recentRecords);
  }
}
