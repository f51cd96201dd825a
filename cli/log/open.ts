// Finds the log that `weir log inspect` and `export` are to read.
import { statSync } from 'node:fs';
import { localDisk } from '../../sidecar/disk/disk.ts';
import { openStoppedLog, type StoppedLog } from '../../sidecar/log/inspect.ts';
import type { BucketFacts, BucketOptions } from './bucket.ts';

export interface OpenedLog {
  log: StoppedLog;
  /** Where its state files are. */
  dataDirectory: string;
  /** Only for a log in a bucket. */
  bucket?: BucketFacts;
  /** Aborts when the bucket cannot be read. */
  signal?: AbortSignal;
  close(): void;
}

/** `place` is a data directory, a pipeline file with `log.bucket`, or the bucket's url. */
export async function openLogAt(place: string, options: BucketOptions): Promise<OpenedLog> {
  if (place.startsWith('s3://') || statSync(place, { throwIfNoEntry: false })?.isFile())
    return (await import('./bucket.ts')).openBucketLog(place, options);
  if (options.replica !== undefined || options.endpoint !== undefined)
    throw new Error('--replica and --endpoint are for a bucket: name a pipeline file or an s3:// url');
  if (localDisk.list(place).includes('bucket')) {
    const { readClaimFile } = await import('../../sidecar/bucket/claim-file.ts');
    if (readClaimFile(localDisk, place)?.complete === false)
      console.error(
        `${place} is a cache of a log in a bucket: name the pipeline file to read what has left the disk`,
      );
  }
  const log = await openStoppedLog(place);
  return { log, dataDirectory: place, close: () => log.close() };
}
