// Replaces segments that are mostly delivered with one that holds only what is still needed: what a
// lagging sink is owed, and stream data. Positions do not change.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DiskFile } from '../disk/disk.ts';
import type { EntryReader } from '../record/entry-reader.ts';
import type { Need, StreamData } from './contracts.ts';
import { addRange, COMPACTED_SPAN_BYTES_MAX, encodeTable, type Ranges } from './extents.ts';
import type { FrameSource } from './frame-window.ts';
import type { LogRuns } from './runs.ts';
import { type LogIdentity, SEGMENT_HEADER_BYTES, type Segment } from './segments.ts';
import type { Space } from './space.ts';
import { type Survey, survey, TURN_BYTES } from './survey.ts';

/** A segment that is needed more than this is left as it is. */
const KEPT_SHARE_MAX = 7 / 8;
/** An earlier segment joins a new one if it is no larger than twice that, or than this. */
const SMALL_FILE_BYTES = 16 * 1024;
/** More would not fit in a header. */
const RUNS_IN_SEGMENT_MAX = 32;
const COPY_BYTES = 256 * 1024;

export interface CompactedLog extends FrameSource {
  readonly identity: LogIdentity;
  readonly runs: LogRuns;
  readonly space: Space;
}

/** What is needed, as of the moment at which a compaction begins. */
export interface Plan {
  needs: readonly Need[];
  /** Differs after any edit that can make a sink owed more. */
  edits: number;
  streams: StreamData | undefined;
  /** Stream data before this goes, unless it is owed. */
  streamsFrom: number;
  /** The first segment to look at, and the position by which the last must end. */
  firstIndex: number;
  untilPosition: number;
  /** Whether the owed bytes leave anything to gain from here on. */
  owedMayShrink: boolean;
  wantedBytes: number;
  /** False once an edit has made the plan out of date. */
  holds(): boolean;
  /** Never rejects. */
  saveCursors(): Promise<void>;
  signal: AbortSignal;
}

interface Piece extends Survey {
  segment: Segment;
  endPosition: number;
}

export class Compactor {
  readonly #log: CompactedLog;
  /** What was needed of each segment when it was last surveyed. Until that changes, nothing is to be gained. */
  readonly #surveyedFor = new WeakMap<Segment, string>();

  constructor(log: CompactedLog) {
    this.#log = log;
  }

  /** The index of the oldest segment that may have space to give back; -1 if there is none. */
  find(plan: Plan): number {
    const all = this.#log.segments.all;
    for (let index = plan.firstIndex; all[index + 1]?.basePosition <= plan.untilPosition; index++)
      if (this.#mayShrink(plan, all[index], all[index + 1].basePosition)) return index;
    return -1;
  }

  /** Compacts the segment at `index`, with its neighbours where that is worth it. */
  async compact(plan: Plan, index: number): Promise<void> {
    const { segments, space } = this.#log;
    const all = segments.all.slice();
    const pieces: Piece[] = [];
    let keptBytes = 0;
    let freedBytes = 0;
    let droppedStreamsUntil = 0;
    const take = async (at: number): Promise<Piece> => {
      const [segment, endPosition] = [all[at], all[at + 1].basePosition];
      const found = await this.#survey(plan, segment, endPosition, (position) => {
        droppedStreamsUntil = Math.max(droppedStreamsUntil, position);
      });
      return { ...found, segment, endPosition };
    };
    for (let at = index; all[at + 1]?.basePosition <= plan.untilPosition; at++) {
      if (at > index && (keptBytes >= space.segmentBytes / 2 || freedBytes >= plan.wantedBytes)) break;
      const [segment, endPosition] = [all[at], all[at + 1].basePosition];
      if (at > index && !(this.#mayShrink(plan, segment, endPosition) && this.#fit(all[index], endPosition)))
        break;
      const droppedBefore = droppedStreamsUntil;
      const piece = await take(at);
      this.#surveyedFor.set(segment, this.#needsOf(plan, segment, endPosition));
      if (piece.fileBytes > segment.fileBytes * KEPT_SHARE_MAX) {
        droppedStreamsUntil = droppedBefore;
        break;
      }
      pieces.push(piece);
      keptBytes += piece.fileBytes;
      freedBytes += segment.fileBytes - piece.fileBytes;
    }
    const endPosition = pieces.at(-1)?.endPosition;
    if (endPosition === undefined) return;
    // Sizes double towards the past, so there are few files, and no frame is copied often.
    for (let at = index - 1; at >= plan.firstIndex && this.#fit(all[at], endPosition); at--) {
      const { fileBytes } = all[at];
      const isSmall = fileBytes <= Math.max(SMALL_FILE_BYTES, 2 * keptBytes);
      if (!isSmall || keptBytes + fileBytes > space.segmentBytes) break;
      pieces.unshift(await take(at));
      keptBytes += pieces[0].fileBytes;
    }
    try {
      await this.#replace(plan, pieces, droppedStreamsUntil);
    } catch (error) {
      for (const { segment } of pieces) this.#surveyedFor.delete(segment);
      // The first may have been evicted meanwhile, as its sink caught up.
      if (segments.all.includes(pieces[0].segment)) throw error;
    }
  }

  /** Counts the stream data of a segment that was written without that count. */
  async countStreamBytes(segment: Segment, streams: StreamData, signal: AbortSignal): Promise<void> {
    const { basePosition } = segment;
    const endPosition = this.#log.segments.endOf(basePosition);
    const judge = (entry: EntryReader): 'stream' | undefined => (streams.holds(entry) ? 'stream' : undefined);
    const found = await survey(this.#log, {
      basePosition,
      endPosition,
      readUntil: endPosition,
      judge,
      signal,
    });
    segment.streamBytes = found.streamBytes;
  }

  #mayShrink(plan: Plan, segment: Segment, endPosition: number): boolean {
    if (this.#surveyedFor.get(segment) === this.#needsOf(plan, segment, endPosition)) return false;
    const keptForStreams = endPosition > plan.streamsFrom ? (segment.streamBytes ?? 0) : 0;
    if (keptForStreams > segment.fileBytes * KEPT_SHARE_MAX) return false;
    return (
      plan.owedMayShrink || !plan.needs.some((need) => overlaps(need, segment.basePosition, endPosition))
    );
  }

  /** Changes whenever a survey of the segment could come out differently. */
  #needsOf(plan: Plan, segment: Segment, endPosition: number): string {
    const { readUntil } = this.#dependants(endPosition);
    const needs = plan.needs.map((need) => Number(overlaps(need, segment.basePosition, readUntil)));
    const keepsStreams = segment.streamBytes !== 0 && endPosition > plan.streamsFrom;
    return `${plan.edits} ${needs.join('')} ${keepsStreams}`;
  }

  /** The last segment with an entry whose chunks begin before `endPosition`, and where it ends. */
  #dependants(endPosition: number): { lastIndex: number; readUntil: number } {
    const { all } = this.#log.segments;
    const lastIndex = all.findLastIndex((each) => each.dependsOnPosition < endPosition);
    return { lastIndex, readUntil: Math.max(endPosition, all[lastIndex + 1]?.basePosition ?? Infinity) };
  }

  #fit({ basePosition }: Segment, endPosition: number): boolean {
    const runs = this.#log.runs.around(basePosition, endPosition);
    return endPosition - basePosition <= COMPACTED_SPAN_BYTES_MAX && runs.length <= RUNS_IN_SEGMENT_MAX;
  }

  #survey(
    plan: Plan,
    segment: Segment,
    endPosition: number,
    onDropped: (position: number) => void,
  ): Promise<Survey> {
    const { needs, streams, signal } = plan;
    const { basePosition } = segment;
    const { segments } = this.#log;
    const { lastIndex, readUntil } = this.#dependants(endPosition);
    const isWanted =
      needs.some((need) => overlaps(need, basePosition, readUntil)) ||
      segments.all
        .slice(segments.indexOf(basePosition), lastIndex + 1)
        .some((each) => each.streamBytes !== 0) ||
      segment.streamBytes !== 0;
    const judge = (entry: EntryReader): 'owed' | 'stream' | undefined => {
      const { position } = entry;
      const isStream = position >= segments.streamsFrom && streams?.holds(entry) === true;
      // Only an entry's own segment drops it, so that a stream loses nothing but its beginning.
      if (isStream && (position >= plan.streamsFrom || position >= endPosition)) return 'stream';
      if (isStream) onDropped(entry.endPosition);
      for (entry.rewind(); entry.nextRun(); )
        for (const need of needs)
          if (position >= need.position && need.selects(entry.label, position)) return 'owed';
      return undefined;
    };
    return survey(this.#log, {
      basePosition,
      endPosition,
      readUntil: isWanted ? readUntil : basePosition,
      judge,
      signal,
    });
  }

  async #replace(plan: Plan, pieces: readonly Piece[], droppedStreamsUntil: number): Promise<void> {
    const { segments, runs, identity } = this.#log;
    const { basePosition, createdAtMs, previousStreamBytes } = pieces[0].segment;
    const { endPosition } = pieces[pieces.length - 1];
    const ranges: Ranges = [];
    for (const piece of pieces)
      for (let index = 0; index < piece.ranges.length; index += 2)
        addRange(ranges, piece.ranges[index], piece.ranges[index + 1]);
    const table = encodeTable(basePosition, ranges);
    const fields = {
      basePosition,
      createdAtMs,
      dependsOnPosition: Math.min(...pieces.map((piece) => piece.dependsOnPosition)),
      identity,
      runs: runs.around(basePosition, endPosition),
      tableBytes: table.length,
      streamsFrom: Math.max(Math.min(segments.streamsFrom, endPosition), droppedStreamsUntil),
      streamBytes: pieces.reduce((sum, piece) => sum + piece.streamBytes, 0),
      previousStreamBytes,
    };
    const replaced = pieces.map((piece) => piece.segment);
    const segment = await segments.replace(replaced, fields, {
      fill: (file) => {
        // Else a crash could make a sink repeat a key's older records, and not the newer ones that were freed.
        const saved = plan.saveCursors();
        return this.#copy(file, table, ranges, plan.signal).finally(() => saved);
      },
      holds: () => plan.holds(),
    });
    if (segment) this.#surveyedFor.set(segment, this.#needsOf(plan, segment, endPosition));
  }

  async #copy(file: DiskFile, table: Buffer, ranges: Ranges, signal: AbortSignal): Promise<void> {
    const buffer = Buffer.allocUnsafeSlow(COPY_BYTES);
    let offset = SEGMENT_HEADER_BYTES;
    let filledBytes = 0;
    const write = (bytes: Buffer, length: number): void => {
      file.write(bytes, 0, length, offset);
      offset += length;
    };
    write(table, table.length);
    for (let index = 0, turnEnd = TURN_BYTES; index < ranges.length; index += 2) {
      for (let position = ranges[index]; position < ranges[index + 1]; ) {
        const length = Math.min(ranges[index + 1] - position, COPY_BYTES - filledBytes);
        const count = this.#log.segments.read(position, buffer.subarray(filledBytes), length);
        if (count === 0) throw new Error(`the segment that holds position ${position} ends early`);
        position += count;
        filledBytes += count;
        if (filledBytes < COPY_BYTES) continue;
        write(buffer, filledBytes);
        filledBytes = 0;
        if (offset < turnEnd) continue;
        turnEnd = offset + TURN_BYTES;
        await nextTurn();
        signal.throwIfAborted();
      }
    }
    write(buffer, filledBytes);
    write(table, table.length);
  }
}

function overlaps(need: Need, startPosition: number, endPosition: number): boolean {
  return need.position < endPosition && need.neededUntil > Math.max(startPosition, need.position);
}
