import type { Point } from '../../sdk/range-sink.ts';
import type { Part } from './plan.ts';

/**
 * Divides a rejected part of two rows or more, whose rows lie at `points`. The row that the store blamed
 * goes alone. What follows it is halved, so that many bad rows do not each cost a read of all the rest.
 */
export function splitPart(part: Part, points: readonly Point[], blamedRow: number | undefined): Part[] {
  const count = points.length;
  const known = blamedRow !== undefined && blamedRow >= 0 && blamedRow < count;
  const cuts = known ? [blamedRow, blamedRow + 1, (blamedRow + 1 + count) >> 1] : [count >> 1];
  const inner = [...new Set(cuts)].filter((row) => row > 0 && row < count).map((row) => points[row]);
  const bounds = [part.from, ...inner, part.to];
  return bounds.slice(1).map((to, index) => ({ ...part, from: bounds[index], to }));
}
