import type { LogRecord } from '../../record/entry.ts';

export interface Rejected {
  record: LogRecord;
  reason: string;
}

/** Resolves once they are durable. After a rejection, call it again with the same letters. */
export type WriteDeadLetters = (letters: readonly Rejected[]) => Promise<void>;
