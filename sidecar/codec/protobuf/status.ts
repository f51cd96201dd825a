// google.rpc.Status, which carries an error's details over gRPC and is OTLP/HTTP's error body:
//
//   Status    = 1 code, 2 message, 3 Any*
//   Any       = 1 type URL, 2 bytes
//   RetryInfo = 1 Duration (1 seconds, 2 nanos)
import { DELIMITED, delimitedField, integerField, unlessMalformed, WireReader } from './reader.ts';
import { WireWriter } from './writer.ts';

/** The gRPC trailer that holds a Status. */
export const STATUS_DETAILS = 'grpc-status-details-bin';
const RETRY_INFO = 'type.googleapis.com/google.rpc.RetryInfo';

export function encodeStatus(code: number, message: string, retryAfterSeconds?: number): Buffer {
  const writer = new WireWriter().unsigned(1, code).text(2, message);
  if (retryAfterSeconds !== undefined) {
    const detail = writer.begin(3);
    const retryInfo = writer.text(1, RETRY_INFO).begin(2);
    const delay = writer.begin(1);
    writer.unsigned(1, Math.ceil(retryAfterSeconds)).end(delay).end(retryInfo).end(detail);
  }
  return writer.finish();
}

export interface Status {
  message: string;
  /** Set when the server sent RetryInfo. */
  retryAfterMs?: number | undefined;
}

export function decodeStatus(bytes: Buffer): Status | undefined {
  return unlessMalformed(() => {
    const status: Status = { message: '' };
    const reader = new WireReader(bytes);
    while (reader.next(bytes.length)) {
      if (reader.is(2, DELIMITED)) status.message = reader.text();
      else if (reader.is(3, DELIMITED)) status.retryAfterMs ??= retryDelayMs(reader.payload());
    }
    return status;
  });
}

function retryDelayMs(detail: Buffer): number | undefined {
  if (delimitedField(detail, 1).toString() !== RETRY_INFO) return undefined;
  const duration = delimitedField(delimitedField(detail, 2), 1);
  return Math.max(integerField(duration, 1) * 1e3 + integerField(duration, 2) / 1e6, 0);
}
