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
import { hasByteOrderMark, splitJson } from '../../codec/text/split.ts';
import {
  convertToUtf8,
  detectEncoding,
  encodingNamed,
  parseMediaType,
  UTF8,
} from '../../codec/text/charset.ts';

const VARIABLES = { body: 'dyn', headers: 'map<string, string>' };
const PLAIN_PATH = /^body(\.[A-Za-z_]\w*)*$/;
const ABSENT = /^No such key|out of bounds/i;
const CURSOR_CHARACTERS_MAX = 8192;
const RECORDS_MAX = 100_000;
const OPEN_OBJECT = 0x7b;
const OPEN_ARRAY = 0x5b;
const QUOTE = 0x22;
const NULL_START = 0x6e;

export interface Page {
  /** Undefined when the reply has nothing at the place that `records` names. */
  records: Buffer[] | undefined;
  next: string | undefined;
}

/** For `weir check`. Paths are relative to the poll source's fields. */
export function pollProblems({ records, cursor }: PollSourceSpec): { path: string[]; message: string }[] {
  const expressions = [{ path: ['records'], source: records }];
  if (cursor) expressions.push({ path: ['cursor', 'next'], source: cursor.next });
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
  return converted.bytes.subarray(0, converted.length);
}

export class PageReader {
  readonly #records: Expression;
  /** Set when `records` only selects fields. The records are then cut out, and keep their bytes. */
  readonly #path: string[] | undefined;
  readonly #next: Expression | undefined;

  constructor({ records, cursor }: Pick<PollSourceSpec, 'records' | 'cursor'>) {
    this.#records = compileExpression(records, { variables: VARIABLES });
    this.#path = PLAIN_PATH.test(records.trim()) ? records.trim().split('.').slice(1) : undefined;
    this.#next = cursor && compileExpression(cursor.next, { variables: VARIABLES });
  }

  /** No error quotes the reply. */
  read(reply: Buffer, headers: IncomingHttpHeaders): Page {
    let body = hasByteOrderMark(reply, 0, reply.length) ? reply.subarray(3) : reply;
    const isEmpty = skipSpace(body, 0, body.length) === body.length;
    if (isEmpty) body = Buffer.from('{}');
    checkJson(body);
    const bindings = {
      body: new Document(body, 0, body.length, true),
      headers: headerMap(Object.entries(headers).map(([name, value]) => [name, String(value)])),
    };
    const records = isEmpty
      ? []
      : this.#path
        ? cutRecords(body, this.#path)
        : this.#evaluateRecords(bindings);
    return { records, next: this.#evaluateNext(bindings, !records?.length) };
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

  #evaluateNext(bindings: object, isEmptyPage: boolean): string | undefined {
    let next: unknown;
    try {
      next = this.#next?.(bindings);
    } catch (error) {
      if (isEmptyPage || ABSENT.test((error as Error).message)) return undefined;
      throw new Error(`cursor.next: ${withoutValues(error)}`);
    }
    if (next === undefined || next === null || next === false || next === '') return undefined;
    if (typeof next !== 'string' && typeof next !== 'bigint' && typeof next !== 'number') {
      throw new Error(`cursor.next must give a string or a number, not ${typeName(next)}`);
    }
    const cursor = String(next).toWellFormed();
    if (cursor.length > CURSOR_CHARACTERS_MAX) {
      throw new Error(`the cursor is longer than ${CURSOR_CHARACTERS_MAX} characters`);
    }
    return cursor;
  }
}

function checkJson(body: Buffer): void {
  const end = scanValue(body, 0, body.length);
  const at = end < 0 ? ~end : skipSpace(body, end, body.length);
  if (end >= 0 && at === body.length) return;
  const { message } = problemAt(400, end < 0 ? lastFault() : 'more follows the value', body, 0, at);
  throw new Error(`the reply is not valid JSON: ${message}`);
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
    at = memberAt(body, at, name);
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

/** Where the value of an object's member begins, in checked JSON. Of two with one name, the last counts. */
function memberAt(body: Buffer, start: number, name: string): number | undefined {
  if (body[start] !== OPEN_OBJECT) return undefined;
  const pastSign = (at: number): number => skipSpace(body, skipSpace(body, at, body.length) + 1, body.length);
  let found: number | undefined;
  for (let at = pastSign(start); body[at] === QUOTE; ) {
    const nameEnd = scanValue(body, at, body.length);
    const valueStart = pastSign(nameEnd);
    if (JSON.parse(body.toString('utf8', at, nameEnd)) === name) found = valueStart;
    at = pastSign(scanValue(body, valueStart, body.length));
  }
  return found;
}
