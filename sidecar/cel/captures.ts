// The RE2 library says only whether a pattern matches. This runs its compiled program to find where.
// It backtracks, but never tries a choice twice at one place in the text, so its time is linear too.
import type * as Re2 from '@bufbuild/re2';
import { CONTAINER_UNITS, spend, spendOnText } from './budget.ts';

type Program = ReturnType<Re2.RE2JS['re2']>['prog'];

// The library's instructions and assertions, which it does not export. Its version is pinned.
const ALTERNATE = 1;
const ALTERNATE_MATCH = 2;
const CAPTURE = 3;
const ASSERT = 4;
const FAIL = 5;
const MATCH = 6;
const NOTHING = 7;
const LINE_START = 1;
const LINE_END = 2;
const TEXT_START = 4;
const TEXT_END = 8;
const WORD_BOUNDARY = 16;
const NO_WORD_BOUNDARY = 32;

const STEPS_PER_UNIT = 2;
const STEPS_PER_PAYMENT = 4096;
const NEWLINE = 0x0a;

function isWord(code: number): boolean {
  return (code >= 0x30 && code <= 0x39) || code === 0x5f || ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a);
}

function assertionsAt(text: string, at: number): number {
  const [before, after] = [text.charCodeAt(at - 1), text.charCodeAt(at)];
  let holding = isWord(before) === isWord(after) ? NO_WORD_BOUNDARY : WORD_BOUNDARY;
  if (at === 0) holding |= TEXT_START | LINE_START;
  else if (before === NEWLINE) holding |= LINE_START;
  if (at === text.length) holding |= TEXT_END | LINE_END;
  else if (after === NEWLINE) holding |= LINE_END;
  return holding;
}

/** Numbers a program's choices, for `Search`. */
export function choicesOf(program: Program): { numbers: number[]; count: number } {
  let count = 0;
  const numbers = program.inst.map(({ op }) => (op === ALTERNATE || op === ALTERNATE_MATCH ? count++ : -1));
  return { numbers, count };
}

/** The matches of one pattern in one text, from left to right. */
export class Search {
  /** After `next`: where each group starts and ends, from the whole match on; -1 if it took no part. */
  readonly bounds: number[];
  readonly #program: Program;
  readonly #choices: number[];
  readonly #text: string;
  /** A row of bits for each place in the text, and in it a bit for each choice. */
  readonly #tried: Uint8Array;
  readonly #rowBytes: number;
  /** Pairs: an instruction and a place to go on from, or the complement of a bound and its old value. */
  readonly #stack: number[] = [];
  #from = 0;
  #lastEnd = -1;
  #steps = 0;

  constructor(program: Program, choices: ReturnType<typeof choicesOf>, groups: number, text: string) {
    this.#program = program;
    this.#choices = choices.numbers;
    this.#text = text;
    this.#rowBytes = (choices.count + 7) >>> 3;
    spend(CONTAINER_UNITS + groups);
    spendOnText(this.#rowBytes * (text.length + 1));
    this.#tried = new Uint8Array(this.#rowBytes * (text.length + 1));
    this.bounds = Array.from({ length: 2 * (groups + 1) }, () => -1);
  }

  group(index: number): string | undefined {
    const [start, end] = [this.bounds[2 * index], this.bounds[2 * index + 1]];
    return start < 0 || end < 0 ? undefined : this.#text.slice(start, end);
  }

  /** As in RE2, an empty match right after another match does not count. */
  next(): boolean {
    const text = this.#text;
    const isAnchored = (this.#program.startCond() & TEXT_START) !== 0;
    let found = false;
    this.bounds.fill(-1);
    while (!found && this.#from <= (isAnchored ? 0 : text.length)) {
      const start = this.#from;
      const end = this.#matchAt(start);
      this.#from = end > start ? end : start + ((text.codePointAt(start) ?? 0) > 0xffff ? 2 : 1);
      if (end < 0) continue;
      // What was tried where the match ended did not fail, and the next match may begin there.
      this.#tried.fill(0, end * this.#rowBytes, (end + 1) * this.#rowBytes);
      this.#steps += this.bounds.length + this.#rowBytes;
      found = end !== this.#lastEnd;
      if (!found) this.bounds.fill(-1);
      [this.bounds[0], this.bounds[1], this.#lastEnd] = [start, end, end];
    }
    this.#pay();
    return found;
  }

  #pay(): void {
    spend(Math.ceil(this.#steps / STEPS_PER_UNIT));
    this.#steps = 0;
  }

  /** The end of the preferred match that begins here, or -1. */
  #matchAt(start: number): number {
    const { inst: instructions } = this.#program;
    const [text, stack, bounds, tried] = [this.#text, this.#stack, this.bounds, this.#tried];
    let depth = 0;
    let at = start;
    for (let counter = this.#program.start; ; ) {
      if (++this.#steps >= STEPS_PER_PAYMENT) this.#pay();
      const instruction = instructions[counter];
      let passes = true;
      switch (instruction.op) {
        case MATCH:
          return at;
        case ALTERNATE:
        case ALTERNATE_MATCH: {
          const choice = this.#choices[counter];
          const byte = at * this.#rowBytes + (choice >>> 3);
          passes = (tried[byte] & (1 << (choice & 7))) === 0;
          if (!passes) break;
          tried[byte] |= 1 << (choice & 7);
          stack[depth++] = instruction.arg;
          stack[depth++] = at;
          break;
        }
        case CAPTURE:
          stack[depth++] = ~instruction.arg;
          stack[depth++] = bounds[instruction.arg];
          bounds[instruction.arg] = at;
          break;
        case ASSERT:
          passes = (instruction.arg & ~assertionsAt(text, at)) === 0;
          break;
        case FAIL:
        case NOTHING:
          passes = instruction.op === NOTHING;
          break;
        default: {
          const code = text.codePointAt(at) ?? -1;
          passes = code >= 0 && instruction.matchRune(code);
          at += code > 0xffff ? 2 : 1;
        }
      }
      if (passes) {
        counter = instruction.out;
        continue;
      }
      do {
        if (depth === 0) return -1;
        at = stack[--depth];
        counter = stack[--depth];
        if (counter < 0) bounds[~counter] = at;
      } while (counter < 0);
    }
  }
}
