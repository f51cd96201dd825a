// A chunk is a range of the log, frame for frame, after a sealed header. Its key is
// `<ordinal>/log/<epoch>/<end>-<start>-<dependsOn>`. The end comes first, so that a listing which starts
// after a position begins with the chunk that holds it, and no index is needed.
import { type Format, seal, unseal } from '../disk/state-file.ts';
import { type Head, lastSpan } from './head.ts';
import type { ListedObject } from './object-store.ts';
import type { Requests } from './requests.ts';

const FORMAT: Format = { magic: 'WCHK', version: 1 };
const KEY_PATTERN = /^\d+\/log\/(\d{10})\/(\d{16})-(\d+)-(\d+)$/;
export const CHUNK_HEADER_BYTES = 64;

export interface ChunkPlace {
  epoch: number;
  start: number;
  end: number;
  /** No request that ends in this chunk or a later one began before this position. */
  dependsOn: number;
}

export type Chunk = ChunkPlace & ListedObject;

export function chunksPrefix(ordinal: number, epoch?: number): string {
  return epoch === undefined ? `${ordinal}/log/` : `${ordinal}/log/${String(epoch).padStart(10, '0')}/`;
}

/** Sorts after the chunks that end at or before `position`, and before the others. */
export function keyAfter(ordinal: number, epoch: number, position: number): string {
  return `${chunksPrefix(ordinal, epoch)}${String(position + 1).padStart(16, '0')}`;
}

export function chunkKey(ordinal: number, { epoch, start, end, dependsOn }: ChunkPlace): string {
  return `${chunksPrefix(ordinal, epoch)}${String(end).padStart(16, '0')}-${start}-${dependsOn}`;
}

/** Undefined for an object that something else has put there. */
export function parseChunk(object: ListedObject): Chunk | undefined {
  const [epoch, end, start, dependsOn] = KEY_PATTERN.exec(object.key)?.slice(1).map(Number) ?? [];
  return epoch === undefined ? undefined : { ...object, epoch, start, end, dependsOn };
}

export function writeChunkHeader(bytes: Buffer, logId: string, start: number): void {
  const payload = Buffer.alloc(24);
  payload.write(logId, payload.writeDoubleLE(start), 'latin1');
  seal(FORMAT, payload).copy(bytes.fill(0, 0, CHUNK_HEADER_BYTES));
}

/** Frames check themselves, so a damaged header costs nothing. Throws for a newer format. */
export function framesOf(bytes: Buffer, key: string): Buffer {
  unseal(FORMAT, bytes.subarray(0, CHUNK_HEADER_BYTES), `${key} in the bucket`);
  return bytes.subarray(CHUNK_HEADER_BYTES);
}

/** Up to `count` of the log's chunks, from the one that holds `position`. None if only a gap is left. */
export async function listChunks(
  requests: Requests,
  ordinal: number,
  { spans }: Head,
  position: number,
  count: number,
): Promise<Chunk[]> {
  for (const [index, { epoch }] of spans.entries()) {
    const spanEnd = spans[index + 1]?.start ?? Infinity;
    if (spanEnd <= position) continue;
    const page = await requests.list(chunksPrefix(ordinal, epoch), keyAfter(ordinal, epoch, position), count);
    const chunks = page.flatMap((object) => parseChunk(object) ?? []).filter(({ end }) => end <= spanEnd);
    if (chunks.length > 0) return chunks;
  }
  return [];
}

/** Where the unbroken run of chunks ends. Only after a claim does it cover all that was acknowledged. */
export async function findEnd(requests: Requests, ordinal: number, head: Head): Promise<number> {
  const { epoch, start } = lastSpan(head);
  let end = Math.max(start, head.end);
  for await (const object of requests.listAll(chunksPrefix(ordinal, epoch), keyAfter(ordinal, epoch, end))) {
    const chunk = parseChunk(object);
    if (chunk && chunk.start > end) break;
    if (chunk) end = chunk.end;
  }
  return end;
}

/** The start of the first chunk before `end` that may have been stored at `timeMs` or later. */
export async function findTime(
  requests: Requests,
  ordinal: number,
  head: Head,
  end: number,
  timeMs: number,
): Promise<number> {
  let low = head.floor;
  for (let high = end; low < high; ) {
    const middle = Math.floor((low + high) / 2);
    const [chunk] = await listChunks(requests, ordinal, head, middle, 1);
    // Some stores give the time in whole seconds.
    if (chunk && chunk.modifiedAtMs + 1000 < timeMs) low = Math.min(chunk.end, end);
    else high = Math.min(middle, chunk?.start ?? middle);
  }
  return low;
}
