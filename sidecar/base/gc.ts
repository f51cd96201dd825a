// Node reads each piece of a socket into a new buffer, and V8 lets tens of megabytes of dead buffers pile
// up before it looks for them. These keep that pile small.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const GARBAGE_BYTES_MAX = 8 * 1024 * 1024;

type Collect = (options?: { type: 'minor' }) => void;

let garbageBytes = 0;
let collect: Collect | undefined;

/** A minor collection finds only young objects, and takes about a millisecond. */
export function collectGarbage(type: 'minor' | 'major'): void {
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as Collect;
  garbageBytes = 0;
  if (type === 'minor') collect({ type });
  else collect();
}

/** Counts buffers that are used briefly and dropped. */
export function noteGarbage(bytes: number): void {
  garbageBytes += bytes;
  if (garbageBytes >= GARBAGE_BYTES_MAX) collectGarbage('minor');
}
