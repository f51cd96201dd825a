import { z } from 'zod';
import { duration, size } from '../fields.ts';
import { envelope } from './client-fields.ts';
import { s3Fields, withS3Rules } from './s3-fields.ts';
import { defineSink } from './traits.ts';

export const s3Sink = withS3Rules(
  z.strictObject({
    ...s3Fields,
    format: z
      .enum(['ndjson', 'parquet'])
      .default('ndjson')
      .describe('A value a line, or columns for id, topic, key, received_at, headers and value.'),
    compression: z
      .enum(['gzip', 'zstd', 'none'])
      .default('gzip')
      .describe('How an NDJSON object is compressed. Parquet always uses zstd within the file.'),
    envelope: envelope.describe(
      'In NDJSON, wrap each value with its topic, key, headers and time of receipt.',
    ),
    batchBytes: size
      .default('64Mi')
      .describe('About how much goes into one batch, before compression, up to 1Gi.'),
    batchWait: duration.default('5m').describe('How long a batch with room left waits for more records.'),
    timeout: duration.default('2m').describe('How long one request may take.'),
  }),
).describe('Write records to a bucket as objects, by topic and hour, exactly once.');
export type S3SinkSpec = z.output<typeof s3Sink>;

export const s3SinkKind = defineSink(s3Sink, { takesRanges: true });
