import type { EntryWriter } from '../../record/entry-writer.ts';
import { Change, controlLabel, DELETE } from './change.ts';
import { Draft, retire, type Stream } from './stream.ts';

/**
 * The changes that have their place in the log and are not yet durable. A failed sync ends the process,
 * so none is ever taken back.
 */
export class Drafts {
  #recordedCount = 0;
  #durableCount = 0;
  #drafted: Stream[] = [];

  /** The draft to alter for the change that is recorded next. */
  readonly of = (stream: Stream): Draft => {
    if (!stream.draft) this.#drafted.push(stream);
    stream.draft ??= new Draft(stream);
    stream.draft.lastChange = this.#recordedCount + 1;
    return stream.draft;
  };

  retire(stream: Stream): void {
    retire(stream, this.of);
  }

  /** Writes the change into `batch`, in front of any data that it holds. */
  record(stream: Stream, change: Change, batch: EntryWriter): void {
    if (change.kind === DELETE) this.retire(stream);
    else this.of(stream).advance(change, 0);
    this.#recordedCount++;
    if (batch.recordCount === 0) {
      batch.clear();
      batch.beginRun(controlLabel(stream.name, stream.contentType), undefined, change.metaBytes);
    }
    change.encode(batch.bytes, batch.metaStart);
  }

  /** Makes `batch` the stream's deletion, whatever it held. */
  recordDeletion(stream: Stream, batch: EntryWriter): void {
    const change = new Change();
    change.kind = DELETE;
    change.id = stream.id;
    batch.clear();
    this.record(stream, change, batch);
  }

  countDurable(): void {
    this.#durableCount++;
  }

  /** After a replay, whose changes this process did not record. */
  reset(): void {
    this.#durableCount = this.#recordedCount;
  }

  /** Drops the drafts that say nothing new. Done now and then, so that a busy stream keeps its own. */
  sweep(): void {
    this.#drafted = this.#drafted.filter((stream) => {
      if ((stream.draft as Draft).lastChange <= this.#durableCount) stream.draft = undefined;
      return stream.draft !== undefined;
    });
  }
}
