// Tells what a text holds from how it starts.
import { skipSpace } from '../../sidecar/codec/text/json-scanner.ts';
import { isJson } from '../../sidecar/codec/text/split.ts';
import type { InputFormat as Format } from '../commands/options.ts';

export type { Format };

const LF = 0x0a;
const CR = 0x0d;
const OPEN_ARRAY = 0x5b;
const HEAD_BYTES_MAX = 2 ** 20;
/** Not `[INFO] ...` nor `[2030-01-01] ...`, as lines of a log begin. */
const JSON_START = /^(\{\s*("|$)|\[\s*([{["]|$)|\[[ \t]*[\r\n])/;

/** A lone CR ends lines only in a text that has no LF. */
export function lineEndOf(head: Buffer): number {
  return !head.includes(LF) && head.subarray(0, -1).includes(CR) ? CR : LF;
}

/** The first line is enough, unless it is an array: what follows tells a record from a list of them. */
export function showsFormat(head: Buffer, declared: Format | undefined): boolean {
  const start = skipSpace(head, 0, head.length);
  const end = head.indexOf(LF, start);
  if (head.length >= HEAD_BYTES_MAX) return true;
  if (end < 0) return false;
  return (
    !!declared ||
    head[start] !== OPEN_ARRAY ||
    !isJson(head, start, end) ||
    skipSpace(head, end, head.length) < head.length
  );
}

/** Lines of text can look like CSV, so only a name tells. */
export function isCsvName(name: string): boolean {
  return /\.(csv|tsv)(\.gz)?$/i.test(name);
}

export function guessFormat(name: string, head: Buffer): Format {
  const start = skipSpace(head, 0, head.length);
  const lineEnd = head.indexOf(lineEndOf(head), start);
  const end = lineEnd < 0 ? head.length : lineEnd;
  const opening = head.toString('latin1', start, start + 256);
  if (/\.(ndjson|jsonl)(\.gz)?$/i.test(name)) return /^[{[][ \t]*[\r\n]/.test(opening) ? 'json' : 'ndjson';
  if (/^[{[]/.test(opening) && isJson(head, start, end)) {
    return head[start] === OPEN_ARRAY && skipSpace(head, end, head.length) === head.length
      ? 'json'
      : 'ndjson';
  }
  return /\.json(\.gz)?$/i.test(name) || JSON_START.test(opening) ? 'json' : 'text';
}
