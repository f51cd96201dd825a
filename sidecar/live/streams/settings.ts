// What a stream's content type and expiry mean.
import { parseMediaType } from '../../codec/text/charset.ts';

export const NO_EXPIRY = -1;

/** Without parameters, in lower case: what two content types are compared by. */
export function mediaTypeOf(contentType: string): string {
  return parseMediaType(contentType).essence;
}

export function sameMediaType(one: string, other: string): boolean {
  return one === other || mediaTypeOf(one) === mediaTypeOf(other);
}

let lastContentType = '';
let lastIsJson = false;

export function isJson(contentType: string): boolean {
  if (contentType !== lastContentType) {
    lastContentType = contentType;
    lastIsJson = mediaTypeOf(contentType) === 'application/json';
  }
  return lastIsJson;
}
