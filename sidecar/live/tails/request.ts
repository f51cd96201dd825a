import type { EventId } from './event-id.ts';

export interface TailRequest {
  topic: string;
  from: 'start' | 'now';
  id: EventId | undefined;
  /** An id was sent, and it is none of Weir's. */
  unknownId: boolean;
}
