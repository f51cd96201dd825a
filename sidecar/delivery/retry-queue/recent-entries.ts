const ENTRIES_MAX = 16_384;

/** For callers that wait: how many records each entry of the log has in a retry queue, of those added lately. */
export class RecentEntries {
  readonly #counts = new Map<number, number>();
  #lastPosition = -1;
  /** Nothing is known of the entries up to here. */
  #forgottenPosition = -1;

  add(position: number): void {
    const counts = this.#counts;
    counts.set(position, (counts.get(position) ?? 0) + 1);
    this.#lastPosition = Math.max(this.#lastPosition, position);
    if (counts.size <= ENTRIES_MAX) return;
    for (const oldest of [...counts.keys()].slice(0, ENTRIES_MAX / 4)) {
      counts.delete(oldest);
      this.#forgottenPosition = Math.max(this.#forgottenPosition, oldest);
    }
  }

  remove(position: number): void {
    const count = this.#counts.get(position) ?? 0;
    if (count > 1) this.#counts.set(position, count - 1);
    else this.#counts.delete(position);
  }

  mayHold(position: number, endPosition: number): boolean {
    if (position > this.#lastPosition) return false;
    if (position <= this.#forgottenPosition) return true;
    for (const each of this.#counts.keys()) if (each >= position && each < endPosition) return true;
    return false;
  }
}
