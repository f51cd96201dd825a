// Decides whether the log has space for one sink's dead letters and waiting records.
//
// A record that is set aside is stored twice until the cursor passes it, and only the sink's oldest records
// can move the cursor. So later records stop first, and the oldest are judged as if the originals had gone.
import type { Cursor, LogFill } from '../flow/contracts.ts';
import { attributesBytes, type LogRecord } from '../record/entry.ts';
import type { Rejected } from './dead-letters/rejected.ts';

/** Shares of the log. The queue stops before the letters, so that its records can still be given up. */
const QUEUE_SHARE_MAX = 0.9;
const LETTERS_SHARE_MAX = 15 / 16;
/** This much may be set aside however full the log is, so that a few bad records never pin it. */
const QUEUE_SHARE_MIN = 1 / 16;
const LETTERS_SHARE_MIN = 1 / 32;
/** Space is judged before each write, so one write of the oldest letters adds about this much at most. */
const LETTERS_WRITE_SHARE_MAX = 1 / 64;
/** About what a dead letter takes beside its record and its reason. */
const LETTER_OVERHEAD_BYTES = 256;
/** A dead letter is written to the log, and copied out of it before that space is freed. */
const COPIES_OF_A_LETTER = 2;
/** Past this many, writes are counted together. */
const WRITES_MAX = 4096;

export interface SetAsideSpaceParts {
  cursor: Pick<Cursor, 'position'>;
  logFill(): LogFill;
  /** All dead letters that no sink has taken. */
  letterBytes(): number;
}

export class SetAsideSpace {
  readonly #parts: SetAsideSpaceParts;
  /** The originals of what has been set aside, until the cursor has passed them. */
  #writes: { lastPosition: number; bytes: number }[] = [];

  constructor(parts: SetAsideSpaceParts) {
    this.#parts = parts;
  }

  /** What is left for the copies of records that are not the sink's oldest. They never close the gate. */
  get laterBytesMax(): number {
    const { backlogBytes, heavyBytes, diskFreeBytes } = this.#parts.logFill();
    return Math.min(heavyBytes - backlogBytes, diskFreeBytes / COPIES_OF_A_LETTER);
  }

  /** How much of the oldest records' letters one write may add beyond that. */
  get oldestBytesMax(): number {
    return this.#parts.logFill().roomBytes * LETTERS_WRITE_SHARE_MAX;
  }

  /** Whether the sink's oldest records may become dead letters. */
  takesLetters(letters: readonly Rejected[]): boolean {
    const { roomBytes, diskFreeBytes } = this.#parts.logFill();
    if (this.#parts.letterBytes() < roomBytes * LETTERS_SHARE_MIN) return true;
    return this.#isBelow(LETTERS_SHARE_MAX) && bytesOfLetters(letters) * COPIES_OF_A_LETTER <= diskFreeBytes;
  }

  /** Whether the sink's oldest records may join this retry queue. */
  takesWaiting({ bytes, unwrittenBytes }: { bytes: number; unwrittenBytes: number }): boolean {
    const isSmall = bytes + unwrittenBytes < this.#parts.logFill().roomBytes * QUEUE_SHARE_MIN;
    return isSmall || this.#isBelow(QUEUE_SHARE_MAX, unwrittenBytes);
  }

  /** Call it once their copies are durable. */
  copied(records: readonly LogRecord[]): void {
    const { position } = this.#parts.cursor;
    const write = { lastPosition: -1, bytes: 0 };
    for (const record of records) {
      if (record.position < position) continue;
      write.lastPosition = Math.max(write.lastPosition, record.position);
      write.bytes += recordBytes(record);
    }
    const last = this.#writes.length >= WRITES_MAX ? this.#writes.pop() : undefined;
    write.lastPosition = Math.max(write.lastPosition, last?.lastPosition ?? -1);
    write.bytes += last?.bytes ?? 0;
    this.#writes = [...this.#writes, write].filter(({ lastPosition }) => lastPosition >= position);
  }

  #isBelow(share: number, comingBytes = 0): boolean {
    const { backlogBytes, roomBytes } = this.#parts.logFill();
    const { position } = this.#parts.cursor;
    let originalBytes = 0;
    for (const { lastPosition, bytes } of this.#writes) if (lastPosition >= position) originalBytes += bytes;
    return backlogBytes + comingBytes - originalBytes <= roomBytes * share;
  }
}

export function bytesOfLetters(letters: readonly Rejected[]): number {
  let bytes = 0;
  for (const { record, reason } of letters)
    bytes += LETTER_OVERHEAD_BYTES + reason.length + attributesBytes(record) + (record.value?.length ?? 0);
  return bytes;
}

/** No more than it takes in the log, where the records of a run share their key and headers. */
function recordBytes({ value }: LogRecord): number {
  return 4 + (value?.length ?? 0);
}
