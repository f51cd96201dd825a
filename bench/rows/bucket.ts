// The log in a bucket. MinIO shares the load's core, and the disk with Weir.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BucketStatus } from '../../crds/status.ts';
import { KEYS, makeBucket, startMinio } from '../../test/servers/minio.ts';
import { startStoreProxy } from '../../test/support/store-proxy.ts';
import { until } from '../../test/support/wait.ts';
import { NDJSON_BY_100, SINGLE_RECORDS, weirIngest } from '../harness/contenders.ts';
import { startNginxSink } from '../harness/nginx.ts';
import type { Contender, Row } from '../harness/row.ts';
import { ROOT, type Run, type WeirServer } from '../harness/run.ts';
import { expectAtLeast } from '../harness/verify.ts';
import { type Posts, post, postFor, WARM_UP_SECONDS } from '../harness/wrk.ts';

const FLUSH_INTERVAL_MS = 250;
const ROUND_TRIP_MS = 50;
/** Each caller waits for its answer, so it takes this many to keep several chunks on their way. */
const MANY_CALLERS: Posts = { ...NDJSON_BY_100, connections: 1536 };

async function startWithBucket(run: Run, ack: string, { delayMs = 0, spec = {} } = {}) {
  const bucket = await makeBucket(await startMinio(run));
  const { endpoint } = delayMs > 0 ? await startStoreProxy(run, bucket.endpoint, { delayMs }) : bucket;
  const keys = Object.entries(KEYS).map(([name, value]) => {
    writeFileSync(join(run.directory, name), value);
    return [name, { file: name }];
  });
  const log = { bucket: { url: `s3://${bucket.name}`, endpoint, ...Object.fromEntries(keys) } };
  const weir = await run.startWeir((port) => ({
    sources: [{ name: 'web', ack, http: { port } }],
    log,
    ...spec,
  }));
  return { weir, status: async () => (await weir.status()).bucket as BucketStatus };
}

/** Kills the sidecar, and counts the records that pass their checksum in the bucket. */
async function expectInBucket(run: Run, weir: WeirServer, acknowledgedRecords: number): Promise<void> {
  await weir.process.stop('SIGKILL');
  const inspect = ['log', 'inspect', join(run.directory, 'pipeline.json'), '--json'];
  const { topics } = JSON.parse(
    await run.spawn([process.execPath, join(ROOT, 'bin/weir.js'), ...inspect]).output(),
  );
  expectAtLeast(topics[0].records, acknowledgedRecords, 'in the bucket');
}

function ingest(name: string, ack: string, posts: Posts): Contender {
  return {
    name,
    async measure(run) {
      const { weir, status } = await startWithBucket(run, ack);
      const { sample, acknowledgedRecords } = await post(run, weir, posts);
      // A durable rate that the uploads cannot keep up with would not last, so the lag is reported.
      const { lagSeconds } = await status();
      const peakMiB = weir.process.status('VmHWM') / 2 ** 20;
      if (ack === 'durable')
        await until('all is uploaded', async () => (await status()).lagBytes === 0, 600_000);
      await expectInBucket(run, weir, acknowledgedRecords);
      return { ...sample, lagSeconds, peakMiB };
    },
  };
}

const latency: Contender = {
  name: 'Replicated',
  async measure(run) {
    const sinks = [{ name: 'out', http: { url: (await startNginxSink(run)).url } }];
    const { weir, status } = await startWithBucket(run, 'replicated', {
      delayMs: ROUND_TRIP_MS,
      spec: { sinks },
    });
    const posts = { ...SINGLE_RECORDS, connections: 16 };
    const warmUp = await postFor(run, weir, posts, WARM_UP_SECONDS);
    const before = (await status()).requests;
    const { sample, acknowledgedRecords } = await postFor(run, weir, posts, run.seconds);
    const after = (await status()).requests;
    const perSecond = (kind: keyof typeof before): number => (after[kind] - before[kind]) / run.seconds;
    // The last cursors go up within two seconds.
    await sleep(3000);
    const idle = (await status()).requests;
    await sleep(run.seconds * 1000);
    const { put, delete: deletes } = (await status()).requests;
    await expectInBucket(run, weir, acknowledgedRecords + warmUp.acknowledgedRecords);
    return {
      value: sample.p99Ms,
      p50Ms: sample.p50Ms,
      putsPerSecond: perSecond('put'),
      getsPerSecond: perSecond('get'),
      listsPerSecond: perSecond('list'),
      idleWrites: put + deletes - idle.put - idle.delete,
    };
  },
};

export const rows: Row[] = [
  {
    name: 'bucket-replicated',
    title: 'NDJSON, 100 records a request, acknowledged once it is in MinIO',
    unit: 'records/s',
    contenders: [
      ingest('Replicated', 'replicated', MANY_CALLERS),
      weirIngest('Durable, no bucket', NDJSON_BY_100),
    ],
    target: { ratioMin: 0.5 },
  },
  {
    name: 'bucket-durable',
    title: 'Durable NDJSON, 100 records a request, with uploads behind it',
    unit: 'records/s',
    contenders: [ingest('With a bucket', 'durable', NDJSON_BY_100), weirIngest('No bucket', NDJSON_BY_100)],
    target: { ratioMin: 0.7 },
  },
  {
    name: 'bucket-latency',
    title: `The 99th percentile of a replicated acknowledgement, with a store ${ROUND_TRIP_MS} ms away`,
    unit: 'ms',
    lowerIsBetter: true,
    contenders: [latency],
    target: { valueMax: 1.1 * (FLUSH_INTERVAL_MS + 2 * ROUND_TRIP_MS) },
  },
];
