import { formatBytes } from '../../crds/units.ts';
import { type Appender, LargeRequest } from '../log/appender.ts';
import { EntryReader } from '../record/entry-reader.ts';
import type { EntryWriter } from '../record/entry-writer.ts';
import { BACK_PRESSURED } from '../log/terms/term-writer.ts';
import { addDeadLetter, isDeadLetter } from '../record/dead-letter.ts';
import type { Steps } from './contracts.ts';
import type { Ingress } from './ingress.ts';
import { type PooledBatch, QUEUE_DEPTH, type QueueInlet, TICKET_BYTES } from './connection-queue.ts';
import { refusal } from '../flow/refusal.ts';
import { SubBlocks } from './sub-blocks.ts';
import { returnTicket, type Ticket, TicketQueue, takeTicket } from './pending-write.ts';

/** Observers for `detailedMetrics`, in seconds. Without them, the drainer reads no clock. */
export interface DrainTimers {
  dwell(seconds: number): void;
  round(seconds: number): void;
  copy(seconds: number): void;
}

/** A ticket that does not fit one claim, or one turn of the event loop. */
const LARGE = Infinity;

/** Moves batches from the connections' queues into the terms, a round at a time. */
export class Drainer {
  readonly counts = { rounds: 0, claims: 0, blockedPushes: 0 };
  timers: DrainTimers | undefined;
  readonly #ingress: Ingress;
  readonly #appender: Appender;
  /** Connections whose queue holds something. An empty one costs a round nothing. */
  #listed: QueueInlet<unknown>[] = [];
  #spareList: QueueInlet<unknown>[] = [];
  readonly #round = new TicketQueue();
  readonly #subBlocks = new SubBlocks();
  readonly #reader = new EntryReader();
  /** Writes the round's first ticket, when that is a large one. */
  #large: Generator<'terms full' | 'yield', void> | undefined;
  #scheduled = false;

  constructor(ingress: Ingress, appender: Appender) {
    this.#ingress = ingress;
    this.#appender = appender;
  }

  queueDepths(): { sum: number; max: number } {
    const depths = this.#listed.map((inlet) => inlet.queue.length);
    return {
      sum: depths.reduce((sum, depth) => sum + depth, 0),
      max: depths.reduce((a, b) => Math.max(a, b), 0),
    };
  }

  /** A ticket has been queued. */
  wake(ticket: Ticket): void {
    if (this.timers) ticket.queuedAtMs = performance.now();
    if (!ticket.inlet.listed) {
      ticket.inlet.listed = true;
      this.#listed.push(ticket.inlet);
    }
    this.#schedule();
  }

  /** The terms may have room again. */
  resume(): void {
    if (this.#round.length > 0) this.#schedule();
  }

  /** The log cannot be written: hands the acks every ticket that a caller waits for, to be refused. */
  giveUpWaiting(): void {
    for (const queue of [this.#round, ...this.#listed.map((inlet) => inlet.queue)]) {
      for (let count = queue.length; count > 0; count--) {
        const ticket = queue.shift() as Ticket;
        if (ticket.answered || ticket.inlet.intake.options.timeoutMs === undefined) {
          queue.push(ticket);
        } else if (ticket.roomBytes < 0) {
          this.#finish(ticket);
        } else {
          // It has its place in the log's order, and perhaps chunks in the terms, so it is still written.
          const { inlet, token, loanBytes } = ticket;
          this.#ingress.acks.add(Object.assign(takeTicket(), { inlet, token, loanBytes }));
          ticket.loanBytes = 0;
          ticket.answered = true;
          queue.push(ticket);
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
    const outcome = this.#writeRound();
    this.timers?.round((performance.now() - startMs) / 1000);
    if (outcome === 'yield' || (outcome === 'done' && this.#listed.length > 0)) this.#schedule();
    this.#ingress.afterRound();
  };

  /** Takes what each queue holds now, and no more, starting one queue further on each round. */
  #collect(): void {
    const inlets = this.#listed;
    this.#listed = this.#spareList;
    const start = this.counts.rounds++;
    for (let index = 0; index < inlets.length; index++) {
      const inlet = inlets[(start + index) % inlets.length];
      for (let count = Math.min(inlet.queue.length, QUEUE_DEPTH); count > 0; count--) {
        const ticket = inlet.queue.shift() as Ticket;
        this.timers?.dwell((performance.now() - ticket.queuedAtMs) / 1000);
        this.#round.push(ticket);
      }
      inlet.listed = inlet.queue.length > 0;
      if (inlet.listed) this.#listed.push(inlet);
      inlet.resumeIfFree();
    }
    while (inlets.length > 0) inlets.pop();
    this.#spareList = inlets;
  }

  #writeRound(): 'done' | 'terms full' | 'yield' {
    const round = this.#round;
    while (round.first) {
      let claimBytes = 0;
      let count = 0;
      for (let ticket: Ticket | undefined = round.first; ticket; ticket = ticket.next, count++) {
        if (ticket.roomBytes < 0) this.#prepare(ticket);
        if (claimBytes + ticket.roomBytes > this.#appender.claimBytesMax) break;
        claimBytes += ticket.roomBytes;
      }
      if (count > 0) {
        if (!this.#writeSmall(count, claimBytes)) return 'terms full';
        continue;
      }
      const step = this.#large?.next();
      if (step && !step.done) return step.value;
      this.#large = undefined;
      this.#finish(round.shift() as Ticket);
    }
    return 'done';
  }

  #writeSmall(count: number, claimBytes: number): boolean {
    const appender = this.#appender;
    let position = claimBytes > 0 ? appender.claim(claimBytes) : appender.terms.tailPosition;
    if (position === BACK_PRESSURED) return false;
    if (claimBytes > 0) this.counts.claims++;
    const startMs = this.timers ? performance.now() : 0;
    for (let index = 0; index < count; index++) {
      const ticket = this.#round.shift() as Ticket;
      const batch = ticket.batch as PooledBatch;
      if (batch.length > 0) {
        this.#charge(ticket, batch);
        ticket.position = position;
        position = appender.writeMessage(position, batch.bytes, 0, batch.length);
      }
      ticket.endPosition = position;
      this.#finish(ticket);
    }
    this.timers?.copy((performance.now() - startMs) / 1000);
    return true;
  }

  /** Settles what a ticket will write, in log order: its handler's last word, then the steps. */
  #prepare(ticket: Ticket): void {
    const batch = ticket.batch as PooledBatch;
    ticket.inlet.handler.sequence?.(ticket.token, batch);
    ticket.recordCount = batch.recordCount;
    ticket.payloadBytes = batch.length;
    // From here on, the loan is for what the batch becomes.
    ticket.inlet.lend(ticket, TICKET_BYTES - ticket.loanBytes);
    // A stream's entry is one operation, which is never cut and never stepped.
    const divisible = batch.label?.space === 'topic';
    const steps = divisible ? this.#stepsFor(ticket) : undefined;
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
    ticket.roomBytes = subBlocks ? LARGE : this.#appender.roomFor(batch.length);
    if (ticket.roomBytes > this.#appender.claimBytesMax)
      this.#large = this.#writeLarge(ticket, subBlocks, ready);
  }

  #stepsFor(ticket: Ticket): Steps | undefined {
    const steps = this.#ingress.steps;
    if (!steps || ticket.inlet.intake.options.skipSteps) return undefined;
    const batch = ticket.batch as PooledBatch;
    const reader = this.#reader.wrap(batch.bytes, 0, batch.length);
    while (reader.nextRun()) if (steps.appliesTo(reader.label.name)) return steps;
    return undefined;
  }

  /** Writes a batch as chunks, whole or in sub-blocks, with one commit after the last. */
  *#writeLarge(
    ticket: Ticket,
    subBlocks: SubBlocks | undefined,
    ready: boolean,
  ): Generator<'terms full' | 'yield', void> {
    const request = new LargeRequest(this.#appender);
    const block = subBlocks?.output ?? (ticket.batch as PooledBatch);
    const bytesMax = Math.max(this.#ingress.log.sizeBytes / 2, ticket.payloadBytes * 1.1);
    for (let full = ready || !subBlocks; ; ) {
      if (full) {
        if (request.writtenBytes + block.length > bytesMax) {
          const reason = `the steps make more than ${formatBytes(bytesMax)} of this request`;
          const { timeoutMs, ungated } = ticket.inlet.intake.options;
          request.abort();
          if (timeoutMs !== undefined || ungated) {
            ticket.refusal = refusal('tooLarge', reason);
            break;
          }
          // No caller can be told, and the source would bring the same records again for ever.
          this.#writeDeadLetters(ticket, block, reason);
          while (!request.add(block.bytes, block.length)) yield 'terms full';
          break;
        }
        this.#charge(ticket, block);
        while (!request.add(block.bytes, block.length)) yield 'terms full';
        block.clear();
      }
      if (!subBlocks || subBlocks.done) break;
      yield 'yield';
      // Sub-blocks grow with a very large request, since one commit can name only so many.
      const leastBytes = (16 * request.writtenBytes) / request.entriesMax;
      full = subBlocks.work(Math.max(this.#ingress.admission.budget.bytes, leastBytes));
    }
    subBlocks?.end();
    while (!request.commit()) yield 'terms full';
    ticket.position = request.position;
    ticket.endPosition = request.position < 0 ? this.#appender.terms.tailPosition : request.endPosition;
  }

  #writeDeadLetters(ticket: Ticket, output: EntryWriter, reason: string): void {
    const batch = ticket.batch as PooledBatch;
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
    this.#charge(ticket, output);
  }

  /** Adds what is stored to the ticket's loan: with `ack: delivered`, once for each sink's copy. */
  #charge(ticket: Ticket, entry: EntryWriter): void {
    let bytes = entry.length;
    if (ticket.inlet.intake.options.ack === 'delivered') {
      const labels = (ticket.labels ??= []);
      for (const reader = this.#reader.wrap(entry.bytes, 0, entry.length); reader.nextRun(); ) {
        if (!labels.includes(reader.label)) labels.push(reader.label);
        bytes += reader.runBytes * Math.max(0, this.#ingress.sinks.copiesOf(reader.label) - 1);
      }
    }
    ticket.inlet.lend(ticket, bytes);
  }

  #finish(ticket: Ticket): void {
    ticket.inlet.recycle(ticket.batch as PooledBatch);
    ticket.batch = undefined;
    if (!ticket.answered) return this.#ingress.acks.add(ticket);
    ticket.inlet.lend(ticket, -ticket.loanBytes);
    ticket.inlet.resumeIfFree();
    returnTicket(ticket);
  }
}
