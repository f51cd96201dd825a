import type { StoredRun } from './runs.ts';

/** A second copy of the log, in a bucket. With one, the segments on the disk are only a cache. */
export interface RemoteCopy {
  /** Its oldest position, and its runs, when the log is opened. */
  readonly floor: number;
  readonly runs: readonly StoredRun[];
  /** Everything before this is in it, and may leave the disk. */
  readonly replicatedPosition: number;
  /** The most backlog that it may hold. */
  readonly sizeBytes: number;
  /** Why nothing more is being replicated, once that has lasted a while. */
  readonly outage: string | undefined;
  /** A position before which all was received before `timeMs`, as late as it knows without asking. */
  positionBefore(timeMs: number): number;
  /** Reads whole frames, but perhaps fewer bytes than asked. Throws a PendingReadError until it has them. */
  read(position: number, target: Buffer, length: number): number;
}
