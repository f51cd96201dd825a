// What a person can do with one record at one sink.
import type { EventDelivery, ListedEvent, ReplayStatus } from '../../../../../crds/events.ts';
import { ask } from './api.ts';

export interface Action {
  name: 'Retry' | 'Replay' | 'Discard';
  /** Asked before it is done. */
  question?: string;
  /** Resolves to what happened, in a sentence. */
  run(): Promise<string>;
}

const POLL_MS = 200;
const POLLS_MAX = 25;

export const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

export function actionsOf({ id, replica }: ListedEvent, { sink, state, letter }: EventDelivery): Action[] {
  const post = <Answer>(path: string, query: Record<string, string>): Promise<Answer> =>
    ask<Answer>(path, { method: 'POST', replica, query: { sink, ...query } });
  const replay: Action = {
    name: 'Replay',
    async run() {
      let job = await post<ReplayStatus>('replays', { id });
      for (let polls = 0; job.state === 'running' && job.replayed === 0 && polls < POLLS_MAX; polls++) {
        await pause(POLL_MS);
        const { replays } = await ask<{ replays: ReplayStatus[] }>('replays', { replica });
        job = replays.find((each) => each.id === job.id) ?? job;
      }
      if (job.replayed > 0) return `A copy is on its way to "${sink}".`;
      if (job.state === 'running')
        return `The replay has begun: ${job.detail ?? 'it is looking for the record'}.`;
      throw new Error(job.detail ?? `the record is gone, or "${sink}" no longer selects its topic`);
    },
  };
  const retry = (path: string, query: Record<string, string>): Action => ({
    name: 'Retry',
    async run() {
      const { retried, replayed, skippedReason } = await post<Record<string, unknown>>(path, query);
      if (retried || replayed) return `"${sink}" gets the record again now.`;
      throw new Error(
        typeof skippedReason === 'string' ? skippedReason : 'the record has moved on meanwhile',
      );
    },
  });
  const discard: Action = {
    name: 'Discard',
    question: `Discard this record for "${sink}"? That sink will not get it.`,
    async run() {
      // Only a dead letter can be discarded, and one is stored a moment after it is made.
      if (state !== 'dead' && (await post<{ records: number }>('skip', { id })).records === 0) {
        throw new Error('the record has moved on meanwhile');
      }
      for (let polls = 0; polls < POLLS_MAX; polls++) {
        if ((await post<{ discarded: number }>('dead/discard', { record: id })).discarded > 0)
          return 'Discarded.';
        await pause(POLL_MS);
      }
      return 'It is a dead letter that this replica does not store: a sink of dead letters may have taken it.';
    },
  };
  if (state === 'waiting') return [retry('retries/now', { id }), discard];
  if (state === 'owed') return [discard];
  return letter === undefined ? [replay] : [retry('dead/replay', { record: id }), discard];
}
