// Finds the frames of one segment that must be kept.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EntryReader } from '../record/entry-reader.ts';
import { addRange, type Ranges, tableBytesFor } from './extents.ts';
import type { FrameSource } from './frame-window.ts';
import { Reader } from './reader.ts';

/** More than intake adds in a turn of the event loop, so that compaction keeps up on a shared core. */
export const TURN_BYTES: number = 4 * 1024 * 1024;

export interface Survey {
  ranges: Ranges;
  /** What they would take in a compacted segment. */
  fileBytes: number;
  /** The part of them that is kept for streams. */
  streamBytes: number;
  /** The first chunk of any kept entry, which may lie in an earlier segment. */
  dependsOnPosition: number;
}

export interface SurveyRequest {
  basePosition: number;
  endPosition: number;
  /** Entries up to here may have chunks in the segment. At `basePosition`, nothing is read or kept. */
  readUntil: number;
  /** Why an entry is kept, if it is. */
  judge(entry: EntryReader): 'owed' | 'stream' | undefined;
  signal: AbortSignal;
}

export async function survey(source: FrameSource, request: SurveyRequest): Promise<Survey> {
  const { basePosition, endPosition, readUntil } = request;
  const frames: Ranges = [];
  const chunks: [number, number][] = [];
  let streamBytes = 0;
  let dependsOnPosition = basePosition;
  const reader = new Reader(segmentsOf(source), basePosition, 'reuse');
  for (let turnBytes = 0; reader.position < readUntil; ) {
    const entry = reader.next();
    if (!entry || entry.position >= readUntil) break;
    const isOwn = entry.position < endPosition;
    const ownChunks = reader.chunks.filter(([start]) => start >= basePosition && start < endPosition);
    const reason = isOwn || ownChunks.length > 0 ? request.judge(entry) : undefined;
    if (reason) for (const chunk of ownChunks) chunks.push(chunk);
    if (reason && isOwn) {
      addRange(frames, entry.position, entry.endPosition);
      dependsOnPosition = Math.min(dependsOnPosition, reader.chunks.at(-1)?.[0] ?? Infinity);
      if (reason === 'stream') streamBytes += entry.storedBytes;
    }
    turnBytes += entry.storedBytes;
    if (turnBytes < TURN_BYTES) continue;
    turnBytes = 0;
    await nextTurn();
    request.signal.throwIfAborted();
  }
  reader.release();
  if (readUntil > basePosition) await nextTurn();
  const ranges = withChunks(frames, chunks);
  let fileBytes = 2 * tableBytesFor(ranges);
  for (let index = 0; index < ranges.length; index += 2) fileBytes += ranges[index + 1] - ranges[index];
  return { ranges, fileBytes, streamBytes, dependsOnPosition };
}

/** The terms may still hold frames that were freed, and only those in the segments can be copied. */
function segmentsOf(source: FrameSource): FrameSource {
  return {
    sessionId: source.sessionId,
    segments: source.segments,
    terms: undefined,
    get startPosition() {
      return source.startPosition;
    },
    endPosition: source.endPosition,
    reportDamage: (position, endPosition) => source.reportDamage(position, endPosition),
  };
}

function withChunks(frames: Ranges, chunks: [number, number][]): Ranges {
  if (chunks.length === 0) return frames;
  for (let index = 0; index < frames.length; index += 2) chunks.push([frames[index], frames[index + 1]]);
  const ranges: Ranges = [];
  for (const [start, end] of chunks.sort(([left], [right]) => left - right)) addRange(ranges, start, end);
  return ranges;
}
