// What a sink was owed at positions that its cursor has passed. Nothing is delivered by it: it only lets a
// search tell a record that the sink took from one that was never the sink's.
import { matchesGlob } from '../base/glob.ts';
import type { Label } from '../record/entry.ts';
import { type Selection, selects, type Waiver } from './selection.ts';

/** Of each kind. Before the oldest that is kept, a search says nothing of the sink. */
const SPANS_MAX = 32;

export interface SinkPast {
  /** Where the selection in force began to hold. */
  sincePosition: number;
  selections: { selection: Selection; fromPosition: number; untilPosition: number }[];
  waivers: (Waiver & { fromPosition: number })[];
}

/** For a cursor that was saved without its past. */
export const UNEDITED: SinkPast = { sincePosition: 0, selections: [], waivers: [] };

/** A new selection holds from the cursor on, and the old one up to the edit. */
export function withEdit(
  past: SinkPast,
  before: Selection | undefined,
  cursorPosition: number,
  editPosition: number,
): SinkPast {
  const ended = before
    ? [{ selection: before, fromPosition: past.sincePosition, untilPosition: editPosition }]
    : [];
  return {
    ...past,
    sincePosition: cursorPosition,
    selections: [...past.selections, ...ended].slice(-SPANS_MAX),
  };
}

export function withWaiver(past: SinkPast, waiver: Waiver, cursorPosition: number): SinkPast {
  return {
    ...past,
    waivers: [...past.waivers, { ...waiver, fromPosition: cursorPosition }].slice(-SPANS_MAX),
  };
}

export function wasSelected(
  past: SinkPast,
  current: Selection | undefined,
  label: Label,
  position: number,
): boolean {
  if (current && position >= past.sincePosition && selects(current, label)) return true;
  return past.selections.some(
    (each) =>
      position >= each.fromPosition && position < each.untilPosition && selects(each.selection, label),
  );
}

export function wasWaived(past: SinkPast, label: Label, position: number): boolean {
  return past.waivers.some(
    ({ topic, fromPosition, untilPosition }) =>
      position >= fromPosition &&
      position < untilPosition &&
      (topic === undefined || matchesGlob(topic, label.name)),
  );
}
