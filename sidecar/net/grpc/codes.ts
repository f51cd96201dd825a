// gRPC's status codes for HTTP's, as numbers, so that OTLP/HTTP need not load the gRPC library.

const INTERNAL = 13;
const INVALID_ARGUMENT = 3;
const CODES: Record<number, number | undefined> = {
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  405: 12, // UNIMPLEMENTED
  408: 4, // DEADLINE_EXCEEDED
  413: 8, // RESOURCE_EXHAUSTED
  415: 12, // UNIMPLEMENTED
  429: 14, // UNAVAILABLE, so that callers have one code to retry
  501: 12,
  503: 14,
};

export function codeOfHttpStatus(status: number): number {
  return CODES[status] ?? (status < 500 ? INVALID_ARGUMENT : INTERNAL);
}
