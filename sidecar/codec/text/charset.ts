// Works out how a text is encoded, from what it marks or declares, and converts it to UTF-8.
import { isUtf8 } from 'node:buffer';
import { formatBytes } from '../../../crds/units.ts';
import { noteGarbage } from '../../base/gc.ts';
import type { ByteBuffer } from '../../base/byte-buffer.ts';
import { Problem } from '../problem.ts';
import { hasByteOrderMark } from './split.ts';

export const UTF8 = 'utf-8';

const TAB = 0x09;
const SAMPLE_BYTES = 128;
const PIECE_BYTES = 32 * 1024;

export interface MediaType {
  /** In lower case, without parameters. */
  essence: string;
  charset: string | undefined;
}

export function parseMediaType(contentType: string): MediaType {
  const essence = contentType.split(/[;,]/, 1)[0].trim().toLowerCase();
  return { essence, charset: /;\s*charset\s*=\s*["']?([^"';,\s]+)/i.exec(contentType)?.[1] };
}

/** The encoding that a declared charset names. ASCII, and no charset, are read as UTF-8. */
export function encodingNamed(charset: string | undefined): string {
  if (charset === undefined || /^(utf[-_]?8(-sig)?|(us-)?ascii)$/i.test(charset)) return UTF8;
  try {
    return new TextDecoder(charset).encoding;
  } catch {
    throw new Problem(415, `the charset "${charset}" is not supported: send UTF-8`);
  }
}

/** A byte-order mark counts for more than the declaration, and so do the zero bytes of UTF-16. */
export function detectEncoding(bytes: Buffer, start: number, end: number, declared: string): string {
  if (end - start < 2) return declared;
  if (hasByteOrderMark(bytes, start, end)) return UTF8;
  const first = (bytes[start] << 8) | bytes[start + 1];
  const second = end - start < 4 ? -1 : (bytes[start + 2] << 8) | bytes[start + 3];
  if ((first === 0xfffe && second === 0) || (first === 0 && second === 0xfeff)) {
    throw new Problem(415, 'the text is UTF-32, which is not supported: send UTF-8');
  }
  if (first === 0xfffe) return 'utf-16le';
  if (first === 0xfeff) return 'utf-16be';
  if ((end - start) % 2 === 1 || declared === 'utf-16be') return declared;
  if (bytes[end - 2] === 0x0a && bytes[end - 1] === 0 && !isCString(bytes.subarray(start, end - 1), declared))
    return 'utf-16le';
  if (bytes[start + 1] === 0 && isMostlyZero(bytes, start + 1, end)) return 'utf-16le';
  if (bytes[start] === 0 && isMostlyZero(bytes, start, end)) return 'utf-16be';
  return declared;
}

/** Appends the text to `into` as UTF-8, a piece at a time, so that no large string is made. */
export function convertToUtf8(text: Buffer, encoding: string, into: ByteBuffer, bytesMax: number): void {
  const decoder = new TextDecoder(encoding, { fatal: true });
  for (let at = 0; at < text.length; at += PIECE_BYTES) {
    const piece = text.subarray(at, at + PIECE_BYTES);
    let converted: Buffer;
    try {
      // Always as a stream: otherwise Node 22, and early releases of 24, read windows-1252 as Latin-1.
      const decoded = decoder.decode(piece, { stream: true });
      converted = Buffer.from(at + PIECE_BYTES < text.length ? decoded : decoded + decoder.decode());
    } catch {
      const lenient = new TextDecoder(encoding).decode(text.subarray(0, at + PIECE_BYTES));
      const line = lineOf(lenient, lenient.indexOf('\ufffd'));
      throw new Problem(400, `line ${line}: the text is not valid ${encoding}, or is cut short`, { line });
    }
    if (into.length + converted.length > bytesMax) {
      throw new Problem(
        413,
        `as UTF-8, the body is larger than limits.requestBytes (${formatBytes(bytesMax)})`,
      );
    }
    noteGarbage(converted.length);
    into.append(converted, 0, converted.length);
  }
}

/** A line that was sent with its terminating zero ends as one in UTF-16LE does. `text` is without the zero. */
function isCString(text: Buffer, declared: string): boolean {
  return text.every((byte) => byte >= TAB) && (declared !== UTF8 || isUtf8(text));
}

/** Looks at every second byte. */
function isMostlyZero(bytes: Buffer, start: number, end: number): boolean {
  let balance = 0;
  for (let at = start; at < Math.min(end, start + SAMPLE_BYTES); at += 2) balance += bytes[at] === 0 ? 1 : -1;
  return balance > 0;
}

function lineOf(text: string, index: number): number {
  let line = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < index; at = text.indexOf('\n', at + 1)) line++;
  return line;
}
