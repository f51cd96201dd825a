import { Problem } from '../../../codec/problem.ts';
import { type LaneContext, RETRY_SOON } from '../lane-context.ts';
import { Answers } from './answers.ts';
import type { FastConnection } from './connection.ts';
import { KnownHeads } from './known-heads.ts';

/** Bytes that were read but belong to no admitted request: parts of heads, and pipelined requests. */
const HELD_BYTES_MAX = 24 * 1024 * 1024;
const HELD_BYTES_EASY = 4 * 1024 * 1024;
const READ_AHEAD_BYTES = 64 * 1024;
const READ_AHEAD_BYTES_TIGHT = 2 * 1024;
const CROWDED = new Problem(503, 'too many unfinished requests are waiting', RETRY_SOON);

/** What the connections of a fast lane share, whether their sockets are plain or under TLS. */
export abstract class BaseLane {
  readonly context: LaneContext;
  readonly heads: KnownHeads;
  readonly answers = new Answers();
  #firstScheduled: FastConnection | undefined;
  #lastScheduled: FastConnection | undefined;
  #heldBytes = 0;

  constructor(context: LaneContext) {
    this.context = context;
    this.heads = new KnownHeads(context.router);
  }

  get readAheadBytes(): number {
    return this.#heldBytes < HELD_BYTES_EASY ? READ_AHEAD_BYTES : READ_AHEAD_BYTES_TIGHT;
  }

  /** Runs the connection's `work` after the caller, so that answers that settle together share a write. */
  schedule(connection: FastConnection): void {
    connection.scheduled = true;
    if (this.#lastScheduled) this.#lastScheduled.nextScheduled = connection;
    else {
      this.#firstScheduled = connection;
      queueMicrotask(this.#runScheduled);
    }
    this.#lastScheduled = connection;
  }

  /** Returns a problem if the lane now holds too much. */
  countHeld(bytes: number): Problem | undefined {
    this.#heldBytes += bytes;
    return this.#heldBytes > HELD_BYTES_MAX ? CROWDED : undefined;
  }

  readonly #runScheduled = (): void => {
    let next = this.#firstScheduled;
    this.#firstScheduled = this.#lastScheduled = undefined;
    for (let connection = next; connection; connection = next) {
      next = connection.nextScheduled;
      connection.nextScheduled = undefined;
      connection.work();
      connection.scheduled = false;
    }
  };
}
