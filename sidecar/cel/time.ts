// Timestamps and durations, where the library's own would give a wrong answer and no error.
import { Duration } from '@marcbachmann/cel-js/evaluator';

const NANOS_PER_SECOND = 1_000_000_000n;
/** CEL's range: the years 1 to 9999. */
const EARLIEST_MS = -62_135_596_800_000;
const LATEST_MS = 253_402_300_799_999;
const TIMESTAMP_PATTERN =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(?:[.,](\d{1,12}))? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

export function timestampOf(ms: number): Date | undefined {
  return ms >= EARLIEST_MS && ms <= LATEST_MS ? new Date(ms) : undefined;
}

/** `new Date` alone would guess at any text, roll 31 February into March, and use the machine's zone. */
export function parseTimestamp(text: string): Date {
  const [, day, time = '00:00:00', fraction = '', zone = 'Z'] = TIMESTAMP_PATTERN.exec(text) ?? [];
  const offset = zone.length === 1 ? 'Z' : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}`;
  const isRealDay = day !== undefined && new Date(day).getUTCDate() === Number(day.slice(-2));
  const ms = isRealDay ? Date.parse(`${day}T${time}.${fraction.padEnd(3, '0').slice(0, 3)}${offset}`) : NaN;
  const timestamp = timestampOf(ms);
  if (!timestamp) throw new Error('timestamp() takes text such as 2024-05-01T10:00:00Z');
  return timestamp;
}

export function timestampOfSeconds(seconds: number): Date {
  const timestamp = timestampOf(Math.round(seconds * 1000));
  if (!timestamp) throw new Error('timestamp() takes seconds since 1970; divide milliseconds by 1000');
  return timestamp;
}

function nanosOf(duration: Duration): bigint {
  return duration.seconds * NANOS_PER_SECOND + BigInt(duration.nanos);
}

/** The library loses a second when a fraction is negative. */
export function addDurations(left: Duration, right: Duration, sign: 1n | -1n): Duration {
  const nanos = nanosOf(left) + sign * nanosOf(right);
  return new Duration(nanos / NANOS_PER_SECOND, Number(nanos % NANOS_PER_SECOND));
}

/** The library prints -1.5s as -10.5s. */
export function printDuration(duration: Duration): string {
  const nanos = nanosOf(duration);
  const digits = String(nanos < 0n ? -nanos : nanos).padStart(10, '0');
  const fraction = digits.slice(-9).replace(/0+$/, '');
  return `${nanos < 0n ? '-' : ''}${digits.slice(0, -9)}${fraction && `.${fraction}`}s`;
}
