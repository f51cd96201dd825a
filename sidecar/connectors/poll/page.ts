// Finds the records and the next cursor in a reply.
import type { IncomingHttpHeaders } from 'node:http';
import type { PollSourceSpec } from '../../../crds/connectors/poll.ts';
import { refillBudget } from '../../cel/budget.ts';
import { Document } from '../../cel/document.ts';
import { compileExpression, type Expression } from '../../cel/expression.ts';
import { headerMap } from '../../cel/headers.ts';
import { printJson, typeName } from '../../cel/json.ts';
import { decompress, parseCodings } from '../../codec/compression/decompress.ts';
import { ByteBuffer } from '../../base/byte-buffer.ts';
import { lastFault, scanValue, skipSpace } from '../../codec/text/json-scanner.ts';
import { problemAt } from '../../codec/problem.ts';
import { hasByteOrderMark, splitJson, splitJsonLines } from '../../codec/text/split.ts';
import {
  convertToUtf8,
  detectEncoding,
  encodingNamed,
  parseMediaType,
  UTF8,
} from '../../codec/text/charset.ts';
import { fieldPaths, headerNames, membersOf, OPEN_ARRAY, OPEN_OBJECT } from './field-names.ts';
import { nextLink } from './link-header.ts';

const VARIABLES = { body: 'dyn', headers: 'map<string, string>' };
const PLAIN_PATH = /^body(\.[A-Za-z_]\w*)*$/;
const ABSENT = /^No such key|out of bounds/i;
const CURSOR_CHARACTERS_MAX = 8192;
const RECORDS_MAX = 100_000;
const MISSING = Symbol('missing');
const LF = 0x0a;
const NULL_START = 0x6e;

export interface Page {
  /** Undefined when the reply has nothing at the place that `records` names. */
  records: Buffer[] | undefined;
  next: string | undefined;
  /** Set when the reply lacks the cursor's field. It says what the reply has instead. */
  describeMissingCursor?: (() => string) | undefined;
}

/** For `weir check`. Paths are relative to the poll source's fields. */
export function pollProblems({ records, cursor }: PollSourceSpec): { path: string[]; message: string }[] {
  const expressions = [{ path: ['records'], source: records }];
  for (const field of ['next', 'nextUrl'] as const) {
    if (cursor?.[field]) expressions.push({ path: ['cursor', field], source: cursor[field] });
  }
  return expressions.flatMap(({ path, source }) => {
    try {
      compileExpression(source, { variables: VARIABLES });
      return [];
    } catch (error) {
      return [{ path, message: (error as Error).message }];
    }
  });
}

/** Undoes the reply's compression and its encoding. */
export function toUtf8(reply: Buffer, headers: IncomingHttpHeaders, bytesMax: number): Buffer {
  const codings = parseCodings(headers['content-encoding']);
  const text = codings.reduce((bytes, coding) => decompress(bytes, coding, bytesMax), reply);
  const { charset } = parseMediaType(headers['content-type'] ?? '');
  const encoding = detectEncoding(text, 0, text.length, encodingNamed(charset));
  if (encoding === UTF8) return text;
  const converted = new ByteBuffer();
  convertToUtf8(text, encoding, converted, bytesMax);
  return converted.view();
}

export class PageReader {
  readonly #records: Expression;
  /** Set when `records` only selects fields. The records are then cut out, and keep their bytes. */
  readonly #path: string[] | undefined;
  readonly #format: PollSourceSpec['format'];
  readonly #next: Expression | undefined;
  readonly #nextField: string;
  readonly #nextSource: string;
  readonly #followsLink: boolean;

  constructor({ records, cursor, format }: Pick<PollSourceSpec, 'records' | 'cursor' | 'format'>) {
    this.#records = compileExpression(records, { variables: VARIABLES });
    this.#path = PLAIN_PATH.test(records.trim()) ? records.trim().split('.').slice(1) : undefined;
    this.#format = format;
    this.#nextField = cursor?.nextUrl ? 'cursor.nextUrl' : 'cursor.next';
    this.#nextSource = cursor?.nextUrl ?? cursor?.next ?? '';
    this.#next = this.#nextSource ? compileExpression(this.#nextSource, { variables: VARIABLES }) : undefined;
    this.#followsLink = cursor?.link === true;
  }

  /** No error quotes the reply. */
  read(reply: Buffer, headers: IncomingHttpHeaders): Page {
    let body = hasByteOrderMark(reply, 0, reply.length) ? reply.subarray(3) : reply;
    const isEmpty = skipSpace(body, 0, body.length) === body.length;
    // A path into an object would find nothing in a list, so there several values stay an error.
    body = isEmpty
      ? Buffer.from('{}')
      : toJson(body, this.#format === 'ndjson', !this.#format && !this.#path?.length);
    const bindings = {
      body: new Document(body, 0, body.length, true),
      headers: headerMap(Object.entries(headers).map(([name, value]) => [name, String(value)])),
    };
    const records = isEmpty
      ? []
      : this.#path
        ? cutRecords(body, this.#path)
        : this.#evaluateRecords(bindings);
    const next = this.#findNext(bindings, headers, !records?.length);
    return {
      records,
      next: this.#toCursor(next),
      describeMissingCursor: next === MISSING ? () => this.#describeMissing(body, headers) : undefined,
    };
  }

  #evaluateRecords(bindings: object): Buffer[] | undefined {
    // Here a missing key is an error: it may be missing from one record of a full page.
    let found: unknown;
    try {
      found = this.#records(bindings);
    } catch (error) {
      throw new Error(`records: ${withoutValues(error)}`);
    }
    if (found === null) return [];
    if (!Array.isArray(found) && !(found instanceof Map)) throw notRecords(typeName(found));
    if (Array.isArray(found) && found.length > RECORDS_MAX) throw tooMany();
    return (Array.isArray(found) ? found : [found]).map((element) => {
      refillBudget();
      return printJson(element);
    });
  }

  /** Gives MISSING if the reply lacks the field or the link, which is not the same as a null in it. */
  #findNext(bindings: object, headers: IncomingHttpHeaders, isEmptyPage: boolean): unknown {
    if (this.#followsLink) return nextLink(String(headers.link ?? '')) ?? MISSING;
    try {
      return this.#next?.(bindings);
    } catch (error) {
      if (isEmptyPage || ABSENT.test((error as Error).message)) return MISSING;
      throw new Error(`${this.#nextField}: ${withoutValues(error)}`);
    }
  }

  #describeMissing(body: Buffer, headers: IncomingHttpHeaders): string {
    const usesHeaders = this.#followsLink || /\bheaders\b/.test(this.#nextSource);
    const names = usesHeaders ? headerNames(headers) : fieldPaths(body);
    const sought = this.#followsLink
      ? 'a Link header with rel="next"'
      : `${this.#nextField} (${this.#nextSource})`;
    const found = `${usesHeaders ? 'headers' : 'fields'} ${names.join(', ') || '(none)'}`;
    return `no reply has had ${sought}, so polling stays on one page; the reply has the ${found}`;
  }

  #toCursor(next: unknown): string | undefined {
    if (next === MISSING || next === undefined || next === null || next === false || next === '')
      return undefined;
    if (typeof next !== 'string' && typeof next !== 'bigint' && typeof next !== 'number') {
      throw new Error(`${this.#nextField} must give a string or a number, not ${typeName(next)}`);
    }
    const cursor = String(next).toWellFormed();
    if (cursor.length > CURSOR_CHARACTERS_MAX) {
      throw new Error(`the cursor is longer than ${CURSOR_CHARACTERS_MAX} characters`);
    }
    return cursor;
  }
}

/** Checked JSON. The lines of NDJSON become a list: if it is declared, or if `mayBeLines` and there are several. */
function toJson(body: Buffer, isDeclaredLines: boolean, mayBeLines: boolean): Buffer {
  if (isDeclaredLines) return linesAsList(body);
  const start = skipSpace(body, 0, body.length);
  const end = scanValue(body, start, body.length);
  const at = end < 0 ? ~end : skipSpace(body, end, body.length);
  if (end >= 0 && at === body.length) return body;
  if (end >= 0 && mayBeLines && !body.subarray(start, end).includes(LF)) return linesAsList(body);
  const { message } = problemAt(400, end < 0 ? lastFault() : 'more follows the value', body, 0, at);
  throw new Error(`the reply is not valid JSON: ${message}`);
}

function linesAsList(body: Buffer): Buffer {
  const list = Buffer.allocUnsafe(body.length + 2);
  let length = list.write('[');
  const add = (bytes: Buffer, start: number, end: number): void => {
    if (length > 1) length += list.write(',', length);
    length += bytes.copy(list, length, start, end);
  };
  try {
    splitJsonLines(body, 0, body.length, { add }, Infinity);
  } catch (error) {
    throw new Error(`the reply is not valid NDJSON: ${(error as Error).message}`);
  }
  return list.subarray(0, length + list.write(']', length));
}

/** The status shows the message, and must not show what a record holds. */
function withoutValues(error: unknown): string {
  return (error as Error).message.replace(/["'].*/s, '...');
}

function tooMany(): Error {
  return new Error(`the reply has more than ${RECORDS_MAX} records; ask for smaller pages`);
}

function notRecords(found: string): Error {
  return new Error(`records must give a list or an object, not ${found}`);
}

function cutRecords(body: Buffer, path: string[]): Buffer[] | undefined {
  let at: number | undefined = skipSpace(body, 0, body.length);
  for (const name of path) {
    let found: number | undefined;
    // Of two members with one name, the last counts.
    for (const [each, valueAt] of membersOf(body, at)) if (each === name) found = valueAt;
    at = found;
    if (at === undefined) return undefined;
  }
  if (body[at] === NULL_START) return [];
  if (body[at] !== OPEN_ARRAY && body[at] !== OPEN_OBJECT) throw notRecords('a single value');
  const records: Buffer[] = [];
  const add = (bytes: Buffer, start: number, end: number): void => {
    if (records.push(bytes.subarray(start, end)) > RECORDS_MAX) throw tooMany();
  };
  splitJson(body, at, scanValue(body, at, body.length), { add }, Infinity);
  return records;
}
