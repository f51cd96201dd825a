// Decides what a pending write stores: it runs the steps, judges the result at its stored size, and writes
// what is too large for one claim.
import { formatBytes } from '../../crds/units.ts';
import type { Admission } from '../flow/admission.ts';
import { refusal } from '../flow/refusal.ts';
import { type Appender, LargeRequest } from '../log/appender.ts';
import { addDeadLetter, isDeadLetter } from '../record/dead-letter.ts';
import { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import type { SinkProgress } from './acks.ts';
import { PENDING_WRITE_BYTES } from './connection-queue.ts';
import type { DedupeWriter, RequestIds, SourceInputOptions, Steps } from './contracts.ts';
import type { LargeWrite, PendingWrite } from './pending-write.ts';
import type { PooledBatch } from './pooled-batch.ts';
import { SubBlocks } from './sub-blocks.ts';

/** The memory that a request takes to wait for one entry that holds originals of its repeats. */
const ORIGINAL_BYTES = 64;
/** Every entry is a little larger than its request. The margin below `pauseAbove` takes that. */
const USUAL_GROWTH = 1 + 1 / 16;
const USUAL_GROWTH_BYTES = 2048;
/** A batch that cannot be refused adds at most this share of the log before it is judged again. */
const SUB_BLOCK_SHARE_MAX = 1 / 32;

/** What the preparer needs of its thread's ingress. */
export interface PreparerOwner {
  readonly admission: Admission;
  readonly log: { readonly sizeBytes: number };
  readonly sinks: SinkProgress;
  readonly steps: Steps | undefined;
  readonly dedupe: DedupeWriter | undefined;
}

function hasOutgrown(admittedBytes: number, storedBytes: number): boolean {
  return storedBytes > admittedBytes * USUAL_GROWTH + USUAL_GROWTH_BYTES;
}

/** Such as TCP or Kafka, where nobody could be told to try again. */
function waitsForRoom(options: SourceInputOptions): boolean {
  return !options.ungated && (options.waitsForRoom ?? options.timeoutMs === undefined);
}

function mayBeRefused(options: SourceInputOptions): boolean {
  return !options.ungated && !waitsForRoom(options);
}

export class WritePreparer {
  readonly #ingress: PreparerOwner;
  readonly #appender: Appender;
  readonly #reader = new EntryReader();
  /** Sources that wait for room, and the steps that have been seen to multiply their batches. */
  readonly #growing = new WeakMap<SourceInputOptions, Steps>();
  #subBlocks = new SubBlocks();

  constructor(ingress: PreparerOwner, appender: Appender) {
    this.#ingress = ingress;
    this.#appender = appender;
  }

  /**
   * Settles what a pending write will write, in log order: its handler's last word, then the steps.
   * It sets `roomBytes`, and also `large` if that is more than one claim.
   */
  prepare(pending: PendingWrite): void {
    const batch = pending.batch as PooledBatch;
    if (!this.#admitAsStored(pending, batch.length)) return;
    this.#enterDedupe(pending);
    pending.queue.handler.sequence?.(pending.token, batch);
    pending.mustReplicate = batch.mustReplicate;
    pending.recordCount = batch.recordCount;
    pending.payloadBytes = batch.length;
    // From here on, the loan is for what the batch becomes.
    pending.queue.lend(pending, PENDING_WRITE_BYTES - pending.loanBytes);
    // A stream's entry is one operation, which is never cut and never stepped.
    const divisible = batch.label?.space === 'topic';
    const steps = divisible ? this.#stepsFor(pending) : undefined;
    let subBlocks: SubBlocks | undefined;
    let ready = false;
    if (steps || (divisible && batch.length > this.#ingress.admission.budget.bytes)) {
      subBlocks = this.#subBlocks;
      subBlocks.begin(batch, steps);
      ready = !this.mustWait(pending, steps) && subBlocks.work(this.#budgetBytes(pending, steps));
      if (subBlocks.done && !this.#isTooLarge(pending, subBlocks.output.length)) {
        batch.swap(subBlocks.output);
        subBlocks.end();
        subBlocks = undefined;
      }
    }
    this.#leaveDedupe(pending, subBlocks?.output ?? batch);
    if (steps && !subBlocks) {
      const storedBytes = this.#storedBytes(batch);
      this.#noteGrowth(pending, steps, storedBytes);
      if (!this.#admitAsStored(pending, storedBytes)) return;
    }
    pending.roomBytes = subBlocks ? Infinity : this.#appender.roomFor(batch.length);
    if (pending.roomBytes <= this.#appender.claimBytesMax) return pending.ids?.place();
    if (subBlocks) this.#subBlocks = new SubBlocks();
    pending.large = {
      work:
        subBlocks && steps && waitsForRoom(pending.queue.intake.options)
          ? this.#beginParts(pending, subBlocks, steps, ready)
          : this.#writeWhole(pending, subBlocks, ready),
      // A repeat that passed its unfinished original could not be dropped.
      mayBePassed: steps !== undefined && !steps.remembersIds && subBlocks !== undefined,
    };
  }

  /** Whether these steps multiply the batches of its source, and the log has no room for more of that. */
  mustWait({ queue, batch }: PendingWrite, steps = this.#ingress.steps): boolean {
    if (!steps || this.#growing.get(queue.intake.options) !== steps) return false;
    return !this.#ingress.admission.hasRoomToGrow((batch as PooledBatch).producer, SUB_BLOCK_SHARE_MAX);
  }

  /** Adds what is stored to the pending write's loan: with `ack: delivered`, once for each sink's copy. */
  charge(pending: PendingWrite, entry: EntryWriter): void {
    let bytes = entry.length;
    if (pending.queue.intake.options.ack === 'delivered') {
      const labels = (pending.labels ??= []);
      for (const reader = this.#reader.wrap(entry.bytes, 0, entry.length); reader.nextRun(); ) {
        if (!labels.includes(reader.label)) labels.push(reader.label);
        bytes += reader.runBytes * Math.max(0, this.#ingress.sinks.copiesOf(reader.label) - 1);
      }
    }
    pending.queue.lend(pending, bytes);
  }

  /** Writes a batch as chunks, whole or in sub-blocks, with one commit after the last. */
  *#writeWhole(pending: PendingWrite, subBlocks: SubBlocks | undefined, ready: boolean): LargeWrite['work'] {
    const request = new LargeRequest(this.#appender);
    const block = subBlocks?.output ?? (pending.batch as PooledBatch);
    const { admission } = this.#ingress;
    const { producer, reservedBytes } = pending.batch as PooledBatch;
    let storedBytes = 0;
    for (let full = ready || !subBlocks; ; ) {
      if (full) {
        const blockBytes = subBlocks ? this.#storedBytes(block) : 0;
        storedBytes += blockBytes;
        admission.growingBytes += blockBytes;
        if (this.#isTooLarge(pending, request.writtenBytes + block.length)) {
          pending.refusal = refusal('tooLarge', this.#tooLargeReason(pending));
        } else if (
          mayBeRefused(pending.queue.intake.options) &&
          hasOutgrown(pending.admittedBytes, storedBytes)
        ) {
          const heldBytes = reservedBytes + storedBytes;
          pending.refusal = admission.judgeStored(producer, storedBytes, heldBytes, request.writtenBytes);
        }
        if (pending.refusal) {
          request.abort();
          break;
        }
        this.charge(pending, block);
        while (!request.add(block.bytes, block.length)) yield 'terms full';
        block.clear();
      }
      if (!subBlocks || subBlocks.done) break;
      yield 'yield';
      full = this.#work(pending, subBlocks, request, admission.budget.bytes);
    }
    subBlocks?.end();
    while (!request.commit()) yield 'terms full';
    admission.growingBytes -= storedBytes;
    this.#place(pending, request);
  }

  /** A generator runs only at its first turn, and other batches must know of this one's growth before. */
  #beginParts(pending: PendingWrite, subBlocks: SubBlocks, steps: Steps, ready: boolean): LargeWrite['work'] {
    this.#ingress.admission.growingBytes += subBlocks.output.length;
    this.#noteGrowth(pending, steps, subBlocks.output.length);
    return this.#writeParts(pending, subBlocks, steps, ready);
  }

  /**
   * For a stepped batch that cannot be refused. Once it has outgrown what was admitted, each sub-block is committed
   * on its own, and the next waits for room. So the steps may make more of it than the log can hold.
   */
  *#writeParts(
    pending: PendingWrite,
    subBlocks: SubBlocks,
    steps: Steps,
    ready: boolean,
  ): LargeWrite['work'] {
    const { admission } = this.#ingress;
    const block = subBlocks.output;
    const committedIds: RequestIds[] = [];
    let request = new LargeRequest(this.#appender);
    let storedBytes = 0;
    let firstRecord = 0;
    for (let full = ready; ; ) {
      if (full) {
        const growingBytes = block.length;
        // The source would bring the same records again for ever.
        if (this.#isTooLarge(pending, block.length))
          this.#replaceWithDeadLetters(pending, block, firstRecord, subBlocks.recordsDone);
        firstRecord = subBlocks.recordsDone;
        storedBytes += this.#storedBytes(block);
        this.#noteGrowth(pending, steps, storedBytes);
        this.charge(pending, block);
        while (!request.add(block.bytes, block.length)) yield 'terms full';
        block.clear();
        if (subBlocks.done || this.#growing.get(pending.queue.intake.options) === steps) {
          while (!request.commit()) yield 'terms full';
          this.#place(pending, request);
          pending.ids?.finish(request.position);
          if (pending.ids) committedIds.push(pending.ids);
          pending.ids = undefined;
          request = new LargeRequest(this.#appender);
        }
        admission.growingBytes -= growingBytes;
        if (subBlocks.done) break;
      }
      yield 'yield';
      // An open request would pin the log for as long as it waited.
      while (request.writtenBytes + block.length === 0 && this.mustWait(pending, steps)) {
        block.release();
        yield 'no room';
      }
      const bytesBefore = block.length;
      full = this.#work(pending, subBlocks, request, this.#budgetBytes(pending, steps));
      admission.growingBytes += block.length - bytesBefore;
    }
    subBlocks.end();
    if (committedIds.length > 0) pending.ids = joinFinished(committedIds);
  }

  #work(pending: PendingWrite, subBlocks: SubBlocks, request: LargeRequest, budgetBytes: number): boolean {
    // Sub-blocks grow with a very large request, since one commit can name only so many.
    const leastBytes = (16 * request.writtenBytes) / request.entriesMax;
    this.#enterDedupe(pending);
    const full = subBlocks.work(Math.max(budgetBytes, leastBytes));
    this.#leaveDedupe(pending, subBlocks.output);
    return full;
  }

  /** Extends the pending write's place in the log over a request that has been committed. */
  #place(pending: PendingWrite, request: LargeRequest): void {
    if (pending.position < 0) pending.position = request.position;
    pending.endPosition = request.position < 0 ? this.#appender.terms.tailPosition : request.endPosition;
  }

  #budgetBytes({ queue }: PendingWrite, steps: Steps | undefined): number {
    const { admission, log } = this.#ingress;
    const mayGrow = steps !== undefined && waitsForRoom(queue.intake.options);
    return Math.min(admission.budget.bytes, mayGrow ? log.sizeBytes * SUB_BLOCK_SHARE_MAX : Infinity);
  }

  #noteGrowth({ queue, payloadBytes }: PendingWrite, steps: Steps, storedBytes: number): void {
    const { options } = queue.intake;
    if (waitsForRoom(options) && hasOutgrown(payloadBytes, storedBytes)) this.#growing.set(options, steps);
  }

  #bytesMax({ payloadBytes }: PendingWrite): number {
    return Math.max(this.#ingress.log.sizeBytes / 2, payloadBytes * 1.1);
  }

  #isTooLarge(pending: PendingWrite, bytes: number): boolean {
    return bytes > this.#bytesMax(pending);
  }

  #tooLargeReason(pending: PendingWrite): string {
    return `the steps make more than ${formatBytes(this.#bytesMax(pending))} of this request`;
  }

  /** A caller's request that is larger stored than sent is judged again. If it is refused, it writes nothing. */
  #admitAsStored(pending: PendingWrite, storedBytes: number): boolean {
    if (!hasOutgrown(pending.admittedBytes, storedBytes) || !mayBeRefused(pending.queue.intake.options))
      return true;
    const { admission } = this.#ingress;
    const batch = pending.batch as PooledBatch;
    pending.refusal = admission.judgeStored(batch.producer, storedBytes, batch.reservedBytes, 0);
    if (pending.refusal) {
      batch.clear();
      pending.roomBytes = 0;
      return false;
    }
    const moreBytes = Math.max(0, storedBytes - batch.reservedBytes);
    admission.inFlightBytes += moreBytes;
    batch.reservedBytes += moreBytes;
    pending.admittedBytes = storedBytes;
    return true;
  }

  /** A dead letter that no sink takes is copied out of the log, so for a moment it is stored twice. */
  #storedBytes(entry: EntryWriter): number {
    let bytes = entry.length;
    for (const reader = this.#reader.wrap(entry.bytes, 0, entry.length); reader.nextRun(); )
      if (isDeadLetter(reader.label) && this.#ingress.sinks.copiesOf(reader.label) === 0)
        bytes += reader.runBytes;
    return bytes;
  }

  #enterDedupe(pending: PendingWrite): void {
    const { ack, ungated } = pending.queue.intake.options;
    // A replayed dead letter would be taken for a repeat of itself.
    this.#ingress.dedupe?.enter(pending, !ungated, ack === 'delivered');
  }

  /** A repeat stores nothing, so only this loan keeps a source from reading ahead through them without end. */
  #leaveDedupe(pending: PendingWrite, entry: EntryWriter): void {
    const originals = this.#ingress.dedupe?.leave(entry) ?? 0;
    if (originals > 0) pending.queue.lend(pending, originals * ORIGINAL_BYTES);
  }

  #stepsFor(pending: PendingWrite): Steps | undefined {
    const steps = this.#ingress.steps;
    if (!steps || pending.queue.intake.options.skipSteps) return undefined;
    const batch = pending.batch as PooledBatch;
    const reader = this.#reader.wrap(batch.bytes, 0, batch.length);
    while (reader.nextRun()) if (steps.appliesTo(reader.label.name)) return steps;
    return undefined;
  }

  /** Makes `output` the dead letters of the batch's records from index `first`, and before `end`. */
  #replaceWithDeadLetters(pending: PendingWrite, output: EntryWriter, first: number, end: number): void {
    const batch = pending.batch as PooledBatch;
    const reason = this.#tooLargeReason(pending);
    output.clear();
    for (const reader = this.#reader.wrap(batch.bytes, 0, batch.length); reader.nextRun(); ) {
      while (reader.nextRecord() && reader.index < end) {
        if (reader.index < first) continue;
        const record = reader.record();
        // One that its source made stays as it is: a dead letter of a dead letter reaches no sink.
        if (!isDeadLetter(record.label)) addDeadLetter(output, record, { reason });
        else {
          output.beginRun(record.label, record);
          output.addRecord(record.value);
        }
      }
    }
  }
}

/** The ids of a batch's parts, of which only the originals of their repeats are still to be waited for. */
function joinFinished(parts: readonly RequestIds[]): RequestIds {
  return {
    place: () => {},
    finish: () => {},
    everyOriginal: (test) => parts.every((part) => part.everyOriginal(test)),
  };
}
