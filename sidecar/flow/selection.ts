import { hash } from 'node:crypto';
import { DEAD_TOPIC } from '../../crds/fields.ts';
import type { SinkSpec } from '../../crds/sink.ts';
import { matchesGlob } from '../base/glob.ts';
import type { Label } from '../record/entry.ts';
import { signalOfTopic } from '../codec/otlp/signal.ts';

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

/** What a person has said that a sink need not get. */
export interface Waiver {
  /** A glob for the name of a topic or stream. Without it, every one. */
  topic?: string | undefined;
  untilPosition: number;
}

/** All that a sink has selected, and is still owed. */
export interface SelectionHistory {
  selection: Selection;
  /** Its sink has left the spec, so only `earlier` counts. */
  removed: boolean;
  /** Selections that an edit replaced. Each still holds for what was taken in before that edit. */
  earlier: { selection: Selection; untilPosition: number }[];
  waivers: Waiver[];
  /** Names that it had before a rename, and that no other sink has taken since. */
  formerNames: string[];
}

export function selectionOf({ name, startFrom, ...rest }: SinkSpec): Selection {
  const { topics, streams, otlp } = rest;
  const fingerprint = hash('sha256', JSON.stringify(rest, withSortedKeys)).slice(0, 16);
  return {
    name,
    topics,
    streams,
    otlpOnly: otlp && !otlp.wrapAsLogs ? true : undefined,
    fingerprint,
    startFrom,
  };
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

/** The sink is owed no runs with this label before the position returned. */
export function selectedFrom({ waivers }: SelectionHistory, label: Label): number {
  let position = 0;
  for (const { topic, untilPosition } of waivers)
    if (topic === undefined || matchesGlob(topic, label.name)) position = Math.max(position, untilPosition);
  return position;
}

/** The sink is owed no runs with this label at or past the position returned. */
export function selectedUntil(history: SelectionHistory, label: Label): number {
  const { selection, removed, earlier, formerNames } = history;
  const takes = (each: Selection): boolean => selects(each, label) || formerNames.includes(label.target);
  if (!removed && takes(selection)) return Infinity;
  // Dead letters that a sink no longer names are held instead, and must not reach it as well.
  if (!removed && isDeadTopic(label) && !label.target) return 0;
  return earlier.findLast((each) => takes(each.selection))?.untilPosition ?? 0;
}

function isDeadTopic({ space, name }: Label): boolean {
  return space === 'topic' && name === DEAD_TOPIC;
}

export function selects({ name, topics, streams, otlpOnly }: Selection, label: Label): boolean {
  if (label.space === 'internal') return false;
  if (label.target) return label.target === name;
  if (otlpOnly && !(label.space === 'topic' && signalOfTopic(label.name))) return false;
  // A sink gets dead letters only by naming them, never through a wildcard.
  if (isDeadTopic(label)) return topics?.includes(DEAD_TOPIC) ?? false;
  if (!topics && !streams) return true;
  return (label.space === 'topic' ? topics : streams)?.some((glob) => matchesGlob(glob, label.name)) ?? false;
}
