// Regular expressions, by RE2: the syntax that CEL specifies, in time linear in the text.
import { createRequire } from 'node:module';
import type * as Re2 from '@bufbuild/re2';
import { Optional } from '@marcbachmann/cel-js';
import { SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { choicesOf, Search } from './captures.ts';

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
  #choices: ReturnType<typeof choicesOf> | undefined;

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

  /** The named groups of the first match, without those that took no part. Empty if nothing matches. */
  capture(text: string): Map<string, string> {
    const names = this.#compiled.namedGroups();
    if (names.size === 0) throw new Error('capture() needs a named group, such as (?P<status>\\d+)');
    const search = this.#search(text);
    const groups = new Map<string, string>();
    spend(SCALAR_UNITS * names.size);
    for (const [name, index] of search.next() ? names : []) {
      const group = search.group(index);
      if (group !== undefined) groups.set(name, group);
    }
    return groups;
  }

  /** Of each match its first group, or all of it if the pattern has none. */
  extract(text: string, countMax: number): string[] {
    const search = this.#search(text);
    const found: string[] = [];
    while (found.length < countMax && search.next()) {
      spend(SCALAR_UNITS);
      found.push(search.group(Math.min(1, this.#compiled.groupCount())) ?? '');
    }
    return found;
  }

  /** In the replacement, `$1` and `${name}` stand for groups, and `$$` for a dollar sign. */
  replace(text: string, replacement: string): string {
    spend(replacement.length);
    const parts = replacement.split(/\$(\$|\d+|\{\w+\})/).map((part, index) => {
      if (index % 2 === 0 || part === '$') return part;
      const name = part.replace(/[{}]/g, '');
      const group = /^\d+$/.test(name) ? Number(name) : this.#compiled.namedGroups().get(name);
      if (group !== undefined && group <= this.#compiled.groupCount()) return group;
      throw new Error(`the regular expression has no group $${part}`);
    });
    const search = this.#search(text);
    const pieces: string[] = [];
    let copied = 0;
    for (; search.next(); copied = search.bounds[1]) {
      spend(SCALAR_UNITS + parts.length);
      pieces.push(text.slice(copied, search.bounds[0]));
      for (const part of parts) {
        const piece = typeof part === 'string' ? part : (search.group(part) ?? '');
        spendOnText(piece.length);
        pieces.push(piece);
      }
    }
    spendOnText(text.length);
    return pieces.join('') + text.slice(copied);
  }

  #search(text: string): Search {
    const { prog } = this.#compiled.re2();
    this.#choices ??= choicesOf(prog);
    return new Search(prog, this.#choices, this.#compiled.groupCount(), text);
  }
}

type RegexFunction = (regex: Regex, text: string, replacement: string) => unknown;

/** The methods of a string whose first argument is a pattern. */
export const REGEX_FUNCTIONS: ReadonlyMap<string, RegexFunction> = new Map<string, RegexFunction>([
  ['matches', (regex, text) => regex.test(text)],
  ['capture', (regex, text) => regex.capture(text)],
  ['extract', (regex, text) => optionalOf(regex.extract(text, 1)[0])],
  ['extractAll', (regex, text) => regex.extract(text, Infinity)],
  ['replaceRegex', (regex, text, replacement) => regex.replace(text, replacement)],
]);

function optionalOf(text: string | undefined): Optional {
  return text === undefined ? Optional.none() : Optional.of(text);
}
