// The simulated pipeline file, and the edits that a person makes to it.
import { DEAD_TOPIC } from '../../crds/fields.ts';
import { sink as sinkSchema } from '../../crds/sink.ts';
import type { Random } from '../support/random.ts';

export const TOPICS = ['plain-0', 'plain-1', 'stepped'];

/** `picky` rejects some records and fails on others. `letters` takes the dead letters, and is never edited. */
export type SinkKey = 'picky' | 'other' | 'letters';
export const EDITED_SINKS = ['picky', 'other'] as const;

export interface SimulatedSink {
  name: string;
  topics: string[];
  removed: boolean;
  concurrency: number;
  retry?: { maxAttempts: number } | undefined;
}

export type Pipeline = Record<SinkKey, SimulatedSink>;

export function newPipeline(random: Random): Pipeline {
  const sink = (name: string, topics: string[]) => ({
    name,
    topics,
    removed: false,
    concurrency: random.pick([1, 4, 4]),
  });
  return {
    picky: { ...sink('picky', TOPICS), retry: random.pick([undefined, undefined, { maxAttempts: 5 }]) },
    other: sink('other', ['plain-0']),
    letters: sink('letters', [DEAD_TOPIC]),
  };
}

/** Renames a sink, changes its topics, removes it, or puts it back. */
export function edited(pipeline: Pipeline, random: Random): Pipeline {
  const key = random.pick(EDITED_SINKS);
  const sink = pipeline[key];
  const topics = ['none', ...TOPICS.filter(() => random.chance(0.5))];
  const change = sink.removed
    ? { removed: false }
    : random.pick([{ name: `${key}-${random.below(4)}` }, { topics }, { topics }, { removed: true }]);
  return { ...pipeline, [key]: { ...sink, ...change } };
}

export function selects(sink: SimulatedSink, topic: string) {
  return !sink.removed && sink.topics.includes(topic);
}

/** Nothing connects to the address. It only tells the sinks apart. */
export function specsOf(pipeline: Pipeline) {
  return Object.entries(pipeline)
    .filter(([, { removed }]) => !removed)
    .map(([key, { name, topics, retry }]) =>
      sinkSchema.parse({ name, topics, retry, http: { url: `http://localhost/${key}` } }),
    );
}

export function keyOf(sinkName: string) {
  return sinkName.split('-')[0] as SinkKey;
}
