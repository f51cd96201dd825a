// Kafka in and out, counted until the last record is delivered. The broker shares the load's core.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startKafka } from '../../test/servers/kafka.ts';
import { until } from '../../test/support/wait.ts';
import { NDJSON_BY_100 } from '../harness/contenders.ts';
import { postUntilDelivered } from '../harness/delivered.ts';
import { startNginxSink } from '../harness/nginx.ts';
import type { Contender, Row } from '../harness/row.ts';
import type { Run } from '../harness/run.ts';
import { expectAtLeast } from '../harness/verify.ts';
import { record, WARM_UP_SECONDS } from '../harness/wrk.ts';

const TOPIC = 'bench';
const PARTITIONS = [0, 1, 2, 3];
/** Sets the size of the backlog, so that a run takes about as long as was asked. */
const RECORDS_PER_SECOND = 200_000;
const DRAIN_MS_MAX = 600_000;

async function startBroker(
  run: Run,
): Promise<{ brokers: string[]; kcat: (...args: string[]) => Promise<string> }> {
  const { address } = await startKafka(run, { own: true });
  const kcat = (...args: string[]): Promise<string> =>
    run.spawn(['kcat', '-q', '-b', address, ...args]).output();
  return { brokers: [address], kcat };
}

const reading: Contender = {
  name: 'Weir',
  async measure(run) {
    const { brokers, kcat } = await startBroker(run);
    const file = join(run.directory, 'records');
    writeFileSync(
      file,
      Array.from({ length: RECORDS_PER_SECOND / PARTITIONS.length }, (_, index) => `${record(index)}\n`).join(
        '',
      ),
    );
    const seconds = Math.ceil(WARM_UP_SECONDS + run.seconds);
    for (let second = 0; second < seconds; second++) {
      for (const partition of PARTITIONS) await kcat('-P', '-t', TOPIC, '-p', `${partition}`, '-l', file);
    }
    const { url } = await startNginxSink(run);
    const weir = await run.startWeir(() => ({
      sources: [{ name: 'bus', kafka: { brokers, topics: [TOPIC] } }],
      sinks: [{ name: 'out', http: { url } }],
    }));
    const reach = async (goal: number): Promise<{ records: number; atMs: number; cpuSeconds: number }> => {
      const delivered = async (): Promise<number> => {
        const { deliveredRecords } = (await weir.status()).sinks[0];
        return deliveredRecords >= goal ? deliveredRecords : 0;
      };
      const records = await until(`${goal} records are delivered`, delivered, DRAIN_MS_MAX, 25);
      return { records, atMs: performance.now(), cpuSeconds: weir.process.cpuSeconds() };
    };
    const first = await reach(WARM_UP_SECONDS * RECORDS_PER_SECOND);
    const last = await reach(seconds * RECORDS_PER_SECOND);
    const records = last.records - first.records;
    return {
      value: records / ((last.atMs - first.atMs) / 1000),
      cpuMicrosecondsPerRecord: ((last.cpuSeconds - first.cpuSeconds) * 1e6) / records,
      peakMiB: weir.process.status('VmHWM') / 2 ** 20,
    };
  },
};

const writing: Contender = {
  name: 'Weir',
  async measure(run) {
    const { brokers, kcat } = await startBroker(run);
    const weir = await run.startWeir(() => ({ sinks: [{ name: 'out', kafka: { brokers, topic: TOPIC } }] }));
    const sample = await postUntilDelivered(run, weir, NDJSON_BY_100);
    const ends = await kcat('-Q', ...PARTITIONS.flatMap((partition) => ['-t', `${TOPIC}:${partition}:-1`]));
    const stored = [...ends.matchAll(/offset (\d+)/g)].reduce((sum, [, offset]) => sum + Number(offset), 0);
    expectAtLeast(stored, (await weir.status()).sources[0].acceptedRecords, 'stored in Kafka');
    return sample;
  },
};

export const rows: Row[] = [
  { name: 'kafka-in', title: 'A Kafka backlog to an HTTP sink', unit: 'records/s', contenders: [reading] },
  { name: 'kafka-out', title: 'Durable NDJSON to a Kafka sink', unit: 'records/s', contenders: [writing] },
];
