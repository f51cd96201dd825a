import { OverloadError, type SendResult } from '../sdk/sink.ts';

/** Errors of the system that come before the destination has seen a record. */
const BEFORE_ANY_RECORD =
  /\b(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|EADDRNOTAVAIL|connect ETIMEDOUT|EMFILE|ENOSPC|EDQUOT|EROFS)\b/;

/** A send that was neither taken nor rejected. */
export interface Failure {
  outcome: 'failed';
  reason: string;
  /** No record can be the cause. */
  sinkFault: boolean;
  /** The sink said no, as against a time-out or a broken connection. */
  answered: boolean;
  overloaded: boolean;
  afterMs: number;
}

export function failureOf(result: SendResult & { outcome: 'retry' }): Failure {
  const { reason, afterMs, overloaded = false } = result;
  const sinkFault = result.sinkFault === true || afterMs !== undefined || BEFORE_ANY_RECORD.test(reason);
  return { outcome: 'failed', reason, sinkFault, answered: true, overloaded, afterMs: afterMs ?? 0 };
}

export function thrownFailureOf(error: unknown): Failure {
  const reason = error instanceof Error ? error.message || error.name : String(error);
  const failure = failureOf({ outcome: 'retry', reason, overloaded: error instanceof OverloadError });
  return { ...failure, answered: false };
}
