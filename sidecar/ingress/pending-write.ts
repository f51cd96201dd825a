import type { Label } from '../record/entry.ts';
import type { PooledBatch, QueueInlet } from './connection-queue.ts';
import type { Refusal } from '../flow/refusal.ts';

const IDLE_TICKETS_MAX = 8192;

/** A pushed batch's commit token and loan, from the queue to its ack. It outlives the batch's buffer. */
export class Ticket {
  inlet!: QueueInlet<unknown>;
  token: unknown;
  batch: PooledBatch | undefined;
  loanBytes = 0;
  recordCount = 0;
  payloadBytes = 0;
  /** The room that it needs in a claim; -1 until the drainer has prepared it. */
  roomBytes = -1;
  position = -1;
  endPosition = 0;
  refusal: Refusal | undefined;
  /** Its caller has been refused, and it is only still to be written. */
  answered = false;
  /** For `ack: delivered`: what was stored, and when to stop waiting. */
  labels: Label[] | undefined;
  deadlineMs = 0;
  /** Only with `detailedMetrics`. */
  queuedAtMs = 0;
  next: Ticket | undefined;
}

/** First in, first out, linked through the tickets so that nothing is allocated. */
export class TicketQueue {
  first: Ticket | undefined;
  length = 0;
  #last: Ticket | undefined;

  push(ticket: Ticket): void {
    ticket.next = undefined;
    if (this.#last) this.#last.next = ticket;
    else this.first = ticket;
    this.#last = ticket;
    this.length++;
  }

  shift(): Ticket | undefined {
    const ticket = this.first;
    if (!ticket) return undefined;
    this.first = ticket.next;
    if (!this.first) this.#last = undefined;
    this.length--;
    return ticket;
  }
}

/** Last in, first out, so that the next ticket is one that the processor still has in its cache. */
const idle: Ticket[] = [];

export function takeTicket(): Ticket {
  return idle.pop() ?? new Ticket();
}

export function returnTicket(ticket: Ticket): void {
  ticket.token = ticket.refusal = ticket.labels = ticket.next = undefined;
  // An idle ticket must not keep a closed connection alive.
  ticket.inlet = undefined as never;
  ticket.roomBytes = ticket.position = -1;
  ticket.answered = false;
  if (idle.length < IDLE_TICKETS_MAX) idle.push(ticket);
}
