// For rows with a rival, which has no status to ask: the receiver counts what arrives.
import { until } from '../../test/support/wait.ts';
import { startCountingReceiver } from './receiver.ts';
import type { Sample } from './row.ts';
import type { Run, Server } from './run.ts';
import { type Posts, postFor, WARM_UP_SECONDS } from './wrk.ts';

const MEBIBYTE = 1024 * 1024;
const DELIVERY_MS_MAX = 300_000;

export interface Load {
  posts: Posts;
  /** What each delivered record holds once. Default: a line end. */
  mark?: string;
  /** The share of the records that the steps keep. Default: all. */
  keptShare?: number;
}

/** Records sent a second. The clock runs until the receiver has all that it is owed, so a backlog earns nothing. */
export async function postUntilReceived(
  run: Run,
  load: Load,
  start: (sinkUrl: string) => Promise<Server>,
): Promise<Sample> {
  const receiver = await startCountingReceiver(run, load.mark);
  const server = await start(receiver.url);
  const phase = async (seconds: number): Promise<Sample> => {
    const countBefore = await receiver.count();
    const cpuBefore = server.process.cpuSeconds();
    const startedAtMs = performance.now();
    const { sample, acknowledgedRecords } = await postFor(run, server, load.posts, seconds);
    const owed = countBefore + Math.round(acknowledgedRecords * (load.keptShare ?? 1));
    await until(
      'every acknowledged record is delivered',
      async () => (await receiver.count()) >= owed,
      DELIVERY_MS_MAX,
    );
    return {
      ...sample,
      value: (1000 * acknowledgedRecords) / (performance.now() - startedAtMs),
      acceptedPerSecond: sample.value,
      cpuMicrosecondsPerRecord: ((server.process.cpuSeconds() - cpuBefore) * 1e6) / acknowledgedRecords,
      peakMiB: server.process.status('VmHWM') / MEBIBYTE,
    };
  };
  await phase(WARM_UP_SECONDS);
  return phase(run.seconds);
}
