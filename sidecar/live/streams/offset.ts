// An offset is `<lineage>_<units>`, each in 16 digits. The lineage is that of the stream that wrote the unit
// before it. So a parent's offsets hold in a fork up to the fork point, and the offsets of a name's earlier
// stream cannot misread the new data. A fork is younger than its parent, so offsets still sort.
import { Problem } from '../../codec/problem.ts';
import type { Stream } from './stream.ts';

const OFFSET_PATTERN = /^\d{16}_\d{16}$/;

const CURSOR_EPOCH_MS = Date.UTC(2024, 9, 9);
const CURSOR_INTERVAL_MS = 20_000;
const CURSOR_JITTER_INTERVALS_MAX = 180;

export interface Offset {
  lineage: number;
  units: number;
}

const DIGITS = 16;
const offsetCodes: number[] = Array.from({ length: 2 * DIGITS + 1 }, () => '_'.charCodeAt(0));

function putDigits(value: number, start: number): void {
  let at = start + DIGITS - 1;
  for (let rest = value; rest > 0; at--) {
    const tens = Math.floor(rest / 10);
    offsetCodes[at] = (0x30 + (rest - 10 * tens)) | 0;
    rest = tens;
  }
  for (; at >= start; at--) offsetCodes[at] = 0x30;
}

function lineageAt(stream: Stream, units: number): number {
  let owner = stream;
  while (owner.parent && units <= owner.forkedAt) owner = owner.parent;
  return owner.lineage;
}

/** Made in one piece: padding and joining strings cost every append a twentieth of its time. */
export function formatOffset(stream: Stream, units: number): string {
  putDigits(lineageAt(stream, units), 0);
  putDigits(units, DIGITS + 1);
  return String.fromCharCode(...offsetCodes);
}

export function parseOffset(text: string): Offset {
  if (!OFFSET_PATTERN.test(text)) throw new Problem(400, 'the offset is not one that this server gives');
  return { lineage: Number(text.slice(0, 16)), units: Number(text.slice(17)) };
}

/** All zeros is the start of any stream. */
export function unitsAt({ lineage, units }: Offset, stream: Stream, tail: number): number | Problem {
  if (lineage === 0 && units === 0) return 0;
  if (lineage === lineageAt(stream, units) && units <= tail) return units;
  if (lineage >= stream.lineage) return new Problem(400, 'the offset lies beyond the stream');
  const orParent = stream.parent ? ', or to its parent past the fork point' : '';
  return new Problem(410, `the offset belongs to an earlier stream of this name${orParent}`);
}

/** Always greater than the client's, so that a cache cannot hand a live reader the same answer for ever. */
export function nextCursor(clientCursor: number): number {
  const interval = Math.floor((Date.now() - CURSOR_EPOCH_MS) / CURSOR_INTERVAL_MS);
  if (clientCursor < interval) return interval;
  return clientCursor + 1 + Math.floor(Math.random() * CURSOR_JITTER_INTERVALS_MAX);
}
