// Work that is counted from the sender to the sink: the clock stops when the last record is delivered.
import { until } from '../../test/support/wait.ts';
import { startNginxSink } from './nginx.ts';
import type { Contender, Sample } from './row.ts';
import type { Run, WeirOptions, WeirServer } from './run.ts';
import { expectAtLeast } from './verify.ts';
import { type Posts, postFor, WARM_UP_SECONDS } from './wrk.ts';

const DRAIN_MS_MAX = 600_000;

/** `keptShare` is the part of the records that the steps pass on. */
export async function postUntilDelivered(
  run: Run,
  weir: WeirServer,
  posts: Posts,
  keptShare = 1,
): Promise<Sample> {
  let acknowledged = 0;
  const turn = async (seconds: number): Promise<Sample> => {
    const [startedAtMs, cpuBefore] = [performance.now(), weir.process.cpuSeconds()];
    const { sample, acknowledgedRecords } = await postFor(run, weir, posts, seconds);
    acknowledged += acknowledgedRecords;
    const isDelivered = async (): Promise<boolean> => (await weir.status()).sinks[0].lagRecords === 0;
    await until('everything is delivered', isDelivered, DRAIN_MS_MAX, 10);
    return {
      ...sample,
      value: acknowledgedRecords / ((performance.now() - startedAtMs) / 1000),
      cpuMicrosecondsPerRecord: ((weir.process.cpuSeconds() - cpuBefore) * 1e6) / acknowledgedRecords,
      peakMiB: weir.process.status('VmHWM') / 2 ** 20,
    };
  };
  await turn(WARM_UP_SECONDS);
  const sample = await turn(run.seconds);
  expectAtLeast((await weir.status()).sinks[0].deliveredRecords, acknowledged * keptShare, 'delivered');
  return sample;
}

export interface DeliveredOptions extends WeirOptions {
  /** More of the pipeline, given the source's port. */
  spec?: (port: number, run: Run) => object;
  /** More fields of the http sink. */
  sink?: object;
  keptShare?: number;
  secure?: boolean;
}

/** Weir with an http sink to an nginx that answers 204. */
export function weirDelivering(name: string, posts: Posts, options: DeliveredOptions = {}): Contender {
  return {
    name,
    async measure(run) {
      const { url } = await startNginxSink(run);
      const sinks = [{ name: 'out', http: { url, ...options.sink } }];
      const weir = await run.startWeir((port) => ({ sinks, ...options.spec?.(port, run) }), options);
      if (options.secure) weir.url = weir.url.replace('http:', 'https:');
      return postUntilDelivered(run, weir, posts, options.keptShare);
    },
  };
}
