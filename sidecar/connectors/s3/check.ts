import { openS3 } from '../../net/s3/client.ts';
import type { CheckSink } from '../../sdk/check.ts';
import { probeBucket } from '../../net/s3/probe.ts';

export const checkSink: CheckSink<'s3'> = async ({ s3: spec }, { secrets, signal }) => {
  const s3 = await openS3(spec, secrets);
  const mayList = await probeBucket(s3, signal).finally(() => s3.close());
  const found = mayList ? `s3://${s3.bucket} exists` : `the key is known, but may not list s3://${s3.bucket}`;
  return `${found}; writing was not tried`;
};
