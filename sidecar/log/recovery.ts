// Finds where the log ends after a stop of any kind. `confirmed` is the furthest position that is known
// to have been synced: by the last clean stop, by the terms, or by the hint in a later frame.
//
// | On disk                                                     | Means         | Action                       |
// |-------------------------------------------------------------|---------------|------------------------------|
// | Intact frames, then zeroes                                  | a plain stop  | end after the last request   |
// | Fragments or commits without their last frame               | torn tail     | cut before the first of them |
// | Bad bytes past `confirmed`, no intact frame after them      | torn tail     | cut there                    |
// | Bad bytes past `confirmed` that hold an unwritten sector    | torn group    | cut there, with all after    |
// | Any other bad bytes, in any segment                         | damage        | set aside, count, read on    |
// | Frames end before `confirmed`                               | damage        | the same; reuse no position  |
// | Chunks without a commit                                     | never stored  | ignore                       |
// | Intact frames past `confirmed`                              | maybe cached  | write and sync them again    |
// | Terms of this run, with requests past the end               | process crash | archive them                 |
// | Terms of another run or directory, or none                  | not ours      | start new terms              |
// | Damaged segment header                                      | damage        | read its frames as usual     |
// | Missing or damaged identity                                 | damage        | take it from a segment       |
// | Any file with a newer format version                        | newer Weir    | refuse, and change nothing   |
import { readInt32 } from '../base/bytes.ts';
import type { Disk } from '../disk/disk.ts';
import { align } from './terms/frame.ts';
import { type FrameSource, FrameWindow } from './frame-window.ts';
import { fileOffset, SEGMENT_HEADER_BYTES, type Segment, type Segments } from './segments.ts';
import { checkedBytes, endsRequest, FRAME_DURABLE_HINT, isIntact } from './stored-frame.ts';
import { type Terms, unpackPosition } from './terms/terms.ts';

const SECTOR_BYTES = 512;
const BLOCK_BYTES = 1024 * 1024;
const ZERO_SECTOR = Buffer.alloc(SECTOR_BYTES);

export interface Tail {
  position: number;
  confirmedPosition: number;
  /** Whether something that was never acknowledged as durable lies past `position`. */
  torn: boolean;
  /** Damage in the last segment, as positions from and to. */
  damage: [number, number][];
}

/** Reads the last segment, and changes nothing. */
export function findTail(segments: Segments, sessionId: number, knownDurablePosition: number): Tail {
  const segment = segments.last;
  const base = segment?.basePosition ?? knownDurablePosition;
  const endPosition = base + Math.max(0, (segment?.fileBytes ?? 0) - SEGMENT_HEADER_BYTES);
  const source: FrameSource = {
    sessionId,
    segments,
    terms: undefined,
    startPosition: base,
    endPosition,
    reportDamage: () => {},
  };
  const window = new FrameWindow(source, 'reuse');
  const gaps: { from: number; to: number; requestEnd: number }[] = [];
  let confirmedPosition = Math.max(base, knownDurablePosition);
  let requestEnd = base;
  let frameEnd = base;
  for (let position = base; position < endPosition; ) {
    const offset = window.frameAt(position, BLOCK_BYTES);
    if (offset < 0) {
      position = window.nextIntact(position, BLOCK_BYTES);
      continue;
    }
    if (position > frameEnd) gaps.push({ from: frameEnd, to: position, requestEnd });
    const hint = unpackPosition(readInt32(window.bytes, offset + FRAME_DURABLE_HINT), position);
    confirmedPosition = Math.max(confirmedPosition, hint);
    position = frameEnd = position + align(readInt32(window.bytes, offset));
    if (endsRequest(window.bytes, offset)) requestEnd = position;
  }
  const tear = gaps.find(
    ({ from, to }) =>
      to > confirmedPosition && holdsUnwrittenSector(segments, Math.max(from, confirmedPosition), to),
  );
  const position = Math.max(tear ? tear.requestEnd : requestEnd, confirmedPosition);
  const damage = [...gaps, { from: frameEnd, to: position }]
    .map(({ from, to }): [number, number] => [from, Math.min(to, position)])
    .filter(([from, to]) => from < to);
  const header = Buffer.alloc(4);
  segments.read(position, header, header.length);
  return { position, confirmedPosition, torn: frameEnd > position || header.readInt32LE() !== 0, damage };
}

/** A sector that a power cut lost reads as it was before: zero from where the log then ended. */
function holdsUnwrittenSector(segments: Segments, from: number, to: number): boolean {
  const segment = segments.last as Segment;
  const sector = Buffer.alloc(SECTOR_BYTES);
  for (let position = from; position < to; ) {
    const length = SECTOR_BYTES - (fileOffset(segment, position) % SECTOR_BYTES);
    const count = segments.read(position, sector, length);
    if (ZERO_SECTOR.compare(sector, 0, count, 0, count) === 0) return true;
    position += length;
  }
  return false;
}

/** Cuts the last segment at the tail. What was read may exist only in the page cache, so it is rewritten. */
export async function confirmTail(disk: Disk, segments: Segments, tail: Tail): Promise<void> {
  const segment = segments.last;
  if (!segment) return;
  const file = disk.open(segment.path, 'update');
  try {
    const block = Buffer.allocUnsafe(Math.min(BLOCK_BYTES, tail.position - tail.confirmedPosition));
    for (let position = tail.confirmedPosition; position < tail.position; position += block.length) {
      const offset = fileOffset(segment, position);
      file.write(
        block,
        0,
        file.read(block, 0, Math.min(block.length, tail.position - position), offset),
        offset,
      );
    }
    segment.fileBytes = Math.min(segment.fileBytes, fileOffset(segment, tail.position));
    file.truncate(segment.fileBytes);
    await file.sync();
    await disk.syncDirectory(segments.directory);
  } finally {
    file.close();
  }
}

/** Where the whole requests end that a crashed process left in its terms from `position` on. */
export function findTermsTail(terms: Terms, position: number): number {
  let requestEnd = position;
  for (let next = position; next < terms.tailPosition; ) {
    const offset = terms.offsetOf(next);
    if (checkedBytes(terms.bytes, offset, terms.sessionId) === 0 || !isIntact(terms.bytes, offset, next))
      break;
    next += align(terms.frameLengthAt(offset));
    if (endsRequest(terms.bytes, offset)) requestEnd = next;
  }
  return requestEnd;
}
