// Reads a log in the bucket without claiming it or changing anything, as it was when it was opened.
import { join } from 'node:path';
import { localDisk } from '../disk/disk.ts';
import type { StoppedLog } from '../log/inspect.ts';
import { Reader } from '../log/reader.ts';
import { LogRuns } from '../log/runs.ts';
import { Segments } from '../log/segments.ts';
import { ChunkCache } from './chunk-cache.ts';
import { findEnd } from './chunks.ts';
import type { Head } from './head.ts';
import { readHead } from './ownership.ts';
import type { Requests } from './requests.ts';
import { BUCKET_FOLDER } from './state/files.ts';
import { MissingStateError, readManifest, restoreState } from './state/manifest.ts';

const CACHE_BYTES = 128 * 1024 * 1024;

/** Its state files are put in `directory`, which must be empty. Undefined if the bucket has no such log. */
export async function openReadOnly(
  requests: Requests,
  ordinal: number,
  directory: string,
): Promise<{ log: StoppedLog; head: Head } | undefined> {
  const seen = await readHead(requests, ordinal);
  if (!seen) return undefined;
  const { head } = seen;
  const endPosition = await findEnd(requests, ordinal, head);
  try {
    await restoreState(requests, await readManifest(requests, head), localDisk, directory);
  } catch (error) {
    if (!(error instanceof MissingStateError) || (await readHead(requests, ordinal))?.etag === seen.etag)
      throw error;
    localDisk.removeDirectory(directory);
    return openReadOnly(requests, ordinal, directory);
  }
  const damage = new Map<number, number>();
  const segments = new Segments(localDisk, join(directory, 'log'));
  const source = {
    sessionId: head.identity.sessionId,
    segments,
    terms: undefined,
    startPosition: head.floor,
    endPosition,
    reportDamage: (from: number, to: number): void => void damage.set(from, to),
  };
  segments.remote = await ChunkCache.open({
    requests,
    ordinal,
    head: () => head,
    endPosition: () => endPosition,
    // What a running owner's retention removes meanwhile is no damage.
    async beforeDamage() {
      source.startPosition = Math.max(
        source.startPosition,
        (await readHead(requests, ordinal))?.head.floor ?? 0,
      );
    },
    disk: localDisk,
    directory: join(directory, BUCKET_FOLDER),
    bytesMax: CACHE_BYTES,
    fetchingBytesMax: CACHE_BYTES / 4,
  });
  const log: StoppedLog = {
    id: head.identity.id,
    runs: new LogRuns([
      {
        basePosition: head.floor,
        identity: head.identity,
        runs: head.runs.length > 0 ? head.runs : undefined,
      },
    ]),
    segments: [],
    startPosition: head.floor,
    endPosition,
    torn: false,
    damage,
    reader: (position = 0) => new Reader(source, position, 'keep'),
    close() {},
  };
  return { log, head };
}
