// RFC 6587. A frame that starts like `123 <` is counted in octets. Any other ends at a line feed, or at
// the zero byte that Python's handler sends. Each frame is judged by itself, so a sender may mix them.
import type { Framing } from '../../net/tcp/framing.ts';

const NUL = 0x00;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const ZERO = 0x30;
const LESS_THAN = 0x3c;
const COUNT_DIGITS_MAX = 9;

interface Range {
  start: number;
  end: number;
}

/** Where the message of a counted frame lies, whether or not it has all come. */
function countedMessage(bytes: Buffer, start: number): Range | undefined {
  let count = 0;
  let at = start;
  for (; at - start < COUNT_DIGITS_MAX && bytes[at] >= ZERO && bytes[at] <= ZERO + 9; at++) {
    count = count * 10 + bytes[at] - ZERO;
  }
  const isCounted = count > 0 && bytes[start] !== ZERO && bytes[at] === SPACE && bytes[at + 1] === LESS_THAN;
  return isCounted ? { start: at + 1, end: at + 1 + count } : undefined;
}

/** The offset of the line's end, or the length of `bytes`. */
function lineEnd(bytes: Buffer, start: number): number {
  let at = start;
  while (at < bytes.length && bytes[at] !== LF && bytes[at] !== NUL) at++;
  return at;
}

/** Where a message ends, without the line ends that senders add to counted frames and datagrams too. */
export function trimmedEnd(bytes: Buffer, start: number, end: number): number {
  let at = end;
  while (at > start && (bytes[at - 1] === LF || bytes[at - 1] === CR || bytes[at - 1] === NUL)) at--;
  return at;
}

export const syslogFraming: Framing = {
  acknowledges: false,
  terminator: Buffer.of(LF),
  hasFrame(bytes, seen) {
    const counted = countedMessage(bytes, 0);
    return counted ? counted.end <= bytes.length : lineEnd(bytes, seen) < bytes.length;
  },
  cut(bytes, into, recordBytesMax) {
    let at = 0;
    while (at < bytes.length) {
      const counted = countedMessage(bytes, at);
      const { start, end } = counted ?? { start: at, end: lineEnd(bytes, at) };
      const next = counted ? end : end + 1;
      if (next > bytes.length || end - start > recordBytesMax) break;
      const messageEnd = trimmedEnd(bytes, start, end);
      if (messageEnd > start) into.add(bytes, start, messageEnd);
      at = next;
    }
    return at;
  },
  isOversize(bytes, recordBytesMax) {
    const counted = countedMessage(bytes, 0);
    if (counted) return counted.end - counted.start > recordBytesMax;
    return bytes.length > recordBytesMax && lineEnd(bytes, 0) > recordBytesMax;
  },
};
