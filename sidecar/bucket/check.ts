import type { S3Connection } from '../../crds/connectors/s3-fields.ts';
import type { Secrets } from '../base/secrets.ts';
import { openS3 } from '../net/s3/client.ts';
import { probeBucket } from '../net/s3/probe.ts';

/** For `weir check --connect`, which writes nothing. Conditional writes are tested when a replica starts. */
export async function checkBucket(
  spec: S3Connection,
  { secrets, signal }: { secrets: Secrets; signal: AbortSignal },
): Promise<string> {
  const s3 = await openS3(spec, secrets);
  const mayList = await probeBucket(s3, signal).finally(() => s3.close());
  if (!mayList) throw new Error(`the key may not list ${spec.url}: it needs s3:ListBucket`);
  return `s3://${s3.bucket} exists; writing was not tried`;
}
