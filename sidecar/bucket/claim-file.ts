// `bucket/claim` ties a data directory to its log in the bucket.
import { join } from 'node:path';
import type { Disk } from '../disk/disk.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import { BUCKET_FOLDER } from './state/files.ts';

const FORMAT: Format = { magic: 'WCLM', version: 1 };

export interface ClaimFile {
  /** If one of these wrote the head's last span, the bucket holds nothing that this disk has not seen. */
  claims: string[];
  /** Whether the disk alone holds every record that is still needed. */
  complete: boolean;
  /** It has been run without a bucket since. */
  detached?: boolean;
}

export function readClaimFile(disk: Disk, dataDirectory: string): ClaimFile | undefined {
  const file = readStateFile(join(dataDirectory, BUCKET_FOLDER, 'claim'), FORMAT, disk);
  if (file.state === 'missing') return undefined;
  return file.state === 'whole' ? JSON.parse(file.payload.toString()) : { claims: [], complete: false };
}

export async function writeClaimFile(disk: Disk, dataDirectory: string, file: ClaimFile): Promise<void> {
  await disk.makeDirectory(join(dataDirectory, BUCKET_FOLDER));
  await writeStateFile(
    join(dataDirectory, BUCKET_FOLDER, 'claim'),
    FORMAT,
    Buffer.from(JSON.stringify(file)),
    disk,
  );
}

/** For a start without `log.bucket`, which would otherwise pass over what only the bucket holds. */
export async function detachFromBucket(disk: Disk, dataDirectory: string): Promise<void> {
  const file = readClaimFile(disk, dataDirectory);
  if (!file || file.detached) return;
  if (!file.complete) {
    throw new Error(
      `${dataDirectory} was last run with log.bucket, and undelivered records may be only in the bucket: ` +
        'put log.bucket back, let the sinks catch up, and stop Weir with SIGTERM before you remove it',
    );
  }
  await writeClaimFile(disk, dataDirectory, { ...file, detached: true });
}
