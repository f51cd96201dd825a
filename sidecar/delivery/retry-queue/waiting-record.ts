// What the store keeps beside a waiting record, in its run's meta:
//
//   u8 version, f64 position, u32 index, u32 attempts, f64 failingSinceMs, f64 failedAtMs, f64 failingMs,
//   f64 dueAtMs, u8 isBlamed, u16 length + the record's id, the last error
import type { LogRecord } from '../../record/entry.ts';
import { orderKeyOf } from '../order-key.ts';
import type { EncodedRecord, RecordStore, StoredRecord } from '../store.ts';

const VERSION = 1;
const FIXED_BYTES = 52;
const ERROR_CHARACTERS_MAX = 256;
const DELAY_MS_MIN = 1000;
const DELAY_MS_MAX = 3_600_000;

/** The sink's `retry`. Infinity where it sets none. */
export interface RetryLimits {
  attemptsMax: number;
  ageMsMax: number;
}

export const NO_LIMITS: RetryLimits = { attemptsMax: Infinity, ageMsMax: Infinity };

/** Times are by the wall clock. All is 0 for a record that only waits behind another. */
export interface Failures {
  /** Those that count toward `retry.maxAttempts`. */
  attempts: number;
  failingSinceMs: number;
  failedAtMs: number;
  /** The part of the time since `failingSinceMs` that counts toward `retry.maxAge`. */
  failingMs: number;
  dueAtMs: number;
  lastError: string;
  /** It got `lastError` both before and after another send passed, so that is its own fault. */
  isBlamed: boolean;
}

export const NO_FAILURES: Failures = {
  attempts: 0,
  failingSinceMs: 0,
  failedAtMs: 0,
  failingMs: 0,
  dueAtMs: 0,
  lastError: '',
  isBlamed: false,
};

export interface WaitingRecord extends EncodedRecord {
  /** With the id, position and index that it had in the log. */
  record: LogRecord;
  orderKey: number;
  failures: Failures;
}

/** After one more failure. `countedMs` and `countedAttempts` leave out what fell in an outage. */
export function afterFailure(
  before: Failures,
  failure: { atMs: number; reason: string; isBlamed: boolean; countedMs: number; countedAttempts: number },
  limits: RetryLimits,
): Failures {
  const failingSinceMs = before.failingSinceMs || failure.atMs;
  const failingMs = before.failingMs + failure.countedMs;
  const delayMs = Math.min((failure.atMs - failingSinceMs) / 2, DELAY_MS_MAX, limits.ageMsMax - failingMs);
  return {
    attempts: before.attempts + failure.countedAttempts,
    failingSinceMs,
    failedAtMs: failure.atMs,
    failingMs,
    dueAtMs: failure.atMs + Math.max(delayMs, DELAY_MS_MIN),
    lastError: failure.reason.slice(0, ERROR_CHARACTERS_MAX),
    isBlamed: failure.isBlamed,
  };
}

export function isSameError({ lastError }: Failures, reason: string): boolean {
  return lastError === reason.slice(0, ERROR_CHARACTERS_MAX);
}

/** Why the record is now a dead letter, if it has reached a limit. */
export function limitReached(
  { attempts, failingMs, lastError }: Pick<Failures, 'attempts' | 'failingMs' | 'lastError'>,
  limits: RetryLimits,
): string | undefined {
  if (attempts >= limits.attemptsMax) return `retry.maxAttempts was reached (${attempts}): ${lastError}`;
  if (failingMs < limits.ageMsMax) return undefined;
  return `retry.maxAge was reached (${Math.round(failingMs / 1000)} s): ${lastError}`;
}

/** `record.id` must be set. Without `id`, the record gets the store's next. */
export function encodeWaiting(
  store: RecordStore,
  record: LogRecord,
  failures: Failures,
  id?: number,
): WaitingRecord {
  const recordId = record.id as string;
  const idBytes = Buffer.byteLength(recordId);
  const meta = Buffer.allocUnsafe(FIXED_BYTES + idBytes + Buffer.byteLength(failures.lastError));
  let at = meta.writeUInt32LE(record.index, meta.writeDoubleLE(record.position, meta.writeUInt8(VERSION)));
  at = meta.writeDoubleLE(failures.failingSinceMs, meta.writeUInt32LE(failures.attempts, at));
  at = meta.writeDoubleLE(failures.failingMs, meta.writeDoubleLE(failures.failedAtMs, at));
  at = meta.writeUInt8(Number(failures.isBlamed), meta.writeDoubleLE(failures.dueAtMs, at));
  at = meta.writeUInt16LE(idBytes, at);
  meta.write(recordId + failures.lastError, at);
  const encoded = store.encode(record, meta, id);
  const { producer, payload, storedBytes } = encoded;
  return {
    id: encoded.id,
    producer,
    payload,
    storedBytes,
    packPosition: record.position,
    record,
    orderKey: orderKeyOf(record),
    failures,
  };
}

export function decodeWaiting({
  id,
  producer,
  payload,
  storedBytes,
  record,
  meta,
}: StoredRecord): WaitingRecord {
  if (meta[0] !== VERSION)
    throw new Error(`a waiting record has format version ${meta[0]}: run a newer Weir`);
  const errorStart = FIXED_BYTES + meta.readUInt16LE(50);
  record.position = positionOf(meta);
  record.index = meta.readUInt32LE(9);
  record.id = meta.toString('utf8', FIXED_BYTES, errorStart);
  const failures = {
    attempts: meta.readUInt32LE(13),
    failingSinceMs: meta.readDoubleLE(17),
    failedAtMs: meta.readDoubleLE(25),
    failingMs: meta.readDoubleLE(33),
    dueAtMs: meta.readDoubleLE(41),
    lastError: meta.toString('utf8', errorStart),
    isBlamed: meta[49] === 1,
  };
  return {
    id,
    producer,
    payload,
    storedBytes,
    packPosition: record.position,
    record,
    orderKey: orderKeyOf(record),
    failures,
  };
}

/** Where the record lay in the log. */
export function positionOf(meta: Buffer): number {
  return meta.readDoubleLE(1);
}
