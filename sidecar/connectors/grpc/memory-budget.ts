// HTTP/2 holds memory that no batch accounts for. All of it is charged here, at these estimates.

export const CONNECTION_BYTES = 32 * 1024;
/** Besides its metadata. */
export const CALL_BYTES = 16 * 1024;
/** A call that is not being read holds Node's stream buffer and one flow-control window. */
export const UNREAD_BYTES_MAX = 128 * 1024;

const MEMORY_SHARE = 0.2;
const KEPT_FOR_CALLS = 1 / 3;
const KEPT_FROM_FURTHER_HEALTH_CALLS = 2 / 3;
const CONNECTION_HEALTH_CALLS_MAX = 8;

export class MemoryBudget {
  readonly #bytesMax: number;
  #leftBytes: number;

  constructor(memoryLimitBytes: number) {
    this.#bytesMax = this.#leftBytes = memoryLimitBytes * MEMORY_SHARE;
  }

  /** Connections leave room, or enough idle ones would refuse every call. */
  takeConnection(): boolean {
    return this.#leftBytes > this.#bytesMax * KEPT_FOR_CALLS && this.take(CONNECTION_BYTES);
  }

  /**
   * Health calls need no token and may stay open, so they leave room for writes too. Those beyond a
   * connection's first also leave room for new connections. `openCalls` are that connection's.
   */
  takeHealthCall(openCalls: number, bytes = CALL_BYTES): boolean {
    if (openCalls >= CONNECTION_HEALTH_CALLS_MAX) return false;
    const kept = openCalls === 0 ? KEPT_FOR_CALLS : KEPT_FROM_FURTHER_HEALTH_CALLS;
    return this.#leftBytes > this.#bytesMax * kept && this.take(bytes);
  }

  take(bytes: number): boolean {
    if (bytes > this.#leftBytes) return false;
    this.#leftBytes -= bytes;
    return true;
  }

  giveBack(bytes: number): void {
    this.#leftBytes += bytes;
  }
}
