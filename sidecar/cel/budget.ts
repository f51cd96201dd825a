// CEL has no limit of its own on time or memory. Work is counted, not timed, so that a record gets
// the same answer on a busy machine as on an idle one. A unit is about one operator, or 16 bytes made.
import { collectGarbage } from '../base/gc.ts';

const WORK_UNITS_MAX = 5_000_000;
/** A unit holds about 16 bytes, so one record may take a sixth of the memory limit. */
const LIMIT_BYTES_PER_UNIT = 100;
export const SCALAR_UNITS = 4;
export const CONTAINER_UNITS = 16;
/** A power of two. */
export const CHARACTERS_PER_UNIT = 16;
/** What a record builds beyond this outlives minor collections, and V8 puts off a major one. */
const HEAVY_UNITS = 100_000;
const HEAVY_UNITS_PER_COLLECTION = 1_000_000;

/** One record has asked for too much, over all of its steps. */
export class LimitError extends Error {}

let spentUnits = 0;
let uncollectedUnits = 0;
let unitsMax = WORK_UNITS_MAX;
let share = { units: Infinity, onExceeded: (): void => {} };
/** The lesser of those two, so that spending is one comparison. */
let freeUnits = unitsMax;
/** Made once: `exists` and `||` swallow errors, so it may be thrown for every element of a list. */
let exhausted: LimitError | undefined;

/** Lowers this thread's budget where memory is short. */
export function fitBudget(memoryLimitBytes: number): void {
  unitsMax = Math.min(WORK_UNITS_MAX, Math.floor(memoryLimitBytes / LIMIT_BYTES_PER_UNIT));
  freeUnits = Math.min(unitsMax, share.units);
  exhausted = undefined;
}

/** Calls back for each spending that takes a record beyond this much memory, and is still within its budget. */
export function shareBudget(memoryBytes: number, onExceeded: () => void): void {
  share = { units: Math.floor(memoryBytes / LIMIT_BYTES_PER_UNIT), onExceeded };
  freeUnits = Math.min(unitsMax, share.units);
}

/** Call it between records, when what the last one built is garbage. */
export function refillBudget(): void {
  if (spentUnits > HEAVY_UNITS) uncollectedUnits += spentUnits;
  spentUnits = 0;
  if (uncollectedUnits < HEAVY_UNITS_PER_COLLECTION) return;
  uncollectedUnits = 0;
  collectGarbage('major');
}

export function spend(units: number): void {
  spentUnits += units;
  if (spentUnits <= freeUnits) return;
  if (spentUnits <= unitsMax) return share.onExceeded();
  exhausted ??= new LimitError(`it takes more than ${unitsMax} units of work`);
  throw exhausted;
}

/** Takes back units that were spent, once all that they built is garbage. */
export function refund(units: number): void {
  spentUnits -= units;
}

export function textUnits(characters: number): number {
  return Math.floor(characters / CHARACTERS_PER_UNIT);
}

export function spendOnText(characters: number): void {
  spend(textUnits(characters));
}

export function unitsSpent(): number {
  return spentUnits;
}
