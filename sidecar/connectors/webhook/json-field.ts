import { scanValue, skipSpace } from '../../codec/text/json-scanner.ts';

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_OBJECT = 0x7b;

/** Where the value of an object's member begins, or -1. */
function findMember(bytes: Buffer, start: number, name: string): number {
  const end = bytes.length;
  let at = skipSpace(bytes, start, end);
  if (bytes[at] !== OPEN_OBJECT) return -1;
  do {
    const nameStart = skipSpace(bytes, at + 1, end);
    const nameEnd = bytes[nameStart] === QUOTE ? scanValue(bytes, nameStart, end) : -1;
    if (nameEnd < 0) return -1;
    const colon = skipSpace(bytes, nameEnd, end);
    if (bytes[colon] !== COLON) return -1;
    if (JSON.parse(bytes.toString('utf8', nameStart, nameEnd)) === name)
      return skipSpace(bytes, colon + 1, end);
    const valueEnd = scanValue(bytes, colon + 1, end);
    if (valueEnd < 0) return -1;
    at = skipSpace(bytes, valueEnd, end);
  } while (bytes[at] === COMMA);
  return -1;
}

/** The string or number at a dotted path, without building the rest. A number keeps all its digits. */
export function jsonField(bytes: Buffer, path: string): string | undefined {
  let start = 0;
  for (const name of path.split('.')) {
    start = findMember(bytes, start, name);
    if (start < 0) return undefined;
  }
  if (!/["\d-]/.test(String.fromCharCode(bytes[start]))) return undefined;
  const end = scanValue(bytes, start, bytes.length);
  if (end < 0) return undefined;
  const text = bytes.toString('utf8', start, end);
  return bytes[start] === QUOTE ? (JSON.parse(text) as string) : text;
}
