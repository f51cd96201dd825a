// The reply to an export. It is empty on a full success.
//
//   Response       = 1 PartialSuccess
//   PartialSuccess = 1 rejected items, 2 message
import { NO_BYTES } from '../../base/bytes.ts';
import { delimitedField, integerField, unlessMalformed } from '../protobuf/reader.ts';
import { WireWriter } from '../protobuf/writer.ts';
import { isJson } from '../text/split.ts';
import type { Encoding, Signal } from './signal.ts';

/** With no items rejected, a message is only a warning. */
export interface PartialSuccess {
  rejectedItems: number;
  message: string;
}

export function encodeResponse(signal: Signal, encoding: Encoding, partial?: PartialSuccess): Buffer {
  if (encoding === 'json') {
    const partialSuccess = partial && {
      [signal.rejectedField]: String(partial.rejectedItems),
      errorMessage: partial.message,
    };
    return Buffer.from(JSON.stringify({ partialSuccess }));
  }
  if (!partial) return NO_BYTES;
  const writer = new WireWriter();
  const mark = writer.begin(1);
  return writer.unsigned(1, partial.rejectedItems).text(2, partial.message).end(mark).finish();
}

/** Undefined for a full success, and for a body that is no response at all. */
export function decodeResponse(signal: Signal, encoding: Encoding, body: Buffer): PartialSuccess | undefined {
  if (body.length === 0) return undefined;
  const partial = encoding === 'json' ? fromJson(signal, body) : unlessMalformed(() => fromProtobuf(body));
  return partial && (partial.rejectedItems > 0 || partial.message) ? partial : undefined;
}

function fromProtobuf(body: Buffer): PartialSuccess {
  const partial = delimitedField(body, 1);
  return { rejectedItems: integerField(partial, 1), message: delimitedField(partial, 2).toString() };
}

function fromJson(signal: Signal, body: Buffer): PartialSuccess | undefined {
  if (!isJson(body)) return undefined;
  const response = JSON.parse(body.toString()) as { partialSuccess?: Record<string, unknown> | null } | null;
  const { [signal.rejectedField]: rejected, errorMessage } = response?.partialSuccess ?? {};
  return {
    rejectedItems: typeof rejected === 'object' ? 0 : Number(rejected) || 0,
    message: typeof errorMessage === 'string' ? errorMessage : '',
  };
}
