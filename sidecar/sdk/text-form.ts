// Text sinks show OTLP protobuf as OTLP/JSON. The code for that is loaded with the first such record.
import type { LogRecord } from '../record/entry.ts';
import { isDeadLetter } from '../record/dead-letter.ts';
import { encodeLines, type Text } from '../codec/text/lines.ts';
import type { Sink } from './sink.ts';

const SPARES_KEPT_MS = 1000;
const SPARE_BYTES_MAX = 2 * 1024 * 1024;

let otlp: typeof import('../codec/otlp/text.ts') | undefined;

export function mayBeExport({ label, contentType }: Pick<LogRecord, 'label' | 'contentType'>): boolean {
  return label.name.startsWith('otlp.') || (isDeadLetter(label) && contentType.includes('protobuf'));
}

export async function loadOtlp(): Promise<void> {
  otlp ??= await import('../codec/otlp/text.ts');
}

/** Loads the OTLP code, if any of the records may need it, and then sends. */
export function withOtlpLoaded(send: Sink['send']): Sink['send'] {
  return (records, signal) => {
    if (otlp || !records.some(mayBeExport)) return send(records, signal);
    return loadOtlp().then(() => send(records, signal));
  };
}

/** For a record that has been through `withOtlpLoaded`. A converted value lasts only until the next call. */
export function textFormOf(record: LogRecord): LogRecord {
  const signal = mayBeExport(record) && otlp?.recordProtobufSignal(record);
  const json = signal && record.value && otlp?.otlpJson(signal, record.value);
  return json ? { ...record, value: json, contentType: 'application/json' } : record;
}

function* textFormsOf(records: readonly LogRecord[]): Iterable<LogRecord> {
  for (const record of records) yield textFormOf(record);
}

type WriteText = NonNullable<Sink['sendLines']>;

/** Encodes the records' text forms, and hands that to `write`, which is done with it once it settles. */
export function sendAsText(encode: typeof encodeLines, envelope: boolean, write: WriteText): Sink['send'] {
  // A busy sink's bodies outgrow the shared pool, and each one allocated brings a full collection nearer.
  const spares: Text[] = [];
  const releaseWhenIdle = setTimeout(() => {
    for (const text of spares.splice(0)) text.release();
  }, SPARES_KEPT_MS).unref();
  return withOtlpLoaded((records, signal) => {
    const text = encode(textFormsOf(records), envelope, spares.pop());
    return write(text.bytes, signal).finally(() => {
      if (text.bytes.length > SPARE_BYTES_MAX) return text.release();
      text.clear();
      spares.push(text);
      releaseWhenIdle.refresh();
    });
  });
}

/** The sending half of a sink that writes a line a record. */
export function lineSender(envelope: boolean, write: WriteText): Pick<Sink, 'send' | 'sendLines'> {
  return {
    send: sendAsText(encodeLines, envelope, write),
    sendLines: envelope ? undefined : write,
  };
}

/** For a record that has been through `withOtlpLoaded`. */
export function divideExport(record: LogRecord): LogRecord[] | undefined {
  return otlp?.divideOtlp(record);
}
