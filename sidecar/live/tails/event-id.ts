// A tail's id is a part for each replica that it has read, and in a cluster a time, joined by "~":
//
//   part = <replica>.<position>.<index>.<tag>[.x]    the next record: its entry, and its place in that
//   time = t<ms>                                     from when a replica with no part is read, for from=now
//
// Numbers are in base 36. The tag ties the position to one topic in one log, and is keyed, so the log is
// never read at a position that a client has made up. ".x" marks a replica that has left and is owed no gap.
import { hash } from 'node:crypto';

const PART_PATTERN = /^([0-9a-z]{1,3})\.([0-9a-z]{1,11})\.([0-9a-z]{1,6})\.([\w-]{11})(\.x)?$/;
const TIME_PATTERN = /^t([0-9a-z]{1,10})$/;
/** An id has to fit in a request's head. */
const PARTS_MAX = 400;

export const PART_SEPARATOR = '~';
export const LEFT_MARK = '.x';

export interface Part {
  text: string;
  position: number;
  index: number;
  tag: string;
  left: boolean;
}

export interface EventId {
  parts: Map<number, Part>;
  sinceMs: number | undefined;
}

export function tagOf(runId: string, topic: string, position: number): string {
  return hash('sha256', `${runId}/${topic}/${position}`, 'base64url').slice(0, 11);
}

export function formatTime(sinceMs: number): string {
  return `t${sinceMs.toString(36)}`;
}

/** Undefined for text that Weir cannot have given. */
export function parseEventId(text: string): EventId | undefined {
  const id: EventId = { parts: new Map(), sinceMs: undefined };
  for (const piece of text.split(PART_SEPARATOR)) {
    const time = TIME_PATTERN.exec(piece);
    const part = PART_PATTERN.exec(piece);
    if (time) id.sinceMs = Number.parseInt(time[1], 36);
    else if (!part) return undefined;
    else {
      const [replica, position, index] = part.slice(1, 4).map((digits) => Number.parseInt(digits, 36));
      id.parts.set(replica, { text: piece, position, index, tag: part[4], left: part[5] !== undefined });
    }
  }
  return id.parts.size <= PARTS_MAX ? id : undefined;
}
