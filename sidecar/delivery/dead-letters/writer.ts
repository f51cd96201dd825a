import type { WriteBatch, ConnectionQueue, SourceInput } from '../../ingress/contracts.ts';
import type { Runs } from '../../log/contracts.ts';
import { addDeadLetter, isDeadLetter } from '../../record/dead-letter.ts';
import { attributesBytes, Label, type LogRecord } from '../../record/entry.ts';
import type { SetAsideSpace } from '../set-aside-space.ts';
import type { WriteDeadLetters } from './rejected.ts';

/** A run's header and label, and a dead letter's own headers. */
const RECORD_OVERHEAD_BYTES = 1024;
const ENTRY_BYTES_MAX = 1024 * 1024;
const FULL = 'the log is full: discard some dead letters, or let a sink take them';
/** Letters that wait for a sink are not held, so they cannot be discarded. */
const FULL_FOR_TAKER =
  'the log is full, and this sink reaches its dead letters only after this record: move _dead to a sink of its own';

/** Adds the record as a new one. With a `target`, only the sink of that name gets it. */
export function addAgain(batch: WriteBatch, record: LogRecord, target: string | undefined): void {
  const { space, name, producer, contentType } = record.label;
  batch.beginRun(new Label({ space, name, producer, contentType, target }), record, 0, record.receivedAtMs);
  batch.addRecord(record.value);
}

/** Weir's own writes of records that it has read before: dead letters, and their replay. */
export class RecordWriter {
  readonly #queue: ConnectionQueue<PromiseWithResolvers<void>>;

  constructor(intake: SourceInput) {
    this.#queue = intake.connect({
      settle: (done, refusal) => (refusal ? done.reject(new Error(refusal.message)) : done.resolve()),
      resume() {},
    });
  }

  /** Adds each item to an entry of bounded size. Resolves once all are durable. */
  async write<Item extends { record: LogRecord }>(
    items: readonly Item[],
    add: (batch: WriteBatch, item: Item) => void,
  ): Promise<void> {
    for (let start = 0, end = 0; start < items.length; start = end) {
      let bytes = 0;
      for (; end < items.length && bytes < ENTRY_BYTES_MAX; end++) {
        const { record } = items[end];
        bytes += RECORD_OVERHEAD_BYTES + attributesBytes(record) + (record.value?.length ?? 0);
      }
      const batch = await this.#queue.openWhenAdmitted(items[start].record.label.producer, bytes);
      if (!batch) throw new Error('the log takes no more writes');
      for (const item of items.slice(start, end)) add(batch, item);
      const done = Promise.withResolvers<void>();
      this.#queue.push(batch, done);
      await done.promise;
    }
  }

  close(): void {
    this.#queue.close();
  }
}

/** Without `space`, it writes the letters however full the log is. */
export function deadLetterWriter(
  writer: RecordWriter,
  runs: Runs,
  { name: sink, takesLetters }: { name: string; takesLetters: boolean },
  space: SetAsideSpace | undefined,
): WriteDeadLetters {
  return async (letters) => {
    const records = letters.map(({ record }) => record);
    // A sink that takes dead letters is making space, and must not wait for it.
    if (space && !space.takesLetters(letters) && !records.some(({ label }) => isDeadLetter(label)))
      throw new Error(takesLetters ? FULL_FOR_TAKER : FULL);
    await writer.write(letters, (batch, { record, reason }) =>
      addDeadLetter(batch, record, { reason, sink, recordId: runs.recordId(record) }),
    );
    space?.copied(records);
  };
}
