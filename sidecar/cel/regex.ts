// `matches`, by RE2: the syntax that CEL specifies, in time linear in the text.
import { createRequire } from 'node:module';
import type * as Re2 from '@bufbuild/re2';
import { spend, spendOnText } from './budget.ts';

const PATTERN_CHARACTERS_MAX = 4096;
const INSTRUCTIONS_MAX = 10_000;
/** The cost of a character grows with the program, once the text defeats RE2's cache of states. */
const INSTRUCTIONS_PER_PASS = 64;
const COMPILE_UNITS = 1000;
const COMPILE_UNITS_PER_INSTRUCTION = 16;

export class Regex {
  readonly pattern: string;
  readonly #compiled: Re2.RE2JS;
  readonly #passes: number;

  constructor(pattern: string) {
    if (pattern.length > PATTERN_CHARACTERS_MAX) {
      throw new Error(`a regular expression may have at most ${PATTERN_CHARACTERS_MAX} characters`);
    }
    spend(COMPILE_UNITS + pattern.length * COMPILE_UNITS_PER_INSTRUCTION);
    // Its Unicode tables take 6 MiB, so only a pipeline that uses it loads it.
    const { RE2JS } = createRequire(import.meta.url)('@bufbuild/re2') as typeof Re2;
    this.pattern = pattern;
    this.#compiled = RE2JS.compile(pattern);
    const instructions = this.#compiled.re2().prog.numInst();
    spend(instructions * COMPILE_UNITS_PER_INSTRUCTION);
    if (instructions > INSTRUCTIONS_MAX) throw new Error('the regular expression repeats too much');
    this.#passes = Math.ceil(instructions / INSTRUCTIONS_PER_PASS);
  }

  test(text: string): boolean {
    spendOnText(4 * text.length * this.#passes);
    return this.#compiled.test(text);
  }
}
