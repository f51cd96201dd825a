import type { Stream } from './stream.ts';

export interface Poll {
  readonly stream: Stream;
  readonly answer: () => void;
  readonly timer: NodeJS.Timeout;
}

/** The long-polls that wait at the tails of streams. A stream that has none has no entry. */
export class LongPolls {
  count = 0;
  readonly #waiting = new Map<Stream, Set<Poll>>();

  /** Calls `answer` once: after a change to the stream, at the time-out, or on `end`. */
  wait(stream: Stream, timeoutMs: number, answer: () => void): Poll {
    const poll: Poll = { stream, answer, timer: setTimeout(() => this.end(poll), timeoutMs) };
    this.#waiting.set(stream, (this.#waiting.get(stream) ?? new Set<Poll>()).add(poll));
    this.count++;
    return poll;
  }

  end(poll: Poll): void {
    const polls = this.#waiting.get(poll.stream);
    if (!polls?.delete(poll)) return;
    if (polls.size === 0) this.#waiting.delete(poll.stream);
    clearTimeout(poll.timer);
    this.count--;
    poll.answer();
  }

  /** The answers follow the acknowledgements, and hold the whole group of appends. */
  wake(stream: Stream): void {
    const polls = this.count > 0 ? this.#waiting.get(stream) : undefined;
    if (!polls) return;
    this.#waiting.delete(stream);
    this.count -= polls.size;
    for (const poll of polls) clearTimeout(poll.timer);
    setImmediate(() => {
      for (const poll of polls) poll.answer();
    });
  }
}
