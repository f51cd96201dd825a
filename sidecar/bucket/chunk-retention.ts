// Retention in the bucket: where the floor may go, and deleting what a stored head no longer names.
import { type Chunk, chunksPrefix, keyAfter, listChunks, parseChunk } from './chunks.ts';
import { type Head, lastSpan } from './head.ts';
import { PAGE_KEYS } from './object-store.ts';
import type { Requests } from './requests.ts';

/** One move of the floor lists this many pages at most; the next goes on from there. */
const PAGES_MAX = 16;

export interface Retention {
  /** No reader needs what lies before this. */
  keptPosition: number;
  /** Chunks before this go for space, and those stored before this time for their age. */
  overSizePosition: number;
  expiredBeforeMs: number;
}

export async function planFloor(
  requests: Requests,
  ordinal: number,
  head: Head,
  { keptPosition, overSizePosition, expiredBeforeMs }: Retention,
): Promise<number> {
  let floor = head.floor;
  for (let page = 0; page < PAGES_MAX && floor < keptPosition; page++) {
    const chunks = await listChunks(requests, ordinal, head, floor, PAGE_KEYS);
    if (chunks.length === 0) break;
    for (const { start, end, modifiedAtMs } of chunks) {
      if (end > keptPosition || (start >= overSizePosition && modifiedAtMs > expiredBeforeMs)) return floor;
      floor = end;
    }
  }
  return floor;
}

/** The spans that still hold something at or past the floor. */
export function spansFrom({ spans }: Head, floor: number): Head['spans'] {
  return spans.filter((_, index) => (spans[index + 1]?.start ?? Infinity) > floor);
}

/**
 * Deletes the chunks below the floor, and those that a fenced owner stored past its sealed end. Neither
 * kind is ever needed again, so anyone may do this with any head that was once stored.
 */
export async function sweepChunks(requests: Requests, ordinal: number, head: Head): Promise<void> {
  const openEpoch = lastSpan(head).epoch;
  const spanEndOf = ({ epoch }: Chunk): number => {
    const index = head.spans.findIndex((span) => span.epoch === epoch);
    return index < 0 ? 0 : (head.spans[index + 1]?.start ?? Infinity);
  };
  // The first page is short, since most sweeps find nothing.
  for (let afterKey = '', count = 16; ; ) {
    const page = await requests.list(chunksPrefix(ordinal), afterKey, count);
    const chunks = page.flatMap((object) => parseChunk(object) ?? []);
    const isKept = (chunk: Chunk): boolean =>
      chunk.epoch > openEpoch || (chunk.end > head.floor && chunk.end <= spanEndOf(chunk));
    await requests.deleteAll(chunks.filter((chunk) => !isKept(chunk)).map(({ key }) => key));
    const last = chunks.at(-1);
    const skips = last !== undefined && isKept(last);
    if (page.length < count || (skips && last.epoch >= openEpoch)) return;
    // The rest of a span that is kept need not be listed.
    afterKey = skips ? keyAfter(ordinal, last.epoch, spanEndOf(last)) : page[page.length - 1].key;
    count = skips ? 16 : PAGE_KEYS;
  }
}
