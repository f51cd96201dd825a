// The files that file sinks have written to, also under earlier configurations. An unfinished last line
// in one of them is Weir's own to cut off, and one on the volume is a reason to keep the volume.
import { existsSync, statSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { readStateFile, writeStateFile } from '../disk/state-file.ts';
import { Mutex } from '../base/mutex.ts';

const FORMAT = { magic: 'WOUT', version: 1 };
const FILE_NAME = 'outputs.state';
const OUTPUTS_MAX = 1024;

const saves = new Mutex();

/** By data directory. `/status` asks, and must not need a descriptor for it. */
const known = new Map<string, readonly string[]>();

/** Absolute paths. They are stored relative to the data directory, which may be moved. */
export function knownOutputs(dataDirectory: string): readonly string[] {
  let outputs = known.get(dataDirectory);
  if (outputs) return outputs;
  const file = readStateFile(join(dataDirectory, FILE_NAME), FORMAT);
  const paths: string[] = file.state === 'whole' ? JSON.parse(file.payload.toString()) : [];
  outputs = paths.map((path) => resolve(dataDirectory, path));
  known.set(dataDirectory, outputs);
  return outputs;
}

export function addOutput(dataDirectory: string, path: string): Promise<void> {
  return saves.run(async () => {
    const all = [...knownOutputs(dataDirectory).filter(existsSync), path].slice(-OUTPUTS_MAX);
    const payload = Buffer.from(JSON.stringify(all.map((each) => relative(dataDirectory, each))));
    await writeStateFile(join(dataDirectory, FILE_NAME), FORMAT, payload);
    known.set(dataDirectory, all);
  });
}

/** Those of the known and the `configured` outputs that lie in the data directory and hold anything. */
export function outputsOnVolume(dataDirectory: string, configured: readonly string[]): string[] {
  const paths = [...knownOutputs(dataDirectory), ...configured.map((path) => resolve(dataDirectory, path))];
  return [...new Set(paths)]
    .filter((path) => path.startsWith(dataDirectory + sep) && mayHoldBytes(path))
    .map((path) => relative(dataDirectory, path));
}

/** In doubt it does, which keeps the volume. */
function mayHoldBytes(path: string): boolean {
  try {
    return (statSync(path, { throwIfNoEntry: false })?.size ?? 0) > 0;
  } catch {
    return true;
  }
}
