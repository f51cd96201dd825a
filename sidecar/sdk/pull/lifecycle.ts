// The life of a pull source: read until stopped, wait for what is in flight, commit, close.
import { once } from 'node:events';
import type { SourceSpec } from '../../../crds/source.ts';
import type { SourceHealth } from '../../../crds/status.ts';
import type { Source, SourceContext } from '../source.ts';
import { PullWriter } from './writer.ts';
import { SourceHealthTracker } from './health.ts';
import { pause } from './retry-loop.ts';

/** While a sink is down nothing settles, and the other replicas are waiting for this one's share. */
const SETTLE_MS_MAX = 10_000;
const FINISH_MS_MAX = 3000;

/** Reads from the moment it is made until its writer's signal aborts. */
export interface Puller {
  /** Must not throw. Its `error` is ignored: report errors to the tracker. */
  health(): SourceHealth;
  /**
   * Commits what has settled, and gives up its share of the work. A throw is logged, and after three
   * seconds it is no longer waited for; either way, what it did not commit is read again.
   */
  finish(): Promise<void>;
  /** Called last, also after `finish` has failed. A throw ends the process. */
  close(): void;
}

/** The same after a restart on the same data, and never that of another process. */
export function consumerName({ name }: SourceSpec, { pipelineName, replica, log }: SourceContext): string {
  return `${pipelineName.slice(0, 63).replaceAll(/[^\w.-]/g, '-')}-${replica.ordinal}-${name}-${log.id}`;
}

export function startPulling(
  context: SourceContext,
  pull: (writer: PullWriter, tracker: SourceHealthTracker) => Puller,
): Source {
  const overdue = new AbortController();
  const writer = new PullWriter(context);
  const tracker = new SourceHealthTracker(context.logger);
  let puller: Puller;
  try {
    puller = pull(writer, tracker);
  } catch (error) {
    writer.end();
    throw error;
  }

  const run = async (): Promise<void> => {
    if (!writer.signal.aborted) await once(writer.signal, 'abort');
    await writer.settled(AbortSignal.any([overdue.signal, AbortSignal.timeout(SETTLE_MS_MAX)]));
    await finish(puller, tracker);
    if (writer.failure) throw writer.failure;
  };
  const done = run().catch((error: unknown) => context.fail(error));

  return {
    health: () => ({ ...puller.health(), error: tracker.first }),
    stop(deadline) {
      if (deadline.aborted) overdue.abort();
      deadline.addEventListener('abort', () => overdue.abort());
      writer.end();
      return done;
    },
  };
}

async function finish(puller: Puller, { logger }: SourceHealthTracker): Promise<void> {
  const timer = new AbortController();
  const finished = puller.finish().catch(({ message }: Error) => {
    logger.warn(`could not commit and leave, so some records may be read again: ${message}`);
  });
  await Promise.race([finished, pause(FINISH_MS_MAX, timer.signal)]);
  timer.abort();
  puller.close();
}
