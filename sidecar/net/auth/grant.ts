/** One value of a token, for as long as it may read. Reads that stay open end with it. */
export class Grant {
  revoked = false;
  readonly #listeners = new Set<() => void>();

  /** Calls back once, and soon if it is revoked already. Returns a detacher. */
  onRevoke(listener: () => void): () => void {
    this.#listeners.add(listener);
    if (this.revoked) queueMicrotask(() => this.revoke());
    return () => this.#listeners.delete(listener);
  }

  revoke(): void {
    this.revoked = true;
    for (const listener of this.#listeners) {
      this.#listeners.delete(listener);
      listener();
    }
  }
}
