// Operators and calls whose cost depends on the data, or whose stock version would not do for records.
import { CONTAINER_UNITS, SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { Document } from './document.ts';

const DURATION_CHARACTERS_MAX = 64;
/** Each look-up in a time zone builds a formatter. */
const TIME_ZONE_UNITS = 1000;
/** V8 searches forward for up to this many characters in linear time; otherwise it is a nested loop. */
const NEEDLE_CHARACTERS_LINEAR = 250;

function isSequence(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** An int, a uint or a double. Of all CEL's objects, only a uint has a bigint as its primitive. */
function numberOf(value: unknown): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  const primitive = value?.valueOf();
  return typeof primitive === 'bigint' ? primitive : undefined;
}

/** CEL's `==`: deep, false between types, and by value between kinds of number. */
export function equal(left: unknown, right: unknown): boolean {
  spend(1);
  if (typeof left === 'string') {
    if (typeof right !== 'string' || left.length !== right.length) return false;
    spendOnText(left.length);
    return left === right;
  }
  if (left === right) return true;
  if (left === null || right === null || typeof left === 'boolean') return false;
  const number = numberOf(left);
  if (number !== undefined) {
    // Loose, because only that compares a bigint with a double exactly.
    return number == numberOf(right);
  }
  if (Array.isArray(left)) {
    if (!Array.isArray(right) || left.length !== right.length) return false;
    return left.every((element, index) => equal(element, right[index]));
  }
  if (left instanceof Map) {
    if (!(right instanceof Map) || left.size !== right.size) return false;
    for (const [key, member] of left) if (!right.has(key) || !equal(member, right.get(key))) return false;
    return true;
  }
  if (left instanceof Uint8Array) {
    spendOnText(left.length);
    return right instanceof Uint8Array && Buffer.compare(left, right) === 0;
  }
  // Timestamps and durations.
  return left?.constructor === right?.constructor && left?.valueOf() === right?.valueOf();
}

/** Pays for an operand of `+` or of a comparison, before the result is made. */
export function spendOnOperand(value: unknown): void {
  if (isSequence(value)) spendOnText(value.length);
  else if (Array.isArray(value)) spend(SCALAR_UNITS + value.length);
}

/** Pays for a call before it is made. A method's receiver is the first of `values`. */
export function spendOnCall(name: string, values: unknown[]): void {
  const [first, second] = values;
  if (name === 'size' && typeof first !== 'string') return;
  // These two read no more of the text than the length of their argument.
  const partial = name === 'startsWith' || name === 'endsWith';
  for (let index = partial ? 1 : 0; index < values.length; index++) {
    const value = values[index];
    if (isSequence(value)) spendOnText(value.length);
  }
  if (!partial && typeof first === 'string' && typeof second === 'string') {
    const nested = name === 'lastIndexOf' || second.length > NEEDLE_CHARACTERS_LINEAR;
    if (nested) spendOnText((first.length * second.length) / 4);
  }
  if (name === 'join' && Array.isArray(first)) {
    let characters = isSequence(second) ? first.length * second.length : 0;
    for (const part of first) if (isSequence(part)) characters += part.length;
    spend(first.length);
    spendOnText(characters);
  } else if (name === 'split' && typeof first === 'string' && typeof second === 'string') {
    spend(CONTAINER_UNITS + (second === '' ? SCALAR_UNITS * first.length : 0));
    let at = second === '' ? -1 : first.indexOf(second);
    for (; at >= 0; at = first.indexOf(second, at + second.length)) spend(SCALAR_UNITS);
  } else if (name === 'duration' && typeof first === 'string' && first.length > DURATION_CHARACTERS_MAX) {
    // The library reads a duration with a regular expression that backtracks.
    throw new Error(`a duration may have at most ${DURATION_CHARACTERS_MAX} characters`);
  } else if (first instanceof Date && second !== undefined) {
    spend(TIME_ZONE_UNITS);
  }
}

/** A quotient of JSON numbers must not depend on whether the producer wrote 5 or 5.0. */
export function divideExactly(left: bigint, right: bigint): bigint | number {
  return left % right === 0n ? left / right : Number(left) / Number(right);
}

/** The library would read "" as 0, and "0b11" as 3. */
export function checkDigits(name: string, text: string): void {
  if (!/^[+-]?\d+$/.test(text)) throw new Error(`${name}() takes text of decimal digits`);
}

export function parseJsonBytes(bytes: Uint8Array): unknown {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return new Document(buffer, 0, buffer.length, true).value();
}
