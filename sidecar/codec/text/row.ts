// A record as a row of a table: the columns that a store gets when the user names none.
import { isUtf8 } from 'node:buffer';
import type { ByteBuffer } from '../../base/byte-buffer.ts';
import type { Header, LogRecord } from '../../record/entry.ts';
import { jsonOf } from './lines.ts';

export const DEFAULT_COLUMNS = ['id', 'topic', 'key', 'received_at', 'headers', 'value'] as const;
export type DefaultColumn = (typeof DEFAULT_COLUMNS)[number];

/** Text, as a string or in UTF-8. */
export type Cell = string | Buffer | null;

const BACKSLASH = 0x5c;
const TAB = 0x09;
const LF = 0x0a;
/** For each byte that a field cannot hold, the letter that follows a backslash in its place. */
const ESCAPES = new Uint8Array(256);
for (const [byte, letter] of ['\\\\', '\tt', '\nn', '\rr'])
  ESCAPES[byte.charCodeAt(0)] = letter.charCodeAt(0);

/** PostgreSQL's text holds no NUL, and Parquet's must be UTF-8. */
function storableText(bytes: Buffer): string | { base64: string } {
  return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : { base64: bytes.toString('base64') };
}

function keyText(key: Buffer | undefined): string | null {
  const text = key ? storableText(key) : null;
  return text === null || typeof text === 'string' ? text : JSON.stringify(text);
}

/** An object, in which a name that repeats has a list. */
export function headersJson(headers: readonly Header[]): string {
  if (headers.length === 0) return '{}';
  const members = [...Map.groupBy(headers, ([name]) => name)].map(([name, all]) => {
    const values = all.map(([, value]) => value && storableText(value));
    return `${JSON.stringify(name)}:${JSON.stringify(values.length > 1 ? values : values[0])}`;
  });
  return `{${members.join(',')}}`;
}

/** The records of a request share most of their columns. */
function reusingLast<Input, Output>(compute: (input: Input) => Output): (input: Input) => Output {
  let last: { input: Input; output: Output } | undefined;
  return (input) => {
    if (!last || last.input !== input) last = { input, output: compute(input) };
    return last.output;
  };
}

export function defaultCells(
  idOf: (record: LogRecord) => string,
): Record<DefaultColumn, (record: LogRecord) => Cell> {
  const key = reusingLast(keyText);
  const headers = reusingLast(headersJson);
  const time = reusingLast((timeMs: number) => new Date(timeMs).toISOString());
  return {
    id: idOf,
    topic: (record) => record.label.name,
    key: (record) => key(record.key),
    received_at: (record) => time(record.receivedAtMs),
    headers: (record) => headers(record.headers),
    value: jsonOf,
  };
}

/**
 * Adds a line in the text format of PostgreSQL's COPY, which is also ClickHouse's TabSeparated. If a
 * column throws, nothing is added.
 */
export function addTabSeparated<Input>(
  output: ByteBuffer,
  columns: readonly ((input: Input) => Cell)[],
  input: Input,
): void {
  const start = output.length;
  try {
    for (const column of columns) {
      const cell = column(input);
      if (cell === null) output.addText('\\N');
      else if (typeof cell === 'string') addString(output, cell);
      else addBytes(output, cell);
      output.addByte(TAB);
    }
  } catch (error) {
    output.length = start;
    throw error;
  }
  output.bytes[output.length - 1] = LF;
}

function addString(output: ByteBuffer, text: string): void {
  output.ensure(text.length);
  const { bytes, length } = output;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0x7f || ESCAPES[code] !== 0) return addBytes(output, Buffer.from(text));
    bytes[length + at] = code;
  }
  output.length += text.length;
}

function addBytes(output: ByteBuffer, text: Buffer): void {
  output.ensure(2 * text.length);
  const { bytes } = output;
  let end = output.length;
  for (let at = 0; at < text.length; at++) {
    const letter = ESCAPES[text[at]];
    if (letter !== 0) bytes[end++] = BACKSLASH;
    bytes[end++] = letter || text[at];
  }
  output.length = end;
}
