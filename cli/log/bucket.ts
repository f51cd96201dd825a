// Opens a log in a bucket for reading. Its state and the chunks being read pass through a temporary directory.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { bucket as bucketSchema, type BucketSpec } from '../../crds/bucket.ts';
import { formatProblem } from '../../crds/read/parse.ts';
import { systemClock } from '../../sidecar/base/clock.ts';
import { Secrets } from '../../sidecar/base/secrets.ts';
import { openReadOnly } from '../../sidecar/bucket/read-only.ts';
import { Requests, StoreHealth } from '../../sidecar/bucket/requests.ts';
import { S3Store } from '../../sidecar/bucket/s3-store.ts';
import { askStore } from '../../sidecar/bucket/store-check.ts';
import { openS3 } from '../../sidecar/net/s3/client.ts';
import { checkPipeline, readPipelineFile } from '../pipeline-file.ts';

/** A store that has failed for this long is given up on. */
const FAILING_MS_MAX = 10_000;

export interface BucketOptions {
  replica?: number;
  endpoint?: string;
  region?: string;
}

export interface BucketFacts {
  url: string;
  replica: number;
  /** `namespace/name`. */
  pipeline: string;
  /** The replica that last claimed it, unless that has released it. */
  owner: number | undefined;
  /** The ordinals of all logs under the url. */
  logs: number[];
}

function specOfUrl(url: string, { endpoint, region }: BucketOptions): BucketSpec {
  const { env } = process;
  if (!env.AWS_ACCESS_KEY_ID || !env.AWS_SECRET_ACCESS_KEY)
    throw new Error(
      'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a pipeline file in place of the url',
    );
  const parsed = bucketSchema.safeParse({
    url,
    endpoint,
    region: region ?? (env.AWS_REGION || undefined),
    accessKeyId: { env: 'AWS_ACCESS_KEY_ID' },
    secretAccessKey: { env: 'AWS_SECRET_ACCESS_KEY' },
    ...(env.AWS_SESSION_TOKEN && { sessionToken: { env: 'AWS_SESSION_TOKEN' } }),
  });
  if (parsed.success) return parsed.data;
  throw new Error(parsed.error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`).join('; '));
}

async function specOfFile(file: string, { endpoint, region }: BucketOptions): Promise<BucketSpec> {
  const result = await checkPipeline(await readPipelineFile(file));
  if (result.problems)
    throw new Error(
      `expected a data directory or a pipeline file: ${formatProblem(file, result.problems[0])}`,
    );
  const spec = result.pipeline.spec.log.bucket;
  if (!spec) throw new Error(`${file} has no log.bucket: name the replica's data directory`);
  return { ...spec, endpoint: endpoint ?? spec.endpoint, region: region ?? spec.region };
}

export async function openBucketLog(place: string, options: BucketOptions) {
  const isUrl = place.startsWith('s3://');
  const spec = isUrl ? specOfUrl(place, options) : await specOfFile(place, options);
  const replica = options.replica ?? 0;
  const secrets = new Secrets(isUrl ? '.' : dirname(resolve(place)), process.env.WEIR_SECRETS_DIR);
  const s3 = await openS3(spec, secrets);
  const ending = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const health = new StoreHealth({
    error: (message) => (timer = setTimeout(() => ending.abort(new Error(message)), FAILING_MS_MAX)),
    info: () => clearTimeout(timer),
  });
  const requests = new Requests(
    { store: new S3Store(s3), health, clock: systemClock, now: Date.now, random: Math.random },
    ending.signal,
  );
  const dataDirectory = mkdtempSync(join(tmpdir(), 'weir-log-'));
  const close = (): void => {
    ending.abort();
    clearTimeout(timer);
    s3.close();
    secrets.close();
    rmSync(dataDirectory, { recursive: true, force: true });
  };
  // A reader such as `head` may end the process early.
  process.once('exit', close);
  const folders = await askStore(requests, 's3:ListBucket', (store) => store.folders());
  const logs = folders
    .filter((name) => /^\d+$/.test(name))
    .map(Number)
    .sort((one, other) => one - other);
  const opened = await openReadOnly(requests, replica, dataDirectory);
  if (!opened) {
    const others =
      logs.length > 0 ? `choose one of ${logs.join(', ')} with --replica` : 'is it the url of log.bucket?';
    throw new Error(`${spec.url} has no log ${replica}: ${others}`);
  }
  const { pipeline, owner } = opened.head;
  const bucket: BucketFacts = {
    url: spec.url,
    replica,
    pipeline: `${pipeline.namespace}/${pipeline.name}`,
    owner: owner.released ? undefined : owner.replica,
    logs,
  };
  return { log: opened.log, dataDirectory, bucket, signal: ending.signal, close };
}
