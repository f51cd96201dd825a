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
}

export function selectionOf({ name, topics, streams, otlp }: SinkSpec): Selection {
  return { name, topics, streams, otlpOnly: otlp ? true : undefined };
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
