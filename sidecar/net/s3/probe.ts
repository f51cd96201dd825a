import type { S3 } from './client.ts';

/**
 * Throws unless the store answers, knows the key and has the bucket. Resolves to false if the key may not
 * list the bucket, which a sink need not: it only writes.
 */
export async function probeBucket(s3: S3, abortSignal: AbortSignal): Promise<boolean> {
  const list = new s3.sdk.ListObjectsV2Command({ Bucket: s3.bucket, Prefix: s3.prefix, MaxKeys: 1 });
  try {
    await s3.client.send(list, { abortSignal });
    return true;
  } catch (error) {
    if ((error as Error).name === 'AccessDenied') return false;
    throw new Error(s3.describe(error), { cause: error });
  }
}
