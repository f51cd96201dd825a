import assert from 'node:assert/strict';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { test } from 'node:test';
import { localDisk } from '../../../sidecar/disk/disk.ts';

test('free space is counted in fragments, not in the size that a file system likes for I/O', (t) => {
  const statfs = t.mock.method(fs, 'statfsSync', () => ({ bavail: 10, bsize: 1 << 20, frsize: 4096 }));
  syncBuiltinESMExports();
  const freeBytes = localDisk.freeBytes('.');
  statfs.mock.restore();
  syncBuiltinESMExports();
  assert.equal(freeBytes, 40_960);
});
