import type { Label } from '../record/entry.ts';
import type { QueueInlet } from './connection-queue.ts';
import { type Refusal, refusal } from '../flow/refusal.ts';
import { type Ticket, TicketQueue } from './pending-write.ts';

const NOT_DELIVERED = refusal(
  'timeout',
  'the sinks did not take the request in time; it is stored, so a retry may be delivered twice',
);

/** What the sinks have taken. */
export interface SinkProgress {
  copiesOf(label: Label): number;
  isDelivered(labels: readonly Label[], position: number): boolean;
}

/** Holds each written ticket until its ack level is met. Tickets come in log order, and leave in it. */
export class Acks {
  readonly #buffered = new TicketQueue();
  readonly #durable = new TicketQueue();
  /** Each waits for the sinks on its own, so that a topic with a dead sink holds up no other. */
  readonly #undelivered = new Set<QueueInlet<unknown>>();
  readonly #sinks: SinkProgress;
  readonly #now: () => number;

  constructor(sinks: SinkProgress, now: () => number) {
    this.#sinks = sinks;
    this.#now = now;
  }

  get waitsForBuffered(): boolean {
    return this.#buffered.length > 0;
  }

  add(ticket: Ticket): void {
    (ticket.inlet.intake.options.ack === 'buffered' ? this.#buffered : this.#durable).push(ticket);
  }

  reachBuffered(position: number): void {
    const queue = this.#buffered;
    while (queue.first && queue.first.endPosition <= position) settle(queue.shift() as Ticket);
  }

  reachDurable(position: number): void {
    const queue = this.#durable;
    while (queue.first && queue.first.endPosition <= position) {
      const ticket = queue.shift() as Ticket;
      if (ticket.inlet.intake.options.ack === 'delivered') this.#awaitDelivery(ticket);
      else settle(ticket);
    }
  }

  /** Settles what the sinks have taken, and refuses callers that have waited too long. */
  checkDelivered(nowMs: number = this.#now()): void {
    for (const inlet of this.#undelivered) this.#checkInlet(inlet, nowMs);
  }

  /** Tells waiting callers that the log cannot be written. Other sources wait until it can. */
  refuseWaiting(refused: Refusal): void {
    for (const queue of [this.#buffered, this.#durable]) {
      for (let count = queue.length; count > 0; count--) {
        const ticket = queue.shift() as Ticket;
        if (ticket.inlet.intake.options.timeoutMs === undefined) {
          queue.push(ticket);
          continue;
        }
        ticket.refusal = refused;
        // Behind its connection's earlier tickets, to keep their order.
        if (ticket.inlet.undelivered?.first) this.#awaitDelivery(ticket);
        else settle(ticket);
      }
    }
  }

  #awaitDelivery(ticket: Ticket): void {
    const inlet = ticket.inlet;
    const nowMs = this.#now();
    ticket.deadlineMs = nowMs + (inlet.intake.options.timeoutMs ?? Infinity);
    inlet.undelivered ??= new TicketQueue();
    inlet.undelivered.push(ticket);
    this.#undelivered.add(inlet);
    this.#checkInlet(inlet, nowMs);
  }

  #checkInlet(inlet: QueueInlet<unknown>, nowMs: number): void {
    const queue = inlet.undelivered as TicketQueue;
    for (let ticket = queue.first; ticket; ticket = queue.first) {
      if (!ticket.refusal && ticket.labels && !this.#sinks.isDelivered(ticket.labels, ticket.endPosition)) {
        if (nowMs < ticket.deadlineMs) return;
        ticket.refusal = NOT_DELIVERED;
      }
      settle(queue.shift() as Ticket);
    }
    this.#undelivered.delete(inlet);
  }
}

function settle(ticket: Ticket): void {
  ticket.inlet.settle(ticket);
}
