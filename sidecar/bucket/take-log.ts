// Claims and seals a log, and brings a data directory in line with it.
//
// | The directory holds                                 | Action                                        |
// |-----------------------------------------------------|-----------------------------------------------|
// | Anything, and the bucket has no head                | make the head; all that is retained goes up   |
// | The log, and no other process has sealed it since   | go on from the disk                           |
// | The log, and another has, or the disk is an old copy| keep what the bucket lacks, and restore       |
// | No log                                              | restore the state from the bucket             |
// | Another log                                         | refuse, and change nothing                    |
import { dirname, join } from 'node:path';
import type { Logger } from 'pino';
import type { TreeDisk } from '../disk/watch.ts';
import { readIdentity, writeIdentity } from '../log/identity.ts';
import { findTail } from '../log/recovery.ts';
import { LogRuns, randomId } from '../log/runs.ts';
import { type LogIdentity, Segments } from '../log/segments.ts';
import { type ClaimFile, readClaimFile, writeClaimFile } from './claim-file.ts';
import { checkPipeline, type Head, lastSpan, type PipelineName, type VersionedHead } from './head.ts';
import { Ownership, readHead } from './ownership.ts';
import type { Requests } from './requests.ts';
import { isHalfMoved, moveToCarryFolder, sharedEnd } from './carry-folder.ts';
import { listStateFiles } from './state/files.ts';
import { type Manifest, readManifest, restoreState } from './state/manifest.ts';

export interface TakeOptions {
  ordinal: number;
  /** The ordinal of this process. */
  replica: number;
  pipeline: PipelineName;
  disk: TreeDisk;
  dataDirectory: string;
  logger: Logger;
  /** Opens and closes the directory's log, so that its segments hold what a crash left in the terms. */
  recover(this: void): Promise<void>;
}

export interface TakenLog {
  ownership: Ownership;
  manifest: Manifest;
}

interface LocalLog {
  identity: LogIdentity;
  runs: LogRuns;
  start: number;
  end: number;
}

function readLocalLog({ disk, dataDirectory }: TakeOptions): LocalLog {
  const segments = new Segments(disk, join(dataDirectory, 'log'));
  try {
    const { id, sessionId, durablePosition } = readIdentity(disk, dataDirectory, segments);
    const end = findTail(segments, sessionId, durablePosition).position;
    const start = segments.all[0]?.basePosition ?? end;
    return { identity: { id, sessionId }, runs: new LogRuns(segments.all), start, end };
  } finally {
    segments.close();
  }
}

/** For a starting replica, which takes its own log from whoever has it. */
export async function takeOwnLog(requests: Requests, options: TakeOptions): Promise<TakenLog> {
  const { ordinal, replica, pipeline, disk, dataDirectory } = options;
  if (isHalfMoved(disk, dataDirectory)) await moveToCarryFolder(disk, dataDirectory, 0);
  for (;;) {
    const claim = randomId();
    const file = readClaimFile(disk, dataDirectory);
    const local = readLocalLog(options);
    const seen = await readHead(requests, ordinal);
    if (!seen) {
      const ownership = await createLog(requests, options, local, file, claim);
      if (ownership) return { ownership, manifest: new Map() };
      continue;
    }
    checkPipeline(seen.head, pipeline, ordinal);
    const isSameLog = local.identity.id === seen.head.identity.id;
    const sealedLast = isSameLog && file?.claims.includes(lastSpan(seen.head).claim) === true;
    if (local.end > 0 && (!isSameLog || (!sealedLast && (file?.detached || !seen.head.state)))) {
      throw new Error(
        `${dataDirectory} and log ${ordinal} in the bucket hold different logs: to keep both, give this ` +
          'replica a new prefix in log.bucket.url, another --replica, or an empty data directory',
      );
    }
    const claimed = await Ownership.claim(requests, ordinal, seen, { claim, replica });
    if (!claimed) continue;
    const { ownership, end } = claimed;
    if (sealedLast && local.end >= end) return resumeFromDisk(requests, options, ownership, local, end);
    // Sealed first, or a late chunk could add records to the bucket that are carried too.
    await ownership.seal(end);
    if (isSameLog) await keepUnreplicated(options, ownership.head, end);
    return restore(requests, options, ownership, end);
  }
}

/** For an adopter, with an empty directory. Undefined if the head is no longer `seen`. */
export async function takeOtherLog(
  requests: Requests,
  options: TakeOptions,
  seen: VersionedHead,
): Promise<TakenLog | undefined> {
  const claimed = await Ownership.claim(requests, options.ordinal, seen, {
    claim: randomId(),
    replica: options.replica,
  });
  await claimed?.ownership.seal(claimed.end);
  return claimed && restore(requests, options, claimed.ownership, claimed.end);
}

async function createLog(
  requests: Requests,
  { ordinal, replica, pipeline, disk, dataDirectory }: TakeOptions,
  { identity, start, end }: LocalLog,
  file: ClaimFile | undefined,
  claim: string,
): Promise<Ownership | undefined> {
  if (file && !file.complete && end > 0) {
    throw new Error(
      `the bucket has no log ${ordinal}, but ${dataDirectory} was last run with one, and undelivered records ` +
        'may be only there: put back the log.bucket.url and the --replica that it had',
    );
  }
  if (!disk.list(dataDirectory).includes('identity'))
    await writeIdentity(disk, dataDirectory, { ...identity, runId: '', durablePosition: end });
  // An earlier start's head may still be on its way.
  const claims = [...(file?.claims ?? []).slice(-8), claim];
  await writeClaimFile(disk, dataDirectory, { ...file, claims, complete: true });
  const ownership = await Ownership.create(requests, ordinal, {
    pipeline,
    identity,
    revision: 1,
    epoch: 1,
    homeEpoch: 1,
    owner: { claim, replica, released: false },
    spans: [{ epoch: 1, start, claim }],
    runs: [],
    floor: start,
    end: start,
    summary: { backlogRecords: 0, backlogBytes: 0, deadLetters: 0 },
  });
  if (ownership) await writeClaimFile(disk, dataDirectory, { claims: [claim], complete: false });
  return ownership;
}

async function resumeFromDisk(
  requests: Requests,
  { disk, dataDirectory }: TakeOptions,
  ownership: Ownership,
  { start }: LocalLog,
  end: number,
): Promise<TakenLog> {
  const { head } = ownership;
  await writeClaimFile(disk, dataDirectory, {
    claims: [lastSpan(head).claim, head.owner.claim],
    complete: false,
  });
  // A run without the bucket has delivered and removed what lies between.
  if (start > end) await ownership.update(() => ({ floor: start, end: start }));
  await ownership.seal(Math.max(start, end));
  return { ownership, manifest: await readManifest(requests, head) };
}

async function keepUnreplicated(options: TakeOptions, head: Head, sealedEnd: number): Promise<void> {
  const { disk, dataDirectory, logger } = options;
  await options.recover();
  const { identity, runs, start, end } = readLocalLog(options);
  const from = Math.min(Math.max(sharedEnd(runs, head.runs, sealedEnd), start), end);
  logger.info(
    { carriedBytes: end - from },
    'another process has had this log: taking its state from the bucket, and keeping what only this disk holds',
  );
  await moveToCarryFolder(disk, dataDirectory, head.epoch, {
    sessionId: identity.sessionId,
    from,
    to: end,
    sealedEnd,
  });
}

/** The identity is written last, so that a crash before it leaves a directory with no log. */
async function restore(
  requests: Requests,
  options: TakeOptions,
  ownership: Ownership,
  end: number,
): Promise<TakenLog> {
  const { disk, dataDirectory } = options;
  const { head } = ownership;
  disk.removeDirectory(join(dataDirectory, 'log'));
  disk.remove(join(dataDirectory, 'identity'));
  await disk.syncDirectory(dataDirectory);
  const stale = listStateFiles(disk, dataDirectory).map((name) => join(dataDirectory, name));
  for (const path of stale) disk.remove(path);
  for (const folder of new Set(stale.map(dirname))) await disk.syncDirectory(folder);
  try {
    const manifest = await withHeartbeat(requests, ownership, async () => {
      const stored = await readManifest(requests, head);
      await restoreState(requests, stored, disk, dataDirectory);
      return stored;
    });
    await writeClaimFile(disk, dataDirectory, { claims: [head.owner.claim], complete: false });
    await writeIdentity(disk, dataDirectory, { ...head.identity, runId: '', durablePosition: end });
    return { ownership, manifest };
  } catch (error) {
    // A later owner deletes what its own state no longer needs.
    await ownership.check();
    throw error;
  }
}

const RESTORE_HEARTBEAT_MS = 1000;

/** A large state takes a while, and an owner that is silent meanwhile would lose the log again. */
async function withHeartbeat<Result>(
  requests: Requests,
  ownership: Ownership,
  work: () => Promise<Result>,
): Promise<Result> {
  let cancel = (): void => {};
  let done = false;
  const beat = (): void => {
    if (done) return;
    cancel = requests.bucket.clock.after(
      RESTORE_HEARTBEAT_MS,
      () => void ownership.update(() => ({})).then(beat, () => {}),
    );
  };
  beat();
  try {
    return await work();
  } finally {
    done = true;
    cancel();
  }
}
