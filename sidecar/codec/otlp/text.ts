// What the rest of the sidecar needs of an OTLP record: its text form, and its halves.
// Anyone may write to an otlp.* topic by the ordinary routes, so nothing here assumes a valid export.
import type { LogRecord } from '../../record/entry.ts';
import { unlessMalformed } from '../protobuf/reader.ts';
import { WireWriter } from '../protobuf/writer.ts';
import { isDeadLetter, openDeadLetter } from '../../record/dead-letter.ts';
import { jsonToProtobuf } from './from-json.ts';
import { encodingOf, type Signal, signalOfTopic } from './signal.ts';
import { sliceExport } from './slice.ts';
import { protobufToJson } from './to-json.ts';
import { validateExport } from './validate.ts';

export type { Signal };

/** The signal, if records of this topic and type are OTLP in protobuf. */
export function otlpProtobufSignal(topic: string, contentType: string): Signal | undefined {
  const signal = signalOfTopic(topic);
  return signal && encodingOf(contentType) === 'protobuf' ? signal : undefined;
}

/** As `otlpProtobufSignal`; a dead letter goes by the topic that it came from. */
export function recordProtobufSignal(record: LogRecord): Signal | undefined {
  const { label } = isDeadLetter(record.label) ? openDeadLetter(record).original : record;
  return label.space === 'topic' ? otlpProtobufSignal(label.name, record.contentType) : undefined;
}

/**
 * The export as one line of OTLP/JSON, in a view that lasts only until the next call.
 * Undefined if it is malformed, or longer than `JSON_BYTES_MAX` as JSON.
 */
export function otlpJson(signal: Signal, bytes: Buffer, start = 0, end = bytes.length): Buffer | undefined {
  return unlessMalformed(() => protobufToJson(signal, bytes, start, end));
}

/** Two exports with half of the items each, in the record's encoding. Undefined if it cannot be divided. */
export function divideOtlp(record: LogRecord): LogRecord[] | undefined {
  const { label, value } = record;
  const signal = label.space === 'topic' ? signalOfTopic(label.name) : undefined;
  const encoding = signal && encodingOf(record.contentType);
  if (!signal || !encoding || !value) return undefined;
  const converted = new WireWriter();
  const parts = unlessMalformed(() => {
    if (encoding === 'json') jsonToProtobuf(signal, value, 0, value.length, converted);
    const whole = encoding === 'json' ? converted.view() : value;
    const items = validateExport(signal, whole);
    if (items < 2) return undefined;
    const part = (first: number, last: number): LogRecord => {
      const output = new WireWriter();
      sliceExport(signal, whole, first, last, output);
      const half = output.finish();
      return { ...record, value: encoding === 'json' ? Buffer.from(protobufToJson(signal, half)) : half };
    };
    return [part(0, items >>> 1), part(items >>> 1, items)];
  });
  converted.release();
  return parts;
}
