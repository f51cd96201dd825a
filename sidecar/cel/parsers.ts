// The formats that logs and webhooks carry inside a string. Each is read in one pass.
import { createHash } from 'node:crypto';
import { CONTAINER_UNITS, SCALAR_UNITS, spend, spendOnText } from './budget.ts';

const FIELDS_MAX = 10_000;
/** Converting a host's name is worse than linear. */
const URL_CHARACTERS_MAX = 16_384;
const HOST_CHARACTERS_MAX = 1024;
const FIELD_UNITS = 2 * SCALAR_UNITS;
const HASH_UNITS = 64;
const LOGFMT_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\' };

function countField(name: string, count: number): void {
  if (count > FIELDS_MAX) throw new Error(`${name}() takes at most ${FIELDS_MAX} fields`);
  spend(FIELD_UNITS);
}

function unescapeLogfmt(text: string): string {
  return text.replace(/\\(?:u([\da-fA-F]{4})|(.))/gs, (whole, code?: string, letter?: string) => {
    spend(1);
    return code ? String.fromCharCode(Number.parseInt(code, 16)) : (LOGFMT_ESCAPES[letter ?? ''] ?? whole);
  });
}

/** `a=1 b="two words" c`: every value is a string, but a name that stands alone is true. */
export function parseLogfmt(text: string): Map<string, string | boolean> {
  const fields = new Map<string, string | boolean>();
  spend(CONTAINER_UNITS);
  for (let at = 0, count = 0; at < text.length; at++) {
    if (text.charCodeAt(at) <= 0x20) continue;
    countField('parseLogfmt', ++count);
    const nameStart = at;
    while (text.charCodeAt(at) > 0x20 && text[at] !== '=') at++;
    const name = text.slice(nameStart, at);
    let value: string | boolean = true;
    if (text[at] === '=' && text[at + 1] === '"') {
      const start = at + 2;
      for (at = start; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
      if (at >= text.length) throw new Error(`parseLogfmt(): the quote at character ${start} is not closed`);
      value = unescapeLogfmt(text.slice(start, at));
    } else if (text[at] === '=') {
      const start = ++at;
      while (text.charCodeAt(at) > 0x20) at++;
      value = text.slice(start, at);
    }
    if (name !== '') fields.set(name, value);
  }
  return fields;
}

/** As a browser does it: a `%` that begins no escape stays, and bytes that are not UTF-8 become U+FFFD. */
export function urlDecode(text: string): string {
  if (!text.includes('%')) return text;
  spendOnText(4 * text.length);
  return text.replace(/(?:%[\da-f]{2}){1,}/gi, (escapes) => {
    spend(SCALAR_UNITS);
    return Buffer.from(escapes.replaceAll('%', ''), 'hex').toString();
  });
}

export function urlEncode(text: string): string {
  spendOnText(9 * text.length);
  return encodeURIComponent(text.toWellFormed());
}

function* formFields(text: string): Generator<[name: string, value: string]> {
  spend(CONTAINER_UNITS);
  const decode = (part: string): string => urlDecode(part.replaceAll('+', ' '));
  for (let start = text.startsWith('?') ? 1 : 0, count = 0; start < text.length; ) {
    const found = text.indexOf('&', start);
    const field = text.slice(start, found < 0 ? text.length : found);
    start += field.length + 1;
    countField('parseForm', ++count);
    const equals = field.indexOf('=');
    if (equals >= 0) yield [decode(field.slice(0, equals)), decode(field.slice(equals + 1))];
    else if (field !== '') yield [decode(field), ''];
  }
}

/** A form or a query string. Of a repeated name, the last value. */
export function parseForm(text: string): Map<string, string> {
  return new Map(formFields(text));
}

export function parseFormLists(text: string): Map<string, string[]> {
  const lists = new Map<string, string[]>();
  for (const [name, value] of formFields(text)) {
    spend(SCALAR_UNITS);
    if (!lists.get(name)?.push(value)) lists.set(name, [value]);
  }
  return lists;
}

/** A whole URL, or the path and query that an access log holds. The path stays as it was written. */
export function parseUrl(text: string): Map<string, unknown> {
  if (text.length > URL_CHARACTERS_MAX)
    throw new Error(`parseUrl() takes at most ${URL_CHARACTERS_MAX} characters`);
  spend(4 * CONTAINER_UNITS);
  const [, origin = '', path, query = '', fragment = ''] =
    /^([a-z][a-z\d+.-]*:\/\/[^/\\?#]*)?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is.exec(text) as RegExpExecArray;
  const url = origin && origin.length <= HOST_CHARACTERS_MAX ? URL.parse(origin) : null;
  if (origin ? !url : !path.startsWith('/'))
    throw new Error('parseUrl() takes a URL such as https://example.com/a?b=c, or a path such as /a?b=c');
  const port = /:(\d+)$/.exec(origin)?.[1];
  return new Map<string, unknown>([
    ['scheme', url?.protocol.slice(0, -1) ?? ''],
    ['user', urlDecode(url?.username ?? '')],
    ['host', url?.hostname ?? ''],
    ['port', port ? BigInt(port) : null],
    ['path', path],
    ['query', parseForm(`?${query}`)],
    ['fragment', fragment],
  ]);
}

export function base64Encode(data: string | Uint8Array): string {
  spendOnText(2 * data.length);
  return Buffer.from(data).toString('base64');
}

/** Either alphabet, padded or not, in one line or several. Node alone would skip what it cannot read. */
export function base64Decode(text: string): Uint8Array {
  spendOnText(2 * text.length);
  const compact = text.replace(/[\r\n]/g, '');
  const digits = compact.length - (compact.endsWith('==') ? 2 : compact.endsWith('=') ? 1 : 0);
  const isPaddedWrongly = digits < compact.length && compact.length % 4 !== 0;
  if (/[^\w+/-]/.test(compact.slice(0, digits)) || digits % 4 === 1 || isPaddedWrongly)
    throw new Error('base64Decode() takes base64');
  return Buffer.from(compact, 'base64');
}

export function sha256(data: string | Uint8Array): string {
  spend(HASH_UNITS);
  return createHash('sha256').update(data).digest('hex');
}
