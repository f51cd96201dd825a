// Each range becomes an object for each topic and hour in it, named after the range. A retry makes the same
// names, and an object that exists is left as it is.
import type { S3SinkSpec } from '../../../crds/connectors/s3.ts';
import { TIMER_MS_MAX, toBytes, toMilliseconds } from '../../../crds/units.ts';
import { openS3 } from '../../net/s3/client.ts';
import type { OpenRangeSink } from '../../sdk/range-sink.ts';
import { foldersOf } from './keys.ts';
import { writeNdjson } from './ndjson.ts';
import { probeBucket } from '../../net/s3/probe.ts';
import { Upload } from './upload.ts';

const BATCH_BYTES_MAX = 2 ** 30;

type Encoding = S3SinkSpec['compression'] | 'parquet';

const OBJECT_TYPES: Record<Encoding, { extension: string; contentType: string }> = {
  none: { extension: '.ndjson', contentType: 'application/x-ndjson' },
  gzip: { extension: '.ndjson.gz', contentType: 'application/gzip' },
  zstd: { extension: '.ndjson.zst', contentType: 'application/zstd' },
  parquet: { extension: '.parquet', contentType: 'application/vnd.apache.parquet' },
};

export const open: OpenRangeSink<'s3'> = async ({ s3: spec }, { secrets, runs }) => {
  const s3 = await openS3(spec, secrets);
  const timeoutMs = Math.min(Math.ceil(toMilliseconds(spec.timeout)), TIMER_MS_MAX);
  return {
    batchBytesMax: Math.min(toBytes(spec.batchBytes), BATCH_BYTES_MAX),
    batchWaitMs: toMilliseconds(spec.batchWait),
    rowOverheadBytes: spec.envelope || spec.format === 'parquet' ? 64 : 0,
    layout: `s3:${spec.format === 'parquet' ? 'parquet' : spec.compression}`,
    groupOf: foldersOf,

    async prepare(signal) {
      await probeBucket(s3, AbortSignal.any([signal, AbortSignal.timeout(timeoutMs)]));
    },

    async sendRange(range, signal) {
      // The range's own, since a new extension would be a second object.
      const encoding = range.layout.slice('s3:'.length) as Encoding;
      const { extension, contentType } = OBJECT_TYPES[encoding];
      const key = s3.prefix + range.group + range.name + extension;
      const upload = new Upload(s3, key, contentType, timeoutMs, signal);
      try {
        const records =
          encoding === 'parquet'
            ? await (await import('./parquet.ts')).writeParquet(range, upload, (record) =>
                runs.recordId(record),
              )
            : await writeNdjson(range, upload, encoding, spec.envelope);
        if (records > 0) await upload.finish();
        return { outcome: 'delivered' };
      } finally {
        await upload.close();
      }
    },

    close: async () => s3.close(),
  };
};
