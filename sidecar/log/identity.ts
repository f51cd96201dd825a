// The file `identity` says which log this is and which run last used it. It is rewritten in place,
// within one sector, so that Weir can start on a full disk.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { Disk } from '../disk/disk.ts';
import { randomId } from './runs.ts';
import type { LogIdentity, Segments } from './segments.ts';
import { type Format, readStateFile, seal } from '../disk/state-file.ts';

const FORMAT: Format = { magic: 'WEIR', version: 2 };
const FILE_BYTES = 512;

export interface RunIdentity extends LogIdentity {
  /** Terms belong to this directory only if they carry the same. */
  runId: string;
  /** Everything before this was durable when the file was written. */
  durablePosition: number;
}

export function readIdentity(disk: Disk, dataDirectory: string, segments: Segments): RunIdentity {
  const file = readStateFile(join(dataDirectory, 'identity'), FORMAT, disk);
  if (file.state === 'whole') return JSON.parse(file.payload.toString()) as RunIdentity;
  const known = segments.all.findLast((segment) => segment.identity)?.identity;
  if (!known && segments.last) {
    throw new Error(`the identity file and every segment header in ${dataDirectory} are damaged`);
  }
  const { id, sessionId } = known ?? { id: randomId(), sessionId: randomBytes(4).readInt32LE() | 1 };
  return { id, sessionId, runId: '', durablePosition: 0 };
}

export async function writeIdentity(disk: Disk, dataDirectory: string, identity: RunIdentity): Promise<void> {
  const bytes = Buffer.alloc(FILE_BYTES);
  seal(FORMAT, Buffer.from(JSON.stringify(identity))).copy(bytes);
  const exists = disk.list(dataDirectory).includes('identity');
  const file = disk.open(join(dataDirectory, 'identity'), exists ? 'update' : 'create');
  try {
    file.write(bytes, 0, bytes.length, 0);
    await file.sync();
  } finally {
    file.close();
  }
  await disk.syncDirectory(dataDirectory);
}
