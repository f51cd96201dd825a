import { formatBytes } from '../../crds/units.ts';
import { type Appender, LargeRequest } from '../log/appender.ts';
import { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { BACK_PRESSURED } from '../log/terms/term-writer.ts';
import { addDeadLetter, isDeadLetter } from '../record/dead-letter.ts';
import type { DedupeWriter, Steps } from './contracts.ts';
import type { Admission } from '../flow/admission.ts';
import type { Acks, SinkProgress } from './acks.ts';
import type { PooledBatch } from './pooled-batch.ts';
import { QUEUE_DEPTH, PENDING_WRITE_BYTES } from './connection-queue.ts';
import { refusal } from '../flow/refusal.ts';
import { type LargeWrite, SteppedWrites } from './stepped-writes.ts';
import { SubBlocks } from './sub-blocks.ts';
import {
  returnPendingWrite,
  type PendingWrite,
  PendingWriteQueue,
  takePendingWrite,
  type WriteOwner,
} from './pending-write.ts';

/** Observers for `detailedMetrics`, in seconds. Without them, the drainer reads no clock. */
export interface DrainTimers {
  dwell(seconds: number): void;
  round(seconds: number): void;
  copy(seconds: number): void;
}

/** What the drainer needs of its thread's ingress. */
interface DrainerOwner {
  readonly acks: Acks;
  readonly admission: Admission;
  readonly log: { readonly sizeBytes: number };
  readonly sinks: SinkProgress;
  readonly steps: Steps | undefined;
  readonly dedupe: DedupeWriter | undefined;
  afterRound(): void;
}

/** A pending write that does not fit one claim, or one turn of the event loop. */
const LARGE = Infinity;

/** The memory that a request takes to wait for one entry that holds originals of its repeats. */
const ORIGINAL_BYTES = 64;

/** Every entry is a little larger than its request. The margin below `pauseAbove` takes that. */
const USUAL_GROWTH = 1 + 1 / 16;
const USUAL_GROWTH_BYTES = 2048;

/** Only a caller that waits can be refused now. Other sources write in small batches, and are braked before the next. */
function hasOutgrown({ admittedBytes, queue }: PendingWrite, storedBytes: number): boolean {
  if (storedBytes <= admittedBytes * USUAL_GROWTH + USUAL_GROWTH_BYTES) return false;
  const { timeoutMs, ungated } = queue.intake.options;
  return timeoutMs !== undefined && !ungated;
}

/** Moves batches from the connections' queues into the terms, a round at a time. */
export class Drainer {
  readonly counts = { rounds: 0, claims: 0, blockedPushes: 0 };
  timers: DrainTimers | undefined;
  readonly #ingress: DrainerOwner;
  readonly #appender: Appender;
  /** Connections whose queue holds something. An empty one costs a round nothing. */
  #listed: WriteOwner[] = [];
  #spareList: WriteOwner[] = [];
  readonly #round = new PendingWriteQueue();
  readonly #stepped = new SteppedWrites();
  #subBlocks = new SubBlocks();
  readonly #reader = new EntryReader();
  /** Writes the round's first pending write, when that is a large one. */
  #large: LargeWrite | undefined;
  /** Whether its steps are unfinished, so that other connections need not wait for it. */
  #largeIsStepped = false;
  #scheduled = false;

  constructor(ingress: DrainerOwner, appender: Appender) {
    this.#ingress = ingress;
    this.#appender = appender;
  }

  queueDepths(): { sum: number; max: number } {
    const depths = this.#listed.map((queue) => queue.writes.length);
    return {
      sum: depths.reduce((sum, depth) => sum + depth, 0),
      max: depths.reduce((a, b) => Math.max(a, b), 0),
    };
  }

  /** A pending write has been queued. */
  wake(pending: PendingWrite): void {
    if (this.timers) pending.queuedAtMs = performance.now();
    if (!pending.queue.listed) {
      pending.queue.listed = true;
      this.#listed.push(pending.queue);
    }
    this.#schedule();
  }

  /** The terms may have room again. */
  resume(): void {
    if (this.#round.length > 0 || this.#stepped.writes.length > 0) this.#schedule();
  }

  /** The log cannot be written: hands the acks every pending write that a caller waits for, to be refused. */
  giveUpWaiting(): void {
    for (const writes of [this.#stepped.writes, this.#round, ...this.#listed.map((queue) => queue.writes)]) {
      for (let count = writes.length; count > 0; count--) {
        const pending = writes.shift() as PendingWrite;
        if (pending.answered || pending.queue.intake.options.timeoutMs === undefined) {
          writes.push(pending);
        } else if (pending.roomBytes < 0) {
          this.#finish(pending);
        } else {
          // It has its place in the log's order, and perhaps chunks in the terms, so it is still written.
          const { queue, token, serial, loanBytes } = pending;
          this.#ingress.acks.add(Object.assign(takePendingWrite(), { queue, token, serial, loanBytes }));
          pending.loanBytes = 0;
          pending.answered = true;
          writes.push(pending);
        }
      }
    }
  }

  /** After this turn's reads, so that one round holds them all. Otherwise the drainer is parked. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#run);
  }

  readonly #run = (): void => {
    this.#scheduled = false;
    const startMs = this.timers ? performance.now() : 0;
    if (this.#round.length === 0) this.#collect();
    let outcome = this.#writeRound();
    if (outcome !== 'terms full' && this.#stepped.writes.length > 0) {
      const stepped = this.#stepped.work();
      if (typeof stepped !== 'string') this.#finish(stepped);
      if (outcome === 'done') outcome = stepped === 'terms full' ? stepped : 'yield';
    }
    this.timers?.round((performance.now() - startMs) / 1000);
    if (outcome === 'yield' || (outcome === 'done' && this.#listed.length > 0)) this.#schedule();
    this.#ingress.afterRound();
  };

  /** Takes what each queue holds now, and no more, starting one queue further on each round. */
  #collect(): void {
    const queues = this.#listed;
    this.#listed = this.#spareList;
    const start = this.counts.rounds++;
    for (let index = 0; index < queues.length; index++) {
      const queue = queues[(start + index) % queues.length];
      const depthMax = this.#stepped.has(queue) ? 0 : QUEUE_DEPTH;
      for (let count = Math.min(queue.writes.length, depthMax); count > 0; count--) {
        const pending = queue.writes.shift() as PendingWrite;
        this.timers?.dwell((performance.now() - pending.queuedAtMs) / 1000);
        this.#round.push(pending);
      }
      queue.listed = queue.writes.length > 0;
      if (queue.listed) this.#listed.push(queue);
      queue.resumeIfFree();
    }
    while (queues.length > 0) queues.pop();
    this.#spareList = queues;
  }

  #writeRound(): 'done' | 'terms full' | 'yield' {
    const round = this.#round;
    while (round.first) {
      let claimBytes = 0;
      let count = 0;
      for (let pending: PendingWrite | undefined = round.first; pending; pending = pending.next, count++) {
        if (pending.roomBytes < 0) this.#prepare(pending);
        if (claimBytes + pending.roomBytes > this.#appender.claimBytesMax) break;
        claimBytes += pending.roomBytes;
      }
      if (count > 0) {
        if (!this.#writeSmall(count, claimBytes)) return 'terms full';
        continue;
      }
      if (this.#large && this.#largeIsStepped && !this.#stepped.isFull) {
        this.#setAside(this.#large);
        continue;
      }
      const step = this.#large?.next();
      if (step && !step.done) return step.value;
      this.#large = undefined;
      this.#finish(round.shift() as PendingWrite);
    }
    return 'done';
  }

  /** Takes the first pending write out of the round. Its connection's later ones go back to wait for it. */
  #setAside(large: LargeWrite): void {
    const pending = this.#round.shift() as PendingWrite;
    const queue = pending.queue;
    this.#stepped.add(pending, large);
    this.#large = undefined;
    this.#subBlocks = new SubBlocks();
    const newer = queue.writes.length;
    while (this.#round.first?.queue === queue) queue.writes.push(this.#round.shift() as PendingWrite);
    for (let count = 0; count < newer; count++) queue.writes.push(queue.writes.shift() as PendingWrite);
    if (queue.listed || queue.writes.length === 0) return;
    queue.listed = true;
    this.#listed.push(queue);
  }

  #writeSmall(count: number, claimBytes: number): boolean {
    const appender = this.#appender;
    let position = claimBytes > 0 ? appender.claim(claimBytes) : appender.terms.tailPosition;
    if (position === BACK_PRESSURED) return false;
    if (claimBytes > 0) this.counts.claims++;
    const startMs = this.timers ? performance.now() : 0;
    for (let index = 0; index < count; index++) {
      const pending = this.#round.shift() as PendingWrite;
      const batch = pending.batch as PooledBatch;
      if (batch.length > 0) {
        this.#charge(pending, batch);
        pending.position = position;
        position = appender.writeMessage(position, batch.bytes, 0, batch.length);
      }
      pending.endPosition = position;
      this.#finish(pending);
    }
    this.timers?.copy((performance.now() - startMs) / 1000);
    return true;
  }

  /** Settles what a pending write will write, in log order: its handler's last word, then the steps. */
  #prepare(pending: PendingWrite): void {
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
    const budgetBytes = this.#ingress.admission.budget.bytes;
    let subBlocks: SubBlocks | undefined;
    let ready = false;
    if (steps || (divisible && batch.length > budgetBytes)) {
      subBlocks = this.#subBlocks;
      subBlocks.begin(batch, steps);
      ready = subBlocks.work(budgetBytes);
      if (subBlocks.done) {
        batch.swap(subBlocks.output);
        subBlocks.end();
        subBlocks = undefined;
      }
    }
    this.#leaveDedupe(pending, subBlocks?.output ?? batch);
    if (steps && !subBlocks && !this.#admitAsStored(pending, this.#storedBytes(batch))) return;
    pending.roomBytes = subBlocks ? LARGE : this.#appender.roomFor(batch.length);
    if (pending.roomBytes <= this.#appender.claimBytesMax) return pending.ids?.place();
    this.#large = this.#writeLarge(pending, subBlocks, ready);
    // A repeat that passed its unfinished original could not be dropped.
    this.#largeIsStepped = steps !== undefined && !steps.remembersIds && subBlocks !== undefined;
  }

  /** A request that is larger stored than sent is judged again. If it is refused, it writes nothing. */
  #admitAsStored(pending: PendingWrite, storedBytes: number): boolean {
    if (!hasOutgrown(pending, storedBytes)) return true;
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

  /** Writes a batch as chunks, whole or in sub-blocks, with one commit after the last. */
  *#writeLarge(pending: PendingWrite, subBlocks: SubBlocks | undefined, ready: boolean): LargeWrite {
    const request = new LargeRequest(this.#appender);
    const block = subBlocks?.output ?? (pending.batch as PooledBatch);
    const bytesMax = Math.max(this.#ingress.log.sizeBytes / 2, pending.payloadBytes * 1.1);
    const { admission } = this.#ingress;
    const { producer, reservedBytes } = pending.batch as PooledBatch;
    let storedBytes = 0;
    for (let full = ready || !subBlocks; ; ) {
      if (full) {
        if (request.writtenBytes + block.length > bytesMax) {
          const reason = `the steps make more than ${formatBytes(bytesMax)} of this request`;
          const { timeoutMs, ungated } = pending.queue.intake.options;
          request.abort();
          if (timeoutMs !== undefined || ungated) {
            pending.refusal = refusal('tooLarge', reason);
            break;
          }
          // No caller can be told, and the source would bring the same records again for ever.
          this.#writeDeadLetters(pending, block, reason);
          while (!request.add(block.bytes, block.length)) yield 'terms full';
          break;
        }
        const blockBytes = subBlocks ? this.#storedBytes(block) : 0;
        storedBytes += blockBytes;
        admission.growingBytes += blockBytes;
        if (hasOutgrown(pending, storedBytes)) {
          pending.refusal = admission.judgeStored(
            producer,
            storedBytes,
            reservedBytes + storedBytes,
            request.writtenBytes,
          );
          if (pending.refusal) {
            request.abort();
            break;
          }
        }
        this.#charge(pending, block);
        while (!request.add(block.bytes, block.length)) yield 'terms full';
        block.clear();
      }
      if (!subBlocks || subBlocks.done) break;
      yield 'yield';
      // Sub-blocks grow with a very large request, since one commit can name only so many.
      const leastBytes = (16 * request.writtenBytes) / request.entriesMax;
      this.#enterDedupe(pending);
      full = subBlocks.work(Math.max(this.#ingress.admission.budget.bytes, leastBytes));
      this.#leaveDedupe(pending, block);
    }
    subBlocks?.end();
    while (!request.commit()) yield 'terms full';
    admission.growingBytes -= storedBytes;
    pending.position = request.position;
    pending.endPosition = request.position < 0 ? this.#appender.terms.tailPosition : request.endPosition;
  }

  #writeDeadLetters(pending: PendingWrite, output: EntryWriter, reason: string): void {
    const batch = pending.batch as PooledBatch;
    output.clear();
    for (const reader = this.#reader.wrap(batch.bytes, 0, batch.length); reader.nextRun(); ) {
      while (reader.nextRecord()) {
        const record = reader.record();
        // One that its source made stays as it is: a dead letter of a dead letter reaches no sink.
        if (!isDeadLetter(record.label)) addDeadLetter(output, record, { reason });
        else {
          output.beginRun(record.label, record);
          output.addRecord(record.value);
        }
      }
    }
    this.#charge(pending, output);
  }

  /** Adds what is stored to the pending write's loan: with `ack: delivered`, once for each sink's copy. */
  #charge(pending: PendingWrite, entry: EntryWriter): void {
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

  #finish(pending: PendingWrite): void {
    pending.ids?.finish(pending.position);
    pending.queue.recycle(pending.batch as PooledBatch);
    pending.batch = undefined;
    if (!pending.answered) return this.#ingress.acks.add(pending);
    pending.queue.lend(pending, -pending.loanBytes);
    pending.queue.resumeIfFree();
    returnPendingWrite(pending);
  }
}
