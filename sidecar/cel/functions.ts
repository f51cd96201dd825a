// What Weir adds to CEL's own functions and operators.
import { Environment, type RegisteredFunctionHandler } from '@marcbachmann/cel-js';
import { CONTAINER_UNITS, SCALAR_UNITS, spend, spendOnText } from './budget.ts';
import { isHeaderMap, withoutHeaders } from './headers.ts';
import { printJson } from './json.ts';
import { equal, parseJsonBytes } from './operations.ts';
import * as parsers from './parsers.ts';
import { removePath, setPath } from './paths.ts';
import { REGEX_FUNCTIONS, Regex } from './regex.ts';
import { formatTime, parseTime } from './time-pattern.ts';
import { printDuration, timestampOfSeconds } from './time.ts';

type CelMap = Map<unknown, unknown>;

const ARITHMETIC: Record<string, (left: number, right: number) => number> = {
  '+': (left, right) => left + right,
  '-': (left, right) => left - right,
  '*': (left, right) => left * right,
  '/': (left, right) => left / right,
  '%': (left, right) => left % right,
};

const REGEX_METHODS = [
  'capture(string): map<string, string>',
  'extract(string): optional<string>',
  'extractAll(string): list<string>',
  'replaceRegex(string, string): string',
];

function replace(text: string, old: string, replacement: string): string {
  let count = old === '' ? text.length + 1 : 0;
  for (let at = old === '' ? -1 : text.indexOf(old); at >= 0; at = text.indexOf(old, at + old.length))
    count++;
  spend(count);
  spendOnText(count * replacement.length);
  return text.replaceAll(old, () => replacement);
}

function merge(base: CelMap, changes: CelMap): CelMap {
  spend(CONTAINER_UNITS + SCALAR_UNITS * (base.size + changes.size));
  return new Map([...base, ...changes]);
}

function without(base: CelMap, keys: unknown[]): CelMap {
  spend(CONTAINER_UNITS + SCALAR_UNITS * (base.size + keys.length));
  if (isHeaderMap(base)) return withoutHeaders(base, keys);
  const rest = new Map(base);
  for (const key of keys) rest.delete(key);
  return rest;
}

export function createEnvironment(): Environment {
  const environment = new Environment({ homogeneousAggregateLiterals: false, enableOptionalTypes: true });
  const define = (signature: string, handler: RegisteredFunctionHandler): void => {
    environment.registerFunction(signature, handler);
  };
  define('matches(string, string): bool', (text: string, pattern: string) => new Regex(pattern).test(text));
  for (const signature of REGEX_METHODS) {
    const apply = REGEX_FUNCTIONS.get(signature.slice(0, signature.indexOf('(')));
    define(`string.${signature}`, (text: string, pattern: string, replacement: string) =>
      apply?.(new Regex(pattern), text, replacement),
    );
  }
  define('parseJson(string): dyn', (text: string) => parseJsonBytes(Buffer.from(text)));
  define('parseJson(bytes): dyn', parseJsonBytes);
  define('parseLogfmt(string): map<string, dyn>', parsers.parseLogfmt);
  define('parseForm(string): map<string, string>', parsers.parseForm);
  define('parseFormLists(string): map<string, list<string>>', parsers.parseFormLists);
  define('parseUrl(string): map<string, dyn>', parsers.parseUrl);
  define('urlDecode(string): string', parsers.urlDecode);
  define('urlEncode(string): string', parsers.urlEncode);
  define('base64Decode(string): bytes', parsers.base64Decode);
  for (const type of ['string', 'bytes']) {
    define(`base64Encode(${type}): string`, parsers.base64Encode);
    define(`sha256(${type}): string`, parsers.sha256);
  }
  for (const zone of ['', ', string']) {
    define(`parseTime(string, string${zone}): google.protobuf.Timestamp`, parseTime);
    define(`formatTime(google.protobuf.Timestamp, string${zone}): string`, formatTime);
  }
  for (const path of ['string', 'list']) {
    define(`map.set(${path}, dyn): map`, setPath);
    define(`map.remove(${path}): map`, removePath);
  }
  define('string.replace(string, string): string', replace);
  define('map.merge(map): map', merge);
  define('map.without(list): map', without);
  define('string(map): string', (value: unknown) => printJson(value).toString());
  define('string(list): string', (value: unknown) => printJson(value).toString());
  define('string(google.protobuf.Timestamp): string', (time: Date) => time.toISOString());
  define('string(google.protobuf.Duration): string', printDuration);
  define('timestamp(double): google.protobuf.Timestamp', timestampOfSeconds);
  define('int(google.protobuf.Timestamp): int', (time: Date) => BigInt(Math.floor(time.getTime() / 1000)));

  // JSON has one kind of number, and a price is 5 in one record and 5.5 in the next.
  for (const [operator, apply] of Object.entries(ARITHMETIC)) {
    const mixed = (left: number | bigint, right: number | bigint): number =>
      apply(Number(left), Number(right));
    environment.registerOperator(`int ${operator} double: double`, mixed);
    environment.registerOperator(`double ${operator} int: double`, mixed);
  }
  environment.registerOperator('int == double', equal);
  return environment.registerOperator('double % double: double', ARITHMETIC['%']);
}
