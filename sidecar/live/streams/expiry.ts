import type { ConnectionQueue, SourceInput } from '../../ingress/contracts.ts';
import type { Sequencer } from './sequencer.ts';
import type { Stream } from './stream.ts';
import type { StreamTable } from './table.ts';

const SWEEP_STREAMS_MAX = 5000;
const DELETION_BYTES = 1024;

interface Deletion {
  stream: Stream;
  done: () => void;
}

/** Deletes expired streams through the log, so that none that was seen to be gone comes back. */
export class Expiry {
  readonly #table: StreamTable;
  readonly #queue: ConnectionQueue<Deletion>;
  readonly #inFlight = new Map<Stream, Promise<void>>();
  #round: Iterator<Stream> | undefined;
  #sweeping = false;

  constructor(table: StreamTable, sequencer: Sequencer, intake: SourceInput) {
    this.#table = table;
    this.#queue = intake.connect<Deletion>({
      sequence: ({ stream }, batch) => {
        batch.mustReplicate = true;
        sequencer.expire(stream, batch);
      },
      settle: ({ stream, done }) => {
        this.#inFlight.delete(stream);
        done();
      },
      resume() {},
    });
  }

  /** Resolves once the deletion is durable, or the stream has been found to be in use after all. */
  delete(stream: Stream): Promise<void> {
    const known = this.#inFlight.get(stream);
    if (known) return known;
    const batch = this.#queue.open('streams', DELETION_BYTES);
    if (!batch) return Promise.resolve();
    const deletion = new Promise<void>((done) => this.#queue.push(batch, { stream, done }));
    this.#inFlight.set(stream, deletion);
    return deletion;
  }

  /** Looks at the next few streams, for those that nobody asks for. One timer serves all. */
  async sweep(): Promise<void> {
    if (this.#sweeping) return;
    this.#sweeping = true;
    const nowMs = Date.now();
    this.#round ??= this.#table.byName.values();
    for (let count = 0; count < SWEEP_STREAMS_MAX && this.#round; count++) {
      const next = this.#round.next();
      if (next.done) this.#round = undefined;
      else if (next.value.deleted || !next.value.expired) this.#table.forgetIdleProducers(next.value, nowMs);
      else {
        const deletion = this.delete(next.value);
        if (this.#queue.blocked) await deletion;
      }
    }
    this.#sweeping = false;
  }

  close(): void {
    this.#round = undefined;
    this.#queue.close();
  }
}
