import { Metadata, type ServerInterceptingCallInterface, status } from '@grpc/grpc-js';
import { type Refusal, refusal } from '../../flow/refusal.ts';
import { encodeStatus, STATUS_DETAILS } from '../../codec/protobuf/status.ts';
import type { Verdict } from '../../net/auth/tokens.ts';
import { Problem } from '../../codec/problem.ts';
import { codeOfHttpStatus } from '../../net/grpc/codes.ts';

export type CallStatus = Parameters<ServerInterceptingCallInterface['sendStatus']>[0];

export const OK: CallStatus = { code: status.OK, details: 'OK' };

const REASONS: Record<number, string | undefined> = {
  401: 'unauthorized',
  403: 'forbidden',
  408: 'timeout',
  413: 'tooLarge',
};

/** Whatever is worth a retry is UNAVAILABLE, and says when, both as OTLP and as gRPC's retry policy read it. */
export function statusOf(cause: Problem | Refusal): CallStatus {
  if (cause instanceof Problem) {
    const metadata = Metadata.fromHttp2Headers(cause.headers ?? {});
    return { code: codeOfHttpStatus(cause.status), details: cause.message, metadata };
  }
  if (cause.code === 'tooLarge') return { code: status.RESOURCE_EXHAUSTED, details: cause.message };
  const metadata = new Metadata();
  metadata.set(STATUS_DETAILS, encodeStatus(status.UNAVAILABLE, cause.message, cause.retryAfterSeconds));
  metadata.set('grpc-retry-pushback-ms', String(Math.ceil(1000 * cause.retryAfterSeconds)));
  return { code: status.UNAVAILABLE, details: cause.message, metadata };
}

export function unavailable(reason: string): CallStatus {
  return statusOf(refusal('held', reason));
}

export function denial({ denied, message }: Verdict & { message: string }): Problem {
  return new Problem(denied === 'forbidden' ? 403 : 401, message);
}

/** The label that counts it in `weir_source_refusals_total`. */
export function reasonOf(problem: Problem): string {
  return REASONS[problem.status] ?? 'badRequest';
}
