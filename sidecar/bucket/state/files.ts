// Which files of a data directory are a log's state, and so go with it to the bucket.
import { join } from 'node:path';
import type { TreeDisk } from '../../disk/watch.ts';

/** This process's own files for the bucket: its claim, the cache, an adopted log. */
export const BUCKET_FOLDER = 'bucket';
/** These describe the disk or the process, or are the log itself. */
const LOCAL_NAMES = new Set([
  BUCKET_FOLDER,
  'log',
  'identity',
  'reserve',
  'drain',
  'admin-token',
  'damaged',
  'outputs.state',
  'lost+found',
]);

/** `name` is relative to the data directory. */
export function isStateName(name: string): boolean {
  const slash = name.indexOf('/');
  return !LOCAL_NAMES.has(slash < 0 ? name : name.slice(0, slash)) && !name.endsWith('.new');
}

/** A file sink may write here too. Weir's own files are told by their magic number and version. */
export function listStateFiles(disk: TreeDisk, dataDirectory: string, folder = ''): string[] {
  const start = Buffer.alloc(8);
  return disk.list(join(dataDirectory, folder)).flatMap((entry) => {
    const name = join(folder, entry);
    if (!isStateName(name)) return [];
    const kind = disk.kindOf(join(dataDirectory, name));
    if (kind !== 'file') return kind === 'directory' ? listStateFiles(disk, dataDirectory, name) : [];
    const file = disk.open(join(dataDirectory, name), 'read');
    try {
      const text = start.toString('latin1', 0, file.read(start, 0, start.length, 0));
      return /^W[A-Z]{3}/.test(text) && text.endsWith('\0\0\0') ? [name] : [];
    } finally {
      file.close();
    }
  });
}
