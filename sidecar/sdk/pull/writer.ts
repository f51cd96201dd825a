import type { ConnectionQueue, SourceInput } from '../../ingress/contracts.ts';
import type { Refusal } from '../../flow/refusal.ts';
import { Mutex } from '../../base/mutex.ts';
import { partsOf, pushParts, WholeRecordLimit } from '../oversize.ts';
import { pushWhenAdmitted } from '../push.ts';
import type { SourceContext } from '../source.ts';
import { type IncomingRecord, sizeOf, type TopicWriter } from '../topic-writer.ts';
import { ReadAhead } from './read-ahead.ts';

const BATCH_BYTES_MAX = 256 * 1024;

/** Fires once its batch, and every batch before it, has met the ack level. */
export type CommitToken = () => void;
const COMMITS_NOTHING: CommitToken = () => {};

interface Pushed {
  readonly token: CommitToken;
  /** Those that still count in the read-ahead window. */
  records: number;
}

/**
 * A pull source's way into the log. It ends when the source stops. Its batches wait and always fit, so
 * a refusal is a fault: no token fires after it, and the process ends.
 */
export class PullWriter {
  /** Why a batch was not stored. */
  failure: Error | undefined;
  readonly #intake: SourceInput;
  readonly #queue: ConnectionQueue<Pushed>;
  readonly #limit: WholeRecordLimit;
  readonly #ended = new AbortController();
  readonly #detach: () => void;
  #change = Promise.withResolvers<void>();
  readonly #readAhead = new ReadAhead();
  readonly #admissions = new Mutex();

  constructor(context: Pick<SourceContext, 'intake' | 'limits' | 'logSizeBytes'>) {
    const { intake } = context;
    this.#intake = intake;
    this.#limit = new WholeRecordLimit(context);
    const resume = (): void => this.#wake();
    this.#queue = intake.connect({
      settle: (pushed, refusal) => this.#settle(pushed, refusal),
      defer: (pushed) => this.#release(pushed),
      resume,
    });
    this.#detach = intake.attach({ pause: () => {}, resume });
  }

  /** Aborts when the writer has ended. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  /** Waits while the gate is held or too much is unsettled: call it before each fetch. */
  async ready(): Promise<void> {
    await this.#admissions.idle;
    while (!this.signal.aborted && (this.#intake.held || this.#queue.blocked || this.#readAhead.isFull))
      await this.#change.promise;
    this.signal.throwIfAborted();
  }

  /**
   * Pushes the records in bounded batches, at least one, and asks for each batch's token as it is pushed.
   * Throws, and pushes no more, once `wanted` has aborted. `placeOf` says where the source has a record.
   */
  async store<Item extends IncomingRecord>(
    writer: TopicWriter,
    records: Iterable<Item>,
    wanted: AbortSignal,
    tokenFor: (batch: readonly Item[], isLast: boolean) => CommitToken,
    placeOf: (item: Item) => string = () => writer.topic,
  ): Promise<void> {
    const bytesMax = Math.min(BATCH_BYTES_MAX, this.#limit.bytes);
    let items: Item[] = [];
    let bytes = 0;
    const pushItems = (isLast: boolean): Promise<void> => {
      const commit = (): CommitToken => tokenFor(items, isLast);
      // What is larger than a batch is alone in it.
      const passedBound = bytes > bytesMax && this.#limit.passedBy(items[0]);
      return this.#admit(wanted, () => {
        if (passedBound) {
          const parts = partsOf(items[0], placeOf(items[0]), passedBound);
          return pushParts(this.#queue, writer, parts, (isLastPart) =>
            this.#counted(wanted, 1, isLastPart ? commit : () => COMMITS_NOTHING),
          );
        }
        return pushWhenAdmitted(this.#queue, writer.topic, Math.min(bytes, this.#limit.bytes), (batch) => {
          for (const record of items) writer.addRecord(batch, record);
          return this.#counted(wanted, items.length, commit);
        });
      });
    };
    for (const record of records) {
      const size = sizeOf(record);
      if (items.length > 0 && (bytes + size > bytesMax || items.length >= this.#readAhead.batchRecordsMax)) {
        await pushItems(false);
        items = [];
        bytes = 0;
      }
      items.push(record);
      bytes += size;
    }
    await pushItems(true);
  }

  /** Call it when the source reads no more until what it has pushed settles, so that no sink waits for more. */
  hurry(): void {
    this.#queue.hurry();
  }

  /** Waits until all that was pushed has settled, or until `deadline`. */
  async settled(deadline: AbortSignal): Promise<void> {
    this.hurry();
    const wake = (): void => this.#wake();
    deadline.addEventListener('abort', wake);
    while (this.#queue.unsettled > 0 && !this.failure && !deadline.aborted) await this.#change.promise;
    deadline.removeEventListener('abort', wake);
  }

  /** What was pushed still settles. */
  end(): void {
    if (this.signal.aborted) return;
    this.#ended.abort();
    this.#detach();
    this.#queue.close();
    this.#wake();
  }

  /** One push at a time, once the read-ahead window allows it. */
  #admit(wanted: AbortSignal, push: () => Promise<boolean>): Promise<void> {
    return this.#admissions.run(async () => {
      while (this.#readAhead.isFull && !this.signal.aborted) await this.#change.promise;
      this.signal.throwIfAborted();
      wanted.throwIfAborted();
      if (await push()) return;
      if (!this.signal.aborted) this.#fail(this.#queue.refusal);
      throw this.signal.reason;
    });
  }

  /** Throws, before `commit` can move the source's position, if the batch is no longer wanted. */
  #counted(wanted: AbortSignal, records: number, commit: () => CommitToken): Pushed {
    this.signal.throwIfAborted();
    wanted.throwIfAborted();
    const token = commit();
    this.#readAhead.pushed(records);
    return { token, records };
  }

  #release(pushed: Pushed): void {
    this.#readAhead.settled(pushed.records, performance.now());
    pushed.records = 0;
    this.#wake();
  }

  #settle(pushed: Pushed, refusal: Refusal | undefined): void {
    if (refusal) this.#fail(refusal);
    if (!this.failure) pushed.token();
    this.#release(pushed);
  }

  #fail({ message }: Refusal): void {
    this.failure ??= new Error(`records could not be stored, and will be read again: ${message}`);
    this.end();
  }

  #wake(): void {
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }
}
