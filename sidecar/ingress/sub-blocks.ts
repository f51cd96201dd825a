import { EntryReader } from '../record/entry-reader.ts';
import { EntrySplitter } from '../record/entry-splitter.ts';
import { EntryWriter } from '../record/entry-writer.ts';
import type { Steps } from './contracts.ts';
import type { PooledBatch } from './pooled-batch.ts';

/** Steps get this much input at a time, so that one request never holds the thread for long. */
const STEP_INPUT_BYTES_MAX = 128 * 1024;

/** Works through one batch a piece at a time, through the steps if there are any. */
export class SubBlocks {
  /** The current sub-block. Its buffer is the lease: clear it before the next is made. */
  readonly output = new EntryWriter();
  done = false;
  /** How many of the batch's records have been through the steps. */
  recordsDone = 0;
  readonly #splitter = new EntrySplitter();
  readonly #input = new EntryWriter();
  readonly #reader = new EntryReader();
  /** The steps read such a batch where it lies, since it needs no cutting. */
  #smallBatch: PooledBatch | undefined;
  #steps: Steps | undefined;
  #firstStep = 0;
  #midInput = false;
  #recordsBeforeInput = 0;

  begin(batch: PooledBatch, steps: Steps | undefined): void {
    this.#smallBatch = steps && batch.length <= STEP_INPUT_BYTES_MAX ? batch : undefined;
    this.#splitter.wrap(batch.bytes, this.#smallBatch ? 0 : batch.length);
    this.#steps = steps;
    this.#firstStep = batch.firstStep;
    this.#midInput = false;
    this.done = false;
    this.recordsDone = 0;
    this.output.clear();
  }

  /** Does a bounded piece of work, and says whether `output` is a finished sub-block. */
  work(budgetBytes: number): boolean {
    const output = this.output;
    if (!this.#steps) {
      this.#splitter.take(output, budgetBytes);
      this.done = this.#splitter.done;
      return true;
    }
    const fresh = !this.#midInput;
    if (fresh) {
      this.#recordsBeforeInput = this.recordsDone;
      const input = this.#smallBatch ?? this.#takeInput();
      this.#reader.wrap(input.bytes, 0, input.length);
    }
    this.#midInput = !this.#steps.apply(this.#reader, output, this.#firstStep, budgetBytes, fresh);
    const recordsOfInput = this.#midInput
      ? this.#reader.index + 1
      : (this.#smallBatch ?? this.#input).recordCount;
    this.recordsDone = this.#recordsBeforeInput + recordsOfInput;
    this.done = !this.#midInput && this.#splitter.done;
    return this.done || output.length >= budgetBytes;
  }

  end(): void {
    this.#splitter.wrap(this.#input.bytes, 0);
    this.#input.release();
    this.output.release();
    this.#smallBatch = undefined;
  }

  #takeInput(): EntryWriter {
    this.#input.clear();
    this.#splitter.take(this.#input, STEP_INPUT_BYTES_MAX);
    return this.#input;
  }
}
