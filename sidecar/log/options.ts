import type { Logger } from 'pino';
import type { Disk } from '../disk/disk.ts';
import type { RemoteCopy } from './remote.ts';
import type { TermsStore } from './terms-file.ts';

export interface LogOptions {
  dataDirectory: string;
  sizeBytes: number;
  retentionMs: number;
  termLength: number;
  disk: Disk;
  termsStore(logId: string): TermsStore;
  remote?: RemoteCopy | undefined;
  now(): number;
  logger: Logger;
  /** A sync failed. The process must end, since only recovery can tell what the disk holds. */
  fail(error: unknown): void;
}
