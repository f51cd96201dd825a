// The one way to an S3-compatible store. Amazon's library is loaded on the first call of `openS3`.
import type * as Sdk from '@aws-sdk/client-s3';
import { parseS3Url, type S3Connection } from '../../../crds/connectors/s3-fields.ts';
import type { Secrets } from '../../base/secrets.ts';
import { createAgent } from '../http/agent.ts';

export interface S3 {
  readonly bucket: string;
  /** Empty, or ends with a slash. */
  readonly prefix: string;
  /** The library, for its commands. */
  readonly sdk: typeof Sdk;
  /**
   * Makes one attempt at each command, with no time limit: pass an `abortSignal`, and retry yourself.
   * Read it again for each command, since a new certificate brings a new client.
   */
  readonly client: Sdk.S3Client;
  /** An error of `client` in one line, such as "s3://lake answered 403 AccessDenied: ...". */
  describe(error: unknown): string;
  close(): void;
}

/** The HTTP status of an error of the client, or undefined if the store did not answer. */
export function statusOf(error: unknown): number | undefined {
  return (error as Partial<Sdk.S3ServiceException> | undefined)?.$metadata?.httpStatusCode;
}

/** Does not connect. Throws if a secret cannot be read. */
export async function openS3(spec: S3Connection, secrets: Secrets): Promise<S3> {
  const keys = keysOf(spec, secrets);
  await keys?.();
  // As CommonJS, the library is one file for each package, and loads several times faster.
  const sdk: typeof Sdk = process.getBuiltinModule('node:module').createRequire(import.meta.url)(
    '@aws-sdk/client-s3',
  );
  const { bucket, prefix } = parseS3Url(spec.url);
  const connect = (): Sdk.S3Client =>
    new sdk.S3Client({
      region: spec.region,
      ...(spec.endpoint && { endpoint: spec.endpoint, forcePathStyle: true }),
      // Without keys the library searches for some, and ends by asking a metadata server.
      ...(keys && { credentials: keys }),
      // Given here, so that no AWS_* variable or profile can send requests elsewhere.
      defaultsMode: 'standard',
      ignoreConfiguredEndpointUrls: true,
      useDualstackEndpoint: false,
      useFipsEndpoint: false,
      maxAttempts: 1,
      retryMode: 'standard',
      // Many stores do not know the newer checksums. Callers send Content-MD5.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      requestHandler: agentsOf(spec, secrets),
    });
  let client = connect();
  // Requests under way finish on the old client, whose idle connections then time out.
  const detach = secrets.onChange(() => {
    if (spec.tls) client = connect();
  });
  return {
    bucket,
    prefix,
    sdk,
    get client() {
      return client;
    },
    describe: (error) => describeError(`s3://${bucket}`, error),
    close() {
      detach();
      client.destroy();
    },
  };
}

interface Keys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration: Date;
}

function keysOf(spec: S3Connection, secrets: Secrets): (() => Promise<Keys>) | undefined {
  if (spec.ambientCredentials) return undefined;
  const { accessKeyId, secretAccessKey, sessionToken } = spec;
  if (!accessKeyId || !secretAccessKey) throw new Error(`${spec.url} has no keys`);
  return async () => ({
    accessKeyId: secrets.read(accessKeyId).toString(),
    secretAccessKey: secrets.read(secretAccessKey).toString(),
    ...(sessionToken && { sessionToken: secrets.read(sessionToken).toString() }),
    // The library asks again for keys that are about to expire, so a changed secret applies at once.
    expiration: new Date(Date.now() + 60_000),
  });
}

function agentsOf({ endpoint, tls, proxy }: S3Connection, secrets: Secrets): Record<string, unknown> {
  if (endpoint?.startsWith('http:')) return { httpAgent: createAgent(proxy) };
  return { httpsAgent: createAgent(proxy, secrets.clientTls(tls ?? {})) };
}

function describeError(store: string, error: unknown): string {
  const { name, message, code } = error as NodeJS.ErrnoException;
  const text = message?.split('\n')[0]?.slice(0, 300) || code;
  const status = statusOf(error);
  if (status === undefined) return `${store}: ${name === 'AbortError' ? 'no answer in time' : text}`;
  // The reply to a HEAD has no body, so the library has no name for the error.
  if (text === 'UnknownError' || name === 'Unknown') return `${store} answered ${status}`;
  return `${store} answered ${status} ${name}: ${text}`;
}
