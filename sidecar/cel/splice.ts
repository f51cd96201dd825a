// A `map` that only removes and sets top-level fields, done on the record's bytes. It gives the bytes,
// and spends the units, that reading the record, changing the Map and printing it would.
import { copyBytes, matchesBytes } from '../base/bytes.ts';
import { CONTAINER_UNITS, refund, SCALAR_UNITS, spend, textUnits, unitsSpent } from './budget.ts';
import type { Document } from './document.ts';
import { printJson, readJson } from './json.ts';
import { MEMBER_LAYOUT, MEMBERS_INDEXED_MAX, nameHashOf, wordsOf } from './members.ts';

const { MEMBER_NUMBERS, NAME_END, NAME_START, PRINT_UNITS_SHIFT, UNITS, VALUE_END, VALUE_START } =
  MEMBER_LAYOUT;
const CHANGES_MAX = 64;
/** For all that one record's steps splice. What does not fit goes the general way. */
const OUTPUT_BYTES = 256 * 1024;
const READ_UNITS_MASK = 2 ** PRINT_UNITS_SHIFT - 1;
const WORD_COPY_BYTES_MAX = 400;
const COMMA = 0x2c;
const COLON = 0x3a;

const output = Buffer.allocUnsafeSlow(OUTPUT_BYTES);
const outputWords = new DataView(output.buffer);
let outputLength = 0;
const memberHashes = new Int32Array(MEMBERS_INDEXED_MAX);

/** Call it between records: every `SplicedJson` so far is overwritten from now on. */
export function reuseSplicedBytes(): void {
  outputLength = 0;
}

/** A result that is already printed. */
export class SplicedJson {
  readonly bytes: Buffer = output;
  readonly start: number;
  readonly end: number;

  constructor(start: number, end: number) {
    this.start = start;
    this.end = end;
  }
}

/** One call of `without`, `remove`, `merge` or `set`, with its arguments. */
export interface Edit {
  method: string;
  values: unknown[];
}

/** What all the edits do to one name. */
interface Change {
  /** As JSON, without its quotes. */
  name: Buffer;
  hash: number;
  /** It was removed at some point, so it has lost its place among the record's own. */
  wasRemoved: boolean;
  value: unknown;
  /** `,"name":value`, if it is there in the end. */
  printed: Buffer | undefined;
  printUnits: number;
  /** Of the record at hand. */
  isPresent: boolean;
  isWritten: boolean;
}

interface Call {
  changes: Change[];
  sets: boolean;
  /** Apart from what the size of the map adds. */
  units: number;
  /** `remove` does nothing to a map that lacks the name. */
  needsName: boolean;
}

/** What a call would have paid for the text among its arguments. */
function argumentUnits(values: unknown[]): number {
  const unitsOf = (value: unknown): number =>
    typeof value === 'string' || value instanceof Uint8Array ? textUnits(value.length) : 0;
  return values.reduce((sum: number, value) => sum + unitsOf(value), 0);
}

/** The names that an edit touches, each with its new value or none. Undefined if it is no top-level edit. */
function entriesOf({ method, values: [first, second] }: Edit): [unknown, unknown][] | undefined {
  if (method === 'merge') return first instanceof Map && first.size <= CHANGES_MAX ? [...first] : undefined;
  if (method === 'without')
    return Array.isArray(first) && first.length <= CHANGES_MAX
      ? first.map((name) => [name, undefined])
      : undefined;
  if (Array.isArray(first)) return first.length === 1 ? [[first[0], second]] : undefined;
  return typeof first === 'string' && first !== '' && !first.includes('.') ? [[first, second]] : undefined;
}

/** Edits in the form in which they are applied to many records. */
export class Splice {
  readonly #calls: Call[];
  /** In the order in which those that the record lacks are appended. */
  readonly #changes: Change[];
  readonly #argumentUnits: number;
  readonly #changedBits: number;

  private constructor(calls: Call[], changes: Change[], units: number) {
    this.#calls = calls;
    this.#changes = changes;
    this.#argumentUnits = units;
    this.#changedBits = changes.reduce((bits, { hash }) => bits | (1 << (hash >>> 25)), 0);
  }

  /** Undefined for edits that it cannot do. It spends nothing, unless it throws for what JSON cannot hold. */
  static of(edits: Edit[]): Splice | undefined {
    const changes = new Map<string, Change>();
    const calls: Call[] = [];
    for (const edit of edits) {
      const entries = entriesOf(edit);
      if (!entries) return undefined;
      const units =
        CONTAINER_UNITS +
        (edit.method === 'merge' || edit.method === 'without' ? SCALAR_UNITS * entries.length : 0);
      const call: Call = {
        changes: [],
        sets: edit.method === 'merge' || edit.method === 'set',
        units,
        needsName: edit.method === 'remove',
      };
      for (const [key, value] of entries) {
        if (typeof key !== 'string') return undefined;
        const change = changes.get(key) ?? newChange(key);
        if (change.value === undefined) changes.delete(key);
        changes.set(key, change);
        change.value = value;
        change.wasRemoved ||= !call.sets;
        call.changes.push(change);
      }
      calls.push(call);
    }
    for (const [key, change] of changes) {
      if (change.value === undefined) continue;
      const before = unitsSpent();
      const object = printJson(new Map([[key, change.value]]), OUTPUT_BYTES);
      change.printUnits = unitsSpent() - before - 1;
      refund(change.printUnits + 1);
      change.printed = object.fill(COMMA, 0, 1).subarray(0, -1);
    }
    return new Splice(calls, [...changes.values()], argumentUnits(edits.flatMap(({ values }) => values)));
  }

  /** Undefined if the record must go the general way. Either way it may have spent. */
  apply(document: Document, members: number[]): SplicedJson | undefined {
    const bytes = document.source;
    const changes = this.#changes;
    const start = outputLength;
    let at = start;
    let readUnits = CONTAINER_UNITS;
    let printUnits = 1;
    // The members that are copied in one piece. Each goes with a comma before it.
    let runStart = 0;
    let runEnd = -2;
    // Five bits of each name's hash choose a bit here, which spares most comparisons.
    let seenBits = 0;
    const changedBits = this.#changedBits;
    for (let index = 0; index < changes.length; index++)
      changes[index].isPresent = changes[index].isWritten = false;

    for (let slot = 0, count = 0; slot < members.length; slot += MEMBER_NUMBERS, count++) {
      const nameStart = members[slot + NAME_START];
      const nameEnd = members[slot + NAME_END];
      const units = members[slot + UNITS];
      // An escape may spell the name of another member, or of a change.
      if (units < 0 && bytes.subarray(nameStart, nameEnd).includes(0x5c)) return undefined;
      const hash = nameHashOf(bytes, nameStart, nameEnd);
      const bit = 1 << (hash >>> 25);
      memberHashes[count] = hash;
      if ((seenBits & bit) !== 0 && repeatsName(bytes, members, count)) return undefined;
      seenBits |= bit;
      const change =
        (changedBits & bit) === 0 ? undefined : findChange(changes, hash, bytes, nameStart, nameEnd);
      const valueStart = members[slot + VALUE_START];
      const valueEnd = members[slot + VALUE_END];
      const isCopied = !change && units >= 0 && valueStart === nameEnd + 2;
      if (units >= 0) readUnits += units & READ_UNITS_MASK;
      if (units >= 0 && !change) printUnits += units >>> PRINT_UNITS_SHIFT;
      if (isCopied && nameStart === runEnd + 2) {
        runEnd = valueEnd;
        continue;
      }
      if (runEnd >= 0) at = appendMembers(at, bytes, runStart, runEnd);
      runEnd = -2;
      if (isCopied) {
        runStart = nameStart - 1;
        runEnd = valueEnd;
        continue;
      }
      let value: unknown;
      if (units < 0) {
        const before = unitsSpent();
        value = readJson(bytes, valueStart, valueEnd);
        readUnits += unitsSpent() - before;
        refund(unitsSpent() - before);
      }
      if (change) {
        change.isPresent = true;
        if (change.wasRemoved || !change.printed) continue;
        change.isWritten = true;
        at = append(at, COMMA, change.printed, 1, change.printed.length);
      } else if (units >= 0) {
        at = append(append(at, COMMA, bytes, nameStart - 1, nameEnd + 1), COLON, bytes, valueStart, valueEnd);
      } else {
        const member = printJson(
          new Map([[bytes.toString('utf8', nameStart, nameEnd), value]]),
          OUTPUT_BYTES,
        );
        refund(1);
        at = append(at, COMMA, member, 1, member.length - 1);
      }
    }
    if (runEnd >= 0) at = appendMembers(at, bytes, runStart, runEnd);
    for (let index = 0; index < changes.length; index++) {
      const { printed, isWritten, printUnits: units } = changes[index];
      if (printed && !isWritten) at = append(at, COMMA, printed, 1, printed.length);
      printUnits += units;
    }
    if (at === start) at++;
    if (at >= OUTPUT_BYTES) return undefined;
    output[start] = 0x7b;
    output[at++] = 0x7d;
    spend((document.isRead ? 0 : readUnits) + this.#callUnits(members.length / MEMBER_NUMBERS) + printUnits);
    outputLength = at;
    return new SplicedJson(start, at);
  }

  #callUnits(memberCount: number): number {
    let size = memberCount;
    let total = this.#argumentUnits;
    for (const { changes, sets, units, needsName } of this.#calls) {
      if (!needsName || changes[0].isPresent) total += units + SCALAR_UNITS * size;
      for (const change of changes) {
        if (change.isPresent !== sets) size += sets ? 1 : -1;
        change.isPresent = sets;
      }
    }
    return total;
  }
}

function newChange(key: string): Change {
  const name = Buffer.from(JSON.stringify(key).slice(1, -1));
  const hash = nameHashOf(name, 0, name.length);
  return {
    name,
    hash,
    wasRemoved: false,
    value: undefined,
    printed: undefined,
    printUnits: 0,
    isPresent: false,
    isWritten: false,
  };
}

/** Whether the member at `place` has the name of an earlier one. */
function repeatsName(bytes: Buffer, members: number[], place: number): boolean {
  for (let earlier = 0; earlier < place; earlier++) {
    if (memberHashes[earlier] !== memberHashes[place]) continue;
    const start = members[place * MEMBER_NUMBERS + NAME_START];
    const end = members[place * MEMBER_NUMBERS + NAME_END];
    const shift = members[earlier * MEMBER_NUMBERS + NAME_START] - start;
    let at = start;
    while (at < end && bytes[at] === bytes[at + shift]) at++;
    if (at === end && members[earlier * MEMBER_NUMBERS + NAME_END] === end + shift) return true;
  }
  return false;
}

function findChange(
  changes: Change[],
  hash: number,
  bytes: Buffer,
  start: number,
  end: number,
): Change | undefined {
  for (let index = 0; index < changes.length; index++) {
    const change = changes[index];
    if (change.hash === hash && change.name.length === end - start && matchesBytes(bytes, start, change.name))
      return change;
  }
  return undefined;
}

/** Writes one byte and a range, if they fit, and returns where they end or would. */
function append(at: number, first: number, source: Buffer, start: number, end: number): number {
  const next = at + 1 + end - start;
  if (next > OUTPUT_BYTES) return next;
  output[at] = first;
  copyBytes(source, start, end, output, at + 1);
  return next;
}

/** As `append` with a comma. For a few hundred bytes, copying words here is quicker than a call into Node. */
function appendMembers(at: number, source: Buffer, start: number, end: number): number {
  const length = end - start;
  const next = at + 1 + length;
  if (length < 4 || length > WORD_COPY_BYTES_MAX || next > OUTPUT_BYTES)
    return append(at, COMMA, source, start, end);
  const words = wordsOf(source);
  const shift = at + 1 - start;
  output[at] = COMMA;
  for (let from = start; from < end - 4; from += 4)
    outputWords.setInt32(from + shift, words.getInt32(from, true), true);
  outputWords.setInt32(next - 4, words.getInt32(end - 4, true), true);
  return next;
}
