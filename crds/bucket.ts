import { z } from 'zod';
import { s3Fields, withS3Rules } from './connectors/s3-fields.ts';
import { duration, size } from './fields.ts';

export const bucket = withS3Rules(
  z.strictObject({
    ...s3Fields,
    flushInterval: duration
      .default('250ms')
      .describe('The longest that a record waits for its upload to begin. Shorter costs more requests.'),
    size: size.default('1Ti').describe("The most that each replica's log holds in the bucket."),
    takeoverAfter: duration
      .default('30s')
      .describe('How long a replica with undelivered records may be silent before another adopts its log.'),
  }),
);
export type BucketSpec = z.output<typeof bucket>;
