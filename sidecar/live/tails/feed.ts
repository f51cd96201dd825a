import { isUtf8 } from 'node:buffer';
import { DEAD_TOPIC } from '../../../crds/fields.ts';
import type { Log } from '../../log/contracts.ts';
import type { EntryReader } from '../../record/entry-reader.ts';
import type { Label } from '../../record/entry.ts';
import { otlpJson, recordProtobufSignal } from '../../codec/otlp/text.ts';
import type { EntryCache } from '../reactor/entry-cache.ts';
import {
  FAREWELL,
  SseSource,
  FIRST_FEED_FLAG,
  type Frame,
  GREETING,
  KEEP_ALIVE,
  type Place,
} from '../reactor/sse-source.ts';
import { addBase64Data, addTextData } from '../reactor/sse.ts';
import { tagOf } from './event-id.ts';
import { gapEvent } from './gap.ts';

export const UNKNOWN_GAP: number = FIRST_FEED_FLAG;
const TRIMMED_GAP = FIRST_FEED_FLAG * 2;
/** An entry of the topic is known to begin at the place. */
const AT_ENTRY = FIRST_FEED_FLAG * 4;
/** The subscriber asked for what is retained, so what was freed before its first record is no gap. */
export const FROM_START: number = FIRST_FEED_FLAG * 8;
export const FAREWELL_LINE = ': end';

/** Bounds the work of one frame where the topic is rare. */
const SCAN_BYTES_MAX = 1024 * 1024;

/** The run that wrote the last record before a place. A restored log may hold other records there. */
export function writerOf(log: Log, position: number, index: number): string {
  if (index > 0) return log.runs.at(position).id;
  return position === 0 ? log.id : log.runs.at(position - 1).id;
}

export interface TailSource {
  log: Log;
  entries: EntryCache;
  replica: number;
}

/** A run with a target is a dead letter, replayed for one sink. */
export function isTailed(label: Label): boolean {
  return label.space === 'topic' && label.target === '';
}

/** This replica's part of a topic. A place is an entry's position, and the index of a record in it. */
export class TailFeed extends SseSource {
  /** What follows the part in each id. */
  readonly idSuffix: string;
  readonly #topic: string;
  readonly #source: TailSource;
  /** The topic has nothing from here on. */
  #head: number;
  /** Nor in this stretch, which lies before the latest group of its entries. */
  #quietFrom = 0;
  #quietUntil = 0;
  #inGroup = false;
  #idPosition = -1;
  #idIsInside = false;
  #idStart = '';
  #idEnd = '';

  constructor(topic: string, idSuffix: string, source: TailSource, onUnused: () => void) {
    super(onUnused);
    this.idSuffix = idSuffix;
    this.#topic = topic;
    this.#source = source;
    this.#head = source.log.durablePosition;
  }

  /** Takes note of an entry that holds the topic. Returns true for the first of a group. */
  extend(entry: EntryReader): boolean {
    const first = !this.#inGroup;
    if (first) {
      this.#quietFrom = this.#head;
      this.#quietUntil = entry.position;
    }
    this.#inGroup = true;
    this.#head = entry.endPosition;
    return first;
  }

  endGroup(): void {
    this.#inGroup = false;
  }

  hasMore(position: number): boolean {
    return position < this.#head;
  }

  aim(place: Place): void {
    const { log } = this.#source;
    if (place.position >= this.#head) {
      // Moving along with the log keeps a quiet topic's id within what is retained.
      place.position = place.until = Math.max(place.position, log.durablePosition);
      place.index = 0;
      return;
    }
    place.until = this.#head;
    const quiet = place.position >= this.#quietFrom && place.position < this.#quietUntil;
    if (quiet) {
      place.position = this.#quietUntil;
      place.index = 0;
    }
    if (quiet || place.index > 0) place.flags |= AT_ENTRY;
    if (place.position >= log.startPosition) return;
    place.position = log.startPosition;
    place.index = 0;
    place.flags |= TRIMMED_GAP;
  }

  frame({ position, index, until, flags }: Place, frame: Frame): void {
    // Retention can take the first chunks of a large entry, and leave the place where it ends.
    const lost = flags & AT_ENTRY && this.#source.entries.from(position)?.position !== position;
    // One gap stands for all that is missing before the next record.
    let gapEnd = -1;
    if (lost || flags & (UNKNOWN_GAP | TRIMMED_GAP)) {
      this.#addId(frame, position, lost ? 0 : index);
      frame.addText(gapEvent(flags & UNKNOWN_GAP ? 'unknown' : 'trimmed', this.#source.replica));
      gapEnd = frame.length;
    } else if (flags & (GREETING | KEEP_ALIVE)) {
      // An id alone is no event, yet it lets a client resume exactly before it has had one.
      this.#addId(frame, position, index);
      frame.addText(': keep-alive\n\n');
    }
    if (flags & FROM_START) gapEnd = frame.length;
    for (let scannedBytes = 0; frame.nextPosition < until && frame.length < frame.bytesWanted; ) {
      if (scannedBytes > SCAN_BYTES_MAX) break;
      const entry = this.#source.entries.from(frame.nextPosition);
      if (this.#source.entries.skippedFreed && frame.length !== gapEnd) {
        this.#addId(frame, Math.min(entry?.position ?? until, until), 0);
        frame.addText(gapEvent('trimmed', this.#source.replica));
        gapEnd = frame.length;
      }
      scannedBytes += entry?.storedBytes ?? 0;
      if (!entry || entry.position >= until) {
        frame.nextPosition = until;
        frame.nextIndex = 0;
      } else this.#addEntry(frame, entry, entry.position === position ? index : 0);
    }
    if (flags & FAREWELL && frame.nextPosition >= until) {
      this.#addId(frame, frame.nextPosition, 0);
      frame.addText(`${FAREWELL_LINE}\n\n`);
    }
  }

  #addEntry(frame: Frame, entry: EntryReader, firstIndex: number): void {
    while (entry.nextRun()) {
      if (entry.label.name !== this.#topic || !isTailed(entry.label)) continue;
      if (entry.index + entry.runRecordCount < firstIndex) continue;
      while (entry.nextRecord()) {
        if (entry.index < firstIndex) continue;
        if (frame.length >= frame.bytesWanted) {
          frame.nextPosition = entry.position;
          frame.nextIndex = entry.index;
          return;
        }
        if (entry.valueEnd === entry.end) this.#addId(frame, entry.endPosition, 0);
        else this.#addId(frame, entry.position, entry.index + 1);
        addRecord(frame, entry);
      }
    }
    frame.nextPosition = entry.endPosition;
    frame.nextIndex = 0;
  }

  #addId(frame: Frame, position: number, index: number): void {
    const isInside = index > 0;
    if (position !== this.#idPosition || isInside !== this.#idIsInside) {
      this.#idIsInside = isInside;
      const { log, replica } = this.#source;
      this.#idPosition = position;
      this.#idStart = `id: ${replica.toString(36)}.${position.toString(36)}.`;
      this.#idEnd = `.${tagOf(writerOf(log, position, index), this.#topic, position)}${this.idSuffix}\n`;
    }
    frame.addText(this.#idStart + index.toString(36) + this.#idEnd);
  }
}

function addRecord(frame: Frame, entry: EntryReader): void {
  if (entry.tombstone) return frame.addText('event: tombstone\ndata: \n\n');
  const { name } = entry.label;
  const signal =
    name.startsWith('otlp.') || name === DEAD_TOPIC ? recordProtobufSignal(entry.record()) : undefined;
  const stored = entry.bytes.subarray(entry.valueStart, entry.valueEnd);
  const value = (signal && otlpJson(signal, stored)) || stored;
  if (isUtf8(value)) addTextData(frame, value, 0, value.length, 'data: ');
  else {
    frame.addText('event: binary\n');
    addBase64Data(frame, value, 0, value.length, 'data: ');
  }
  frame.addText('\n');
}
