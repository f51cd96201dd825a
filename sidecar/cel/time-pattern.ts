// `parseTime` and `formatTime`, with the patterns of strftime, in English.
import { CONTAINER_UNITS, SCALAR_UNITS, spend } from './budget.ts';
import { timestampOf } from './time.ts';
import { momentMsOf, offsetMsOf, UTC, zoneOf } from './time-zone.ts';

const PATTERN_CHARACTERS_MAX = 128;
const PATTERNS_CACHED_MAX = 64;
const DAY_MS = 86_400_000;
const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const SHORTHANDS: Record<string, string> = { '%F': '%Y-%m-%d', '%T': '%H:%M:%S' };

type Part =
  | 'year'
  | 'month'
  | 'day'
  | 'dayOfYear'
  | 'hour'
  | 'hour12'
  | 'pm'
  | 'minute'
  | 'second'
  | 'ms'
  | 'offsetMs'
  | 'epochMs'
  | 'weekday';

interface Directive {
  part: Part;
  /** Sticky, and of bounded length. */
  form: RegExp;
  /** NaN for what is out of range. */
  read(text: string): number;
  /** `wall` holds the zone's clock in its UTC fields. */
  print(wall: Date, offsetMs: number): string;
}

const padded = (value: number, width: number, fill = '0'): string => String(value).padStart(width, fill);

function numeric(part: Part, least: number, most: number, of: (wall: Date) => number, fill = '0'): Directive {
  const width = String(most).length;
  return {
    part,
    form: new RegExp(part === 'year' ? `\\d{${width}}` : ` ?\\d{1,${width}}`, 'y'),
    read: (text) => (Number(text) >= least && Number(text) <= most ? Number(text) : Number.NaN),
    print: (wall) => padded(of(wall), width, fill),
  };
}

function named(part: Part, names: string[], letters: number, of: (wall: Date) => number): Directive {
  const short = names.map((name) => name.slice(0, 3).toLowerCase());
  return {
    part,
    form: new RegExp([...names, ...short].join('|'), 'iy'),
    read: (text) => short.indexOf(text.slice(0, 3).toLowerCase()) + 1,
    print: (wall) => names[of(wall)].slice(0, letters),
  };
}

function fraction(digits: number): Directive {
  return {
    part: 'ms',
    form: /\d{1,9}/y,
    read: (text) => Number(text.padEnd(3, '0').slice(0, 3)),
    print: (wall) => padded(wall.getUTCMilliseconds(), 3).padEnd(digits, '0'),
  };
}

function offset(separator: string): Directive {
  return {
    part: 'offsetMs',
    form: /Z|UTC|GMT|[+-]\d\d(?::?\d\d)?/iy,
    read: (text) => offsetMsOf(text) ?? Number.NaN,
    print(_wall, offsetMs) {
      const minutes = Math.floor(Math.abs(offsetMs) / 60_000);
      return `${offsetMs < 0 ? '-' : '+'}${padded(Math.floor(minutes / 60), 2)}${separator}${padded(minutes % 60, 2)}`;
    },
  };
}

/** `Date.UTC` would take the years below 100 for the 1900s. */
const midnightOf = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month - 1, day);
const dayOfYear = (wall: Date): number =>
  Math.floor((wall.getTime() - midnightOf(wall.getUTCFullYear(), 1, 0)) / DAY_MS);

const DIRECTIVES: Record<string, Directive | undefined> = {
  '%Y': numeric('year', 1, 9999, (wall) => wall.getUTCFullYear()),
  '%y': {
    ...numeric('year', 0, 99, (wall) => wall.getUTCFullYear() % 100),
    read: (text) => Number(text) + (Number(text) < 69 ? 2000 : 1900),
  },
  '%m': numeric('month', 1, 12, (wall) => wall.getUTCMonth() + 1),
  '%b': named('month', MONTHS, 3, (wall) => wall.getUTCMonth()),
  '%B': named('month', MONTHS, Infinity, (wall) => wall.getUTCMonth()),
  '%d': numeric('day', 1, 31, (wall) => wall.getUTCDate()),
  '%e': numeric('day', 1, 31, (wall) => wall.getUTCDate(), ' '),
  '%j': numeric('dayOfYear', 1, 366, dayOfYear),
  '%a': named('weekday', DAYS, 3, (wall) => wall.getUTCDay()),
  '%A': named('weekday', DAYS, Infinity, (wall) => wall.getUTCDay()),
  '%H': numeric('hour', 0, 23, (wall) => wall.getUTCHours()),
  '%I': numeric('hour12', 1, 12, (wall) => wall.getUTCHours() % 12 || 12),
  '%p': named('pm', ['AM', 'PM'], 2, (wall) => Math.floor(wall.getUTCHours() / 12)),
  '%M': numeric('minute', 0, 59, (wall) => wall.getUTCMinutes()),
  '%S': numeric('second', 0, 60, (wall) => wall.getUTCSeconds()),
  '%L': fraction(3),
  '%f': fraction(6),
  '%z': offset(''),
  '%:z': offset(':'),
  '%s': {
    part: 'epochMs',
    form: /-?\d{1,12}/y,
    read: (text) => 1000 * Number(text),
    print: (wall, offsetMs) => String(Math.floor((wall.getTime() - offsetMs) / 1000)),
  },
};

type Token = Directive | string;
const compiled = new Map<string, Token[]>();

function tokensOf(pattern: string): Token[] {
  if (pattern.length > PATTERN_CHARACTERS_MAX)
    throw new Error(`a time pattern may have at most ${PATTERN_CHARACTERS_MAX} characters`);
  let tokens = compiled.get(pattern);
  if (!tokens) {
    tokens = (pattern.match(/%:?.?|[^%]/gs) ?? []).flatMap((token): Token[] => {
      if (token === '%%' || !token.startsWith('%')) return [token[0]];
      if (SHORTHANDS[token]) return tokensOf(SHORTHANDS[token]);
      const directive = DIRECTIVES[token];
      if (!directive) throw new Error(`a time pattern has no ${token}`);
      return [directive];
    });
    if (compiled.size >= PATTERNS_CACHED_MAX) compiled.clear();
    compiled.set(pattern, tokens);
  }
  return tokens;
}

/** Throws for a pattern that `parseTime`, or else `formatTime`, could never use. */
export function checkTimePattern(pattern: string, isParsed: boolean): Token[] {
  const tokens = tokensOf(pattern);
  spend(CONTAINER_UNITS + SCALAR_UNITS * tokens.length);
  const has = (part: Part): boolean =>
    tokens.some((token) => typeof token !== 'string' && token.part === part);
  if (!tokens.some((token) => typeof token !== 'string'))
    throw new Error('a time pattern is written as for strftime, such as "%Y-%m-%d %H:%M:%S"');
  if (isParsed && !has('year') && !has('epochMs'))
    throw new Error(
      'parseTime() needs a year: put formatTime(receivedAt, "%Y ") before the text, and "%Y " before the pattern',
    );
  if (isParsed && has('hour12') !== has('pm')) throw new Error('parseTime() needs %I and %p together');
  return tokens;
}

/** An offset in the text overrides `zoneName`. */
export function parseTime(text: string, pattern: string, zoneName?: string): Date {
  const parts: Partial<Record<Part, number>> = {};
  let at = 0;
  const mismatch = (): Error =>
    new Error(`parseTime(): the text does not fit ${JSON.stringify(pattern)} at character ${at + 1}`);
  for (const token of checkTimePattern(pattern, true)) {
    if (typeof token === 'string') {
      if (text[at] !== token) throw mismatch();
      at++;
      continue;
    }
    token.form.lastIndex = at;
    const found = token.form.exec(text)?.[0];
    parts[token.part] = found === undefined ? Number.NaN : token.read(found);
    if (Number.isNaN(parts[token.part])) throw mismatch();
    at = token.form.lastIndex;
  }
  if (at < text.length) throw mismatch();

  const { year = 1970, month = 1, day = 1, hour12, minute = 0, second = 0, ms = 0 } = parts;
  const midnight = new Date(midnightOf(year, parts.dayOfYear ? 1 : month, parts.dayOfYear ?? day));
  const isRealDay = parts.dayOfYear ? midnight.getUTCFullYear() === year : midnight.getUTCDate() === day;
  const hour = hour12 === undefined ? (parts.hour ?? 0) : (hour12 % 12) + (parts.pm === 2 ? 12 : 0);
  const wallMs = midnight.getTime() + ((hour * 60 + minute) * 60 + second) * 1000 + ms;
  const zone = zoneName === undefined ? UTC : zoneOf(zoneName);
  let momentMs = parts.offsetMs === undefined ? momentMsOf(wallMs, zone) : wallMs - parts.offsetMs;
  if (parts.epochMs !== undefined) momentMs = parts.epochMs + ms;
  const timestamp = isRealDay ? timestampOf(momentMs) : undefined;
  if (!timestamp) throw new Error('parseTime(): there is no such day');
  return timestamp;
}

export function formatTime(time: Date, pattern: string, zoneName?: string): string {
  const offsetMs = zoneName === undefined ? 0 : zoneOf(zoneName)(time.getTime());
  const wall = new Date(time.getTime() + offsetMs);
  return checkTimePattern(pattern, false)
    .map((token) => (typeof token === 'string' ? token : token.print(wall, offsetMs)))
    .join('');
}
