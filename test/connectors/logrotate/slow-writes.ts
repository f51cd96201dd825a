// Preloaded into a sidecar: each write to an .ndjson file starts late, as on a busy disk. A rotation then
// often falls between the look at the path and the write.
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

const { open } = fs;
fs.open = async (path, ...rest) => {
  const handle = await open(path, ...rest);
  if (!String(path).endsWith('.ndjson')) return handle;
  const write = handle.write.bind(handle) as (...args: unknown[]) => Promise<unknown>;
  return Object.assign(handle, { write: (...args: unknown[]) => sleep(60).then(() => write(...args)) });
};
syncBuiltinESMExports();
