import { hash } from 'node:crypto';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { SinkSpec } from '../../crds/sink.ts';
import type { Label } from '../record/entry.ts';
import { signalOfTopic } from '../codec/otlp/signal.ts';

/** `*` stands for any run of characters and `?` for one. No backtracking beyond the last `*`. */
export function matchesGlob(glob: string, text: string): boolean {
  let globIndex = 0;
  let starIndex = -1;
  let retryIndex = 0;
  for (let index = 0; index < text.length; ) {
    if (glob[globIndex] === '*') {
      starIndex = ++globIndex;
      retryIndex = index;
    } else if (glob[globIndex] === '?' || glob[globIndex] === text[index]) {
      globIndex++;
      index++;
    } else if (starIndex < 0) {
      return false;
    } else {
      globIndex = starIndex;
      index = ++retryIndex;
    }
  }
  while (glob[globIndex] === '*') globIndex++;
  return globIndex === glob.length;
}

/** What decides which runs a sink takes. It is stored with the sink's cursor. */
export interface Selection {
  name: string;
  topics?: string[] | undefined;
  streams?: string[] | undefined;
  otlpOnly?: boolean | undefined;
  /** A hash of the sink's spec without its name, by which a renamed sink is known. */
  fingerprint?: string | undefined;
  startFrom?: string | undefined;
}

/** All that a sink has selected, and is still owed. */
export interface SelectionHistory {
  selection: Selection;
  /** Its sink has left the spec, so only `earlier` counts. */
  removed: boolean;
  /** Selections that an edit replaced. Each still holds for what was taken in before that edit. */
  earlier: { selection: Selection; untilPosition: number }[];
  /** Names that it had before a rename, and that no other sink has taken since. */
  formerNames: string[];
}

export function selectionOf({ name, startFrom, ...rest }: SinkSpec): Selection {
  const { topics, streams, otlp } = rest;
  const fingerprint = hash('sha256', JSON.stringify(rest, withSortedKeys)).slice(0, 16);
  return { name, topics, streams, otlpOnly: otlp ? true : undefined, fingerprint, startFrom };
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (!value || typeof value !== 'object' || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)));
}

/** Whether both take the same runs, apart from those that are addressed to one of them. */
export function takeAlike(left: Selection, right: Selection): boolean {
  const text = ({ topics, streams, otlpOnly }: Selection): string =>
    JSON.stringify([topics, streams, otlpOnly]);
  return text(left) === text(right);
}

/** The sink is owed runs with this label in every entry before the position returned. */
export function selectedUntil(history: SelectionHistory, label: Label): number {
  const { selection, removed, earlier, formerNames } = history;
  const takes = (each: Selection): boolean => selects(each, label) || formerNames.includes(label.target);
  if (!removed && takes(selection)) return Infinity;
  return earlier.findLast((each) => takes(each.selection))?.untilPosition ?? 0;
}

export function selects({ name, topics, streams, otlpOnly }: Selection, label: Label): boolean {
  if (label.space === 'internal') return false;
  if (label.target) return label.target === name;
  if (otlpOnly && !(label.space === 'topic' && signalOfTopic(label.name))) return false;
  // A sink gets dead letters only by naming them, never through a wildcard.
  if (label.space === 'topic' && label.name === DEAD_TOPIC) return topics?.includes(DEAD_TOPIC) ?? false;
  if (!topics && !streams) return true;
  return (label.space === 'topic' ? topics : streams)?.some((glob) => matchesGlob(glob, label.name)) ?? false;
}
