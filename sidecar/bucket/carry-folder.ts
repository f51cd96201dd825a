// A disk that returns after another process has had its log may hold records that never reached the
// bucket. Their segments wait in `bucket/carry/<name>/` until they have been carried into the new run.
import { basename, join } from 'node:path';
import type { TreeDisk } from '../disk/watch.ts';
import { type Format, readStateFile, writeStateFile } from '../disk/state-file.ts';
import type { LogReader, Runs } from '../log/contracts.ts';
import { Reader } from '../log/reader.ts';
import { LogRuns, type StoredRun } from '../log/runs.ts';
import { Segments } from '../log/segments.ts';
import { BUCKET_FOLDER } from './state/files.ts';

const FORMAT: Format = { magic: 'WCRY', version: 1 };
const PLAN_NAME = 'plan';

interface Plan {
  sessionId: number;
  /** The range of the old log that the bucket lacks. */
  from: number;
  to: number;
  /** Whatever has been carried already lies past this position of the new log. */
  sealedEnd: number;
}

export interface LogToCarry extends Plan {
  runs: Runs;
  reader(): LogReader;
  /** Call it once its records are durable in the new log. */
  remove(): Promise<void>;
}

/** Up to where the disk's log and the bucket's are the same: within the last run that both know. */
export function sharedEnd(local: Runs, stored: readonly StoredRun[], sealedEnd: number): number {
  for (const { id, endPosition } of local.all.toReversed()) {
    const index = stored.findIndex((run) => run.id === id);
    if (index >= 0) return Math.min(endPosition, stored[index + 1]?.startPosition ?? sealedEnd, sealedEnd);
  }
  return 0;
}

function folderOf(dataDirectory: string, name = ''): string {
  return join(dataDirectory, BUCKET_FOLDER, 'carry', name);
}

/** Whether a crash has cut `moveToCarryFolder` short, so that the log's folder is no longer whole. */
export function isHalfMoved(disk: TreeDisk, dataDirectory: string): boolean {
  return disk.list(folderOf(dataDirectory)).includes('moving');
}

/** Empties the log's folder. Without a plan, it finishes what a crash cut short. */
export async function moveToCarryFolder(
  disk: TreeDisk,
  dataDirectory: string,
  epoch: number,
  plan?: Plan,
): Promise<void> {
  const moving = join(folderOf(dataDirectory), 'moving');
  const logDirectory = join(dataDirectory, 'log');
  const segments = new Segments(disk, logDirectory);
  if (plan) {
    const name = String(epoch).padStart(10, '0');
    await disk.makeDirectory(folderOf(dataDirectory, name));
    await writeStateFile(moving, FORMAT, Buffer.from(JSON.stringify({ name, plan })), disk);
  }
  const file = readStateFile(moving, FORMAT, disk);
  if (file.state !== 'whole') throw new Error(`${moving} is damaged`);
  const stored: { name: string; plan: Plan } = JSON.parse(file.payload.toString());
  const folder = folderOf(dataDirectory, stored.name);
  const { from, to } = stored.plan;
  const keptFrom =
    from < to ? Math.min(from, segments.all[segments.indexOf(from)]?.dependsOnPosition ?? 0) : Infinity;
  for (const { path, basePosition } of segments.all) {
    if (keptFrom < Infinity && segments.endOf(basePosition) > keptFrom)
      disk.rename(path, join(folder, basename(path)));
    else disk.remove(path);
  }
  await disk.syncDirectory(folder);
  await disk.syncDirectory(logDirectory);
  if (from < to)
    await writeStateFile(join(folder, PLAN_NAME), FORMAT, Buffer.from(JSON.stringify(stored.plan)), disk);
  disk.remove(join(dataDirectory, 'identity'));
  await disk.syncDirectory(dataDirectory);
  disk.remove(moving);
  await disk.syncDirectory(folderOf(dataDirectory));
}

/** The newest first: it may hold a part of an older one, which then need not be carried again. */
export function logsToCarry(
  disk: TreeDisk,
  dataDirectory: string,
  reportDamage: (position: number, endPosition: number) => void,
): LogToCarry[] {
  const names = disk.list(folderOf(dataDirectory)).filter((name) => /^\d+$/.test(name));
  return names
    .sort()
    .reverse()
    .flatMap((name) => {
      const folder = folderOf(dataDirectory, name);
      const file = readStateFile(join(folder, PLAN_NAME), FORMAT, disk);
      if (file.state === 'damaged') throw new Error(`${join(folder, PLAN_NAME)} is damaged`);
      if (file.state !== 'whole') {
        disk.removeDirectory(folder);
        return [];
      }
      const plan: Plan = JSON.parse(file.payload.toString());
      const segments = new Segments(disk, folder);
      const source = {
        sessionId: plan.sessionId,
        segments,
        terms: undefined,
        startPosition: segments.all[0]?.basePosition ?? plan.to,
        endPosition: plan.to,
        reportDamage,
      };
      return {
        ...plan,
        runs: new LogRuns(segments.all),
        reader: () => new Reader(source, plan.from, 'reuse'),
        async remove() {
          segments.close();
          disk.remove(join(folder, PLAN_NAME));
          await disk.syncDirectory(folder);
          disk.removeDirectory(folder);
        },
      };
    });
}
