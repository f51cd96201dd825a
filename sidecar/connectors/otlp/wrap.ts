// `wrapAsLogs`: any record as an OTLP log record. A field that cannot be read as what its name says stays an attribute.
import { isUtf8 } from 'node:buffer';
import { refillBudget } from '../../cel/budget.ts';
import type { Message } from '../../cel/from-otlp.ts';
import { recordBindings } from '../../cel/record.ts';
import { parseTimestamp } from '../../cel/time.ts';
import { writeMessage } from '../../cel/to-otlp.ts';
import { otlpJson, recordProtobufSignal } from '../../codec/otlp/text.ts';
import { type MessageType, messageType } from '../../codec/otlp/types.ts';
import { WireWriter } from '../../codec/protobuf/writer.ts';
import type { LogRecord } from '../../record/entry.ts';

/** A larger record is not taken apart, since its fields could take many times its size in memory. */
const PARSED_BYTES_MAX = 256 * 1024;
const NANOS_PER_MS = 1_000_000n;
const NANOS_MAX = 2n ** 63n;

const BODY_FIELD = 5;
const STRING_FIELD = 1;
const BYTES_FIELD = 7;
const LOG_RECORD = messageType('LogRecord') as MessageType;
const RESOURCE = messageType('Resource') as MessageType;

// The names under which loggers write each thing, the likeliest first.
const BODY_NAMES = ['message', 'msg', 'short_message', 'body', 'log'];
const TIME_NAMES = ['timestamp', '@timestamp', 'time', 'ts'];
const SEVERITY_NAMES = ['severity', 'level', 'log.level', 'levelname'];
const TRACE_NAMES = ['traceId', 'trace_id'];
const SPAN_NAMES = ['spanId', 'span_id'];
const SERVICE_NAMES = ['service.name', 'appName', 'service'];
const HOST_NAMES = ['host.name', 'hostname', 'host'];

const SEVERITY_NUMBERS = new Map(
  Object.entries({
    trace: 1,
    debug: 5,
    info: 9,
    information: 9,
    informational: 9,
    notice: 10,
    warn: 13,
    warning: 13,
    err: 17,
    error: 17,
    crit: 18,
    alert: 19,
    critical: 21,
    emerg: 21,
    emergency: 21,
    fatal: 21,
    panic: 21,
  }),
);
/** Syslog's and GELF's codes, then pino's and Bunyan's. */
const SEVERITY_CODES = new Map<unknown, string>([
  ...'emerg alert crit err warning notice info debug'
    .split(' ')
    .map((name, code) => [BigInt(code), name] as const),
  ...'trace debug info warn error fatal'
    .split(' ')
    .map((name, index) => [BigInt(10 * index + 10), name] as const),
]);

/** Removes the first of these fields that `read` accepts, and gives what it read. */
function take<Value>(
  fields: Message,
  names: string[],
  read: (value: unknown) => Value | undefined,
): Value | undefined {
  for (const name of names) {
    const value = fields.has(name) ? read(fields.get(name)) : undefined;
    if (value === undefined) continue;
    fields.delete(name);
    return value;
  }
  return undefined;
}

const textOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' ? value : undefined;
const hexOf = (digits: number) => (value: unknown) =>
  typeof value === 'string' && value.length === digits && /^[\da-f]+$/i.test(value) ? value : undefined;

function nanosOfText(text: string): bigint | undefined {
  try {
    // A timestamp holds only milliseconds.
    const finer = /[.,]\d{3}(\d{1,6})/.exec(text)?.[1] ?? '';
    return BigInt(parseTimestamp(text).getTime()) * NANOS_PER_MS + BigInt(finer.padEnd(6, '0'));
  } catch {
    return undefined;
  }
}

/** Its size tells its unit. One that would lie before 1973 is no time of day, but perhaps a duration. */
function nanosOfNumber(value: number | bigint): bigint | undefined {
  const scale = [1e9, 1e6, 1e3, 1].find((each) => Number(value) * each < 1e20);
  if (!scale || !(Number(value) * scale >= 1e17)) return undefined;
  return typeof value === 'bigint'
    ? value * BigInt(scale)
    : BigInt(Math.round((value * scale) / 1000)) * 1000n;
}

function nanosOf(value: unknown): bigint | undefined {
  const isNumber = typeof value === 'number' || typeof value === 'bigint';
  const nanos = isNumber ? nanosOfNumber(value) : typeof value === 'string' ? nanosOfText(value) : undefined;
  return nanos !== undefined && nanos > 0n && nanos < NANOS_MAX ? nanos : undefined;
}

/** The dead letter of an export shows as JSON, as it does in other sinks. */
function wholeBody(record: LogRecord): Buffer | null {
  const signal = recordProtobufSignal(record);
  return (signal && record.value && otlpJson(signal, record.value)) ?? record.value;
}

/** Writes the LogRecord, and returns its resource's attributes. */
function writeLog(output: WireWriter, record: LogRecord, isParsed: boolean): Message {
  refillBudget();
  const bindings = recordBindings(record);
  const value = isParsed ? bindings.value?.value() : undefined;
  const fields: Message = value instanceof Map ? value : new Map();
  const receivedNanos = BigInt(Math.floor(record.receivedAtMs)) * NANOS_PER_MS;
  const severity = take(fields, SEVERITY_NAMES, (level) => textOf(level) ?? SEVERITY_CODES.get(level));
  const body =
    typeof value === 'string'
      ? value
      : take(fields, BODY_NAMES, (text) => (typeof text === 'string' ? text : undefined));
  const log: Message = new Map<string, unknown>([
    ['timeUnixNano', take(fields, TIME_NAMES, nanosOf) ?? receivedNanos],
    ['observedTimeUnixNano', receivedNanos],
    ['severityNumber', SEVERITY_NUMBERS.get(severity?.toLowerCase() ?? '') ?? null],
    ['severityText', severity ?? null],
    ['body', body ?? null],
    ['traceId', take(fields, TRACE_NAMES, hexOf(32)) ?? null],
    ['spanId', take(fields, SPAN_NAMES, hexOf(16)) ?? null],
    ['attributes', fields],
  ]);
  const resource = [
    ['service.name', take(fields, SERVICE_NAMES, textOf)],
    ['host.name', take(fields, HOST_NAMES, textOf)],
    [`weir.${record.label.space === 'stream' ? 'stream' : 'topic'}`, record.label.name],
  ] as const;
  if (record.key) fields.set('weir.key', bindings.key);
  if (record.headers.length > 0) fields.set('weir.headers', bindings.headers);
  writeMessage(output, LOG_RECORD, log);
  // Copied as bytes, outside the work budget, so that no record is too large to wrap.
  const whole = body === undefined ? wholeBody(record) : null;
  if (whole) {
    const mark = output.begin(BODY_FIELD);
    output.delimited(isUtf8(whole) ? STRING_FIELD : BYTES_FIELD, whole).end(mark);
  }
  return new Map(resource.filter(([, text]) => text !== undefined));
}

/** Appends one export of logs. The records of one resource stay in order. */
export function wrapAsLogs(records: readonly LogRecord[], output: WireWriter): void {
  const logs = new WireWriter();
  const groups = new Map<string, { attributes: Message; ranges: [start: number, end: number][] }>();
  for (const record of records) {
    const start = logs.length;
    let attributes: Message;
    try {
      attributes = writeLog(logs, record, (record.value?.length ?? 0) <= PARSED_BYTES_MAX);
    } catch {
      // It is not the JSON that it claims to be, or is nested deeper than OTLP allows.
      logs.length = start;
      attributes = writeLog(logs, record, false);
    }
    const name = JSON.stringify([...attributes]);
    if (!groups.has(name)) groups.set(name, { attributes, ranges: [] });
    groups.get(name)?.ranges.push([start, logs.length]);
  }
  for (const { attributes, ranges } of groups.values()) {
    refillBudget();
    const resourceLogs = output.begin(1);
    const resource = output.begin(1);
    writeMessage(output, RESOURCE, new Map([['attributes', attributes]]));
    const scopeLogs = output.end(resource).begin(2);
    for (const [start, end] of ranges) output.delimited(2, logs.bytes, start, end);
    output.end(scopeLogs).end(resourceLogs);
  }
  logs.release();
}
