import type { Subject } from './subject.ts';

/**
 * What became of a record, or of one of its parts. A dead letter holds the record as it reached `step`,
 * which is where a replay resumes: the steps before it must not run twice. A `perItem` step counts `items`.
 */
export type Outcome =
  | { fate: 'kept'; subject: Subject }
  | { fate: 'dropped'; step: number; items?: number }
  | { fate: 'dead'; subject: Subject; step: number; reason: string; items?: number };

/** What a step makes of a record: something that goes on to the next step, or an end. */
export type Part = Subject | Outcome;
