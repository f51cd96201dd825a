import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const STDERR = 2;

/**
 * Ends the process at once if `holds` is false. It does not throw, since a caller might catch that and go
 * on to acknowledge something. Check once a batch, and pass numbers rather than building a message.
 */
export function invariant(holds: boolean, rule: string, found?: number, limit?: number): asserts holds {
  if (holds) return;
  const values = found === undefined ? '' : ` (${found}${limit === undefined ? '' : ` against ${limit}`})`;
  const { stack } = new Error(`a broken invariant: ${rule}${values}`);
  try {
    writeSync(
      STDERR,
      `weir: this is a bug in Weir, which stops so as to acknowledge nothing wrongly.\n${stack}\n`,
    );
  } finally {
    // In a worker, `exit` would end only that thread.
    if (!isMainThread) process.kill(process.pid, 'SIGKILL');
    process.exit(1);
  }
}
