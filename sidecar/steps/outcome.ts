import { formatBytes } from '../../crds/units.ts';
import { LimitError } from '../cel/budget.ts';
import type { Limits } from '../sdk/context.ts';
import type { Subject } from './subject.ts';

/**
 * What became of a record, or of one of its parts. A dead letter holds the record as it reached `step`,
 * which is where a replay resumes: the steps before it must not run twice. A `perItem` step counts `items`.
 */
export type Outcome =
  | { kind: 'kept'; subject: Subject }
  | { kind: 'dropped'; step: number; items?: number }
  | { kind: 'dead'; subject: Subject; step: number; reason: string; items?: number };

/** What a step makes of a record: something that goes on to the next step, or an end. */
export type Part = Subject | Outcome;

/** `bytes` are those of all the parts that one record has become so far. */
export function checkPartsBytes(bytes: number, { requestBytes }: Limits): void {
  if (bytes > requestBytes)
    throw new LimitError(`the parts of one record may take at most ${formatBytes(requestBytes)}`);
}
