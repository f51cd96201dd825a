// Reads a stopped replica's log without changing anything.
import { join } from 'node:path';
import type { LogReader, Runs } from './contracts.ts';
import { localDisk } from '../disk/disk.ts';
import { readIdentity } from './identity.ts';
import { lockDirectory } from '../disk/lock.ts';
import { Reader } from './reader.ts';
import { findTail } from './recovery.ts';
import { LogRuns } from './runs.ts';
import { type Segment, Segments } from './segments.ts';

export interface StoppedLog {
  id: string;
  runs: Runs;
  segments: readonly Segment[];
  startPosition: number;
  endPosition: number;
  /** Whether a write that was never acknowledged lies past the end. The next start cuts it off. */
  torn: boolean;
  /** Grows as readers meet damage: where each range starts, and where it ends. */
  damage: Map<number, number>;
  reader(position?: number): LogReader;
  close(): void;
}

/** Rejects if the directory holds no log, or a running Weir has it. */
export async function openStoppedLog(dataDirectory: string): Promise<StoppedLog> {
  if (!localDisk.list(dataDirectory).includes('log'))
    throw new Error(`${dataDirectory} is not a Weir data directory`);
  const unlock = await lockDirectory(dataDirectory);
  try {
    const segments = new Segments(localDisk, join(dataDirectory, 'log'));
    const { id, sessionId, durablePosition } = readIdentity(localDisk, dataDirectory, segments);
    const tail = findTail(segments, sessionId, durablePosition);
    const damage = new Map<number, number>();
    const positions = {
      startPosition: segments.all[0]?.basePosition ?? tail.position,
      endPosition: tail.position,
    };
    const reportDamage = (from: number, to: number): void => void damage.set(from, to);
    const source = { ...positions, sessionId, segments, terms: undefined, reportDamage };
    return {
      ...positions,
      id,
      runs: new LogRuns(segments.all),
      segments: segments.all,
      torn: tail.torn,
      damage,
      reader: (position = 0) => new Reader(source, position, 'keep'),
      close() {
        segments.close();
        unlock();
      },
    };
  } catch (error) {
    unlock();
    throw error;
  }
}
