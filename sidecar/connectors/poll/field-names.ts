// Names what a reply holds, for a user whose expression finds nothing in it. It never gives a value.
import { scanValue, skipSpace } from '../../codec/text/json-scanner.ts';

const NAMES_MAX = 30;
const NAME_CHARACTERS_MAX = 64;
const DEPTH_MAX = 3;
export const OPEN_OBJECT = 0x7b;
export const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const QUOTE = 0x22;

/** Each member's name and where its value begins, in checked JSON. None if there is no object at `start`. */
export function* membersOf(body: Buffer, start: number): Generator<[name: string, at: number]> {
  if (body[start] !== OPEN_OBJECT) return;
  const pastSign = (at: number): number => skipSpace(body, skipSpace(body, at, body.length) + 1, body.length);
  for (let at = pastSign(start); body[at] === QUOTE; ) {
    const nameEnd = scanValue(body, at, body.length);
    const valueStart = pastSign(nameEnd);
    yield [JSON.parse(body.toString('utf8', at, nameEnd)), valueStart];
    const valueEnd = skipSpace(body, scanValue(body, valueStart, body.length), body.length);
    if (body[valueEnd] !== 0x2c) return;
    at = pastSign(valueEnd);
  }
}

/** Paths such as `body.meta.next` and `body.items[0].id`, the outer ones first. */
export function fieldPaths(body: Buffer): string[] {
  const found = [{ path: 'body', at: skipSpace(body, 0, body.length), depth: 0 }];
  // The list grows as it is walked.
  for (const { path, at, depth } of found) {
    if (depth === DEPTH_MAX) break;
    const isList = body[at] === OPEN_ARRAY;
    const inner = isList ? skipSpace(body, at + 1, body.length) : at;
    if (body[inner] === CLOSE_ARRAY) continue;
    for (const [name, valueAt] of membersOf(body, inner)) {
      if (found.length > NAMES_MAX) break;
      found.push({
        path: `${path}${isList ? '[0]' : ''}.${name.slice(0, NAME_CHARACTERS_MAX)}`,
        at: valueAt,
        depth: depth + 1,
      });
    }
  }
  return found.slice(1).map(({ path }) => path);
}

export function headerNames(headers: object): string[] {
  return Object.keys(headers)
    .slice(0, NAMES_MAX)
    .map((name) => name.slice(0, NAME_CHARACTERS_MAX));
}
